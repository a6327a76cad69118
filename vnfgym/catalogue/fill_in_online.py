"""Draws online requests for a user's own network and functions, for `import_network(family="online")`.

The `online` generator assumes its own units, a connected network, and nodes that can all run functions. A user's
network may differ in each. So capacities are rescaled, and hosts and endpoints are chosen so that requests can be
served. Each function explains what it changed by appending to `notes`. `fill_in.py` describes the whole process.

A function's hosts are the nodes that may run it, and a node's slots are the number of function copies that it may run.
A limit of `None` is no limit. `LARGEST_RATE` is the highest rate that the generator gives a request. Messages call the
generator a recipe. `Draws(...)` is a random number generator that is seeded with all its arguments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.fill_in_network import GivenLimits, has_fixed_cpu_needs
from vnfgym.catalogue.online_family import LARGEST_RATE, LINK_CAPACITY, NODE_CPU, TRANSIT_CPU_PER_RATE, with_requests
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.problem import Function, InputError, Instance, Node
from vnfgym.problem.amounts import needs_per_rate


def with_drawn_requests(
    instance: Instance,
    network_name: str,
    seed: int,
    options: Mapping[str, Any],
    user_limits: GivenLimits,
    fixed_hosts: set[str],
    notes: list[str],
) -> Instance:
    """Return the instance in the generator's units, with random requests between nodes that reach each other.

    `options` are the user's options for the generator. `user_limits` says whether the user gave any link capacity,
    and any cpu. `fixed_hosts` has the ids of the functions whose hosts the user gave. `network_name` is part of the
    requests' seed.
    """
    instance = _in_generator_units(instance, user_limits, notes)
    endpoints = _connected_nodes(instance, notes)
    instance = with_usable_hosts(instance, endpoints, LARGEST_RATE, fixed_hosts, seed, notes)
    _check_each_function_has_host(instance, endpoints)

    # A request normally takes cpu at each node that forwards it. If any node has too little cpu to forward the largest
    # request, forwarding is made free on all nodes.
    transit_cpu_per_rate = TRANSIT_CPU_PER_RATE
    largest_transit_cpu = LARGEST_RATE * TRANSIT_CPU_PER_RATE
    weak = [node.id for node in instance.nodes if node.cpu is not None and node.cpu < largest_transit_cpu]
    if weak:
        notes.append(
            f"Requests take no cpu in transit, so that nodes with little or none can forward: {first_few(weak)}."
        )
        transit_cpu_per_rate = 0.0

    # `minimise` chooses the objective, which the instance already has. The other options describe the requests.
    request_options = {name: value for name, value in options.items() if name != "minimise"}
    # This replaces the instance's demands by random requests, and records their load in `meta["options"]`. The load, in
    # Erlangs, is the mean number of requests that would be active if all were served.
    drawn = with_requests(
        instance, network_name, seed, endpoints=endpoints, transit_cpu_per_rate=transit_cpu_per_rate, **request_options
    )
    notes.append(f"Requests are drawn, at a load of {drawn.meta['options']['load']} Erlangs.")
    return replace(drawn, name=instance.name)


def with_usable_hosts(
    instance: Instance, candidates: Sequence[str], rate: float, fixed_hosts: set[str], seed: int, notes: list[str]
) -> Instance:
    """Return the instance with each unusable host replaced by a random usable one.

    A host is usable if it is among `candidates` and can run the function for a request of this `rate`. The functions in
    `fixed_hosts` keep their hosts, since the user chose those. So does a function for which no node is usable. With too
    few usable nodes, a function ends with fewer hosts.
    """
    nodes = {node.id: node for node in instance.nodes}
    draws = Draws("online", seed, "usable hosts")
    functions = []
    replaced_hosts: dict[str, None] = {}  # an ordered set
    for function in instance.functions:
        # A function whose `hosts` is `None` may run on any node.
        if function.id not in fixed_hosts and function.hosts is not None:
            # A dict serves as an ordered set here too, so that the draws are repeatable.
            usable = dict.fromkeys(name for name in candidates if _suits_as_drawn_host(nodes[name], function, rate))
            kept = [host for host in function.hosts if host in usable]
            if usable and len(kept) < len(function.hosts):
                replaced_hosts |= dict.fromkeys(host for host in function.hosts if host not in usable)
                substitutes = draws.shuffled([name for name in usable if name not in kept])
                function = replace(function, hosts=[*kept, *substitutes][: len(function.hosts)])
        functions.append(function)
    if replaced_hosts:
        notes.append(f"Drawn hosts that could serve no request are replaced by others: {first_few(replaced_hosts)}.")
    return replace(instance, functions=functions)


def _can_run(node: Node, function: Function, rate: float) -> bool:
    """Return whether the node has a slot for the function, and the resources for one request of this rate."""
    per_rate = needs_per_rate(function)
    for name in {*per_rate, *function.per_use, *function.per_instance}:
        limit = node.limit_of(name)
        need = rate * per_rate.get(name, 0) + function.per_use.get(name, 0) + function.per_instance.get(name, 0)
        if limit is not None and need > limit:
            return False
    return node.slots != 0


def _suits_as_drawn_host(node: Node, function: Function, rate: float) -> bool:
    """Return whether the node may be drawn as a host. One with a cpu of 0 may not, even if the function takes none."""
    return node.cpu != 0 and _can_run(node, function, rate)


def _check_each_function_has_host(instance: Instance, endpoints: Sequence[str]) -> None:
    """Raise `InputError` if some function can serve the largest request on none of the `endpoints`."""
    reachable_ids = set(endpoints)
    reachable = [node for node in instance.nodes if node.id in reachable_ids]
    for function in instance.functions:
        # `max_sites` limits the number of nodes that run the function, and `max_per_node` its copies on one node.
        is_forbidden = function.max_sites == 0 or function.max_per_node == 0
        hosts = (node for node in reachable if function.may_run_on(node.id))
        if is_forbidden or not any(_can_run(node, function, LARGEST_RATE) for node in hosts):
            needs = f"{', '.join(instance.resource_names)} and slots"
            raise InputError(
                f'family: no node that requests can reach may run "{function.id}" and has the {needs} for it, '
                "so none can be drawn. Give the function other hosts, or leave it out."
            )


def _connected_nodes(instance: Instance, notes: list[str]) -> list[str]:
    """Return the largest strongly connected component, using only the links that can carry the largest request.

    If that component is a single node, all nodes are returned, since a request needs two.
    """
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(node.id for node in instance.nodes)
    graph.add_edges_from(
        (arc.source, arc.target) for arc in instance.arcs if arc.capacity is None or arc.capacity >= LARGEST_RATE
    )
    largest = max(nx.strongly_connected_components(graph), key=len)
    if len(largest) < 2:
        notes.append("No two nodes reach each other both ways, so some requests have no route.")
        return list(graph)
    outside = [node for node in graph if node not in largest]
    if outside:
        notes.append(
            f"No request starts or ends at {counted(len(outside), 'node')} that links wide enough for one do not "
            f"join to the rest: {first_few(outside)}."
        )
    return [node for node in graph if node in largest]


def _in_generator_units(instance: Instance, user_limits: GivenLimits, notes: list[str]) -> Instance:
    """Return the instance with link capacities and cpu scaled to the generator's means, keeping their proportions.

    This is needed because the generator's rates are fixed. The means are `LINK_CAPACITY` and `NODE_CPU`, and leave out
    limits of `None` or 0. Limits that the generator supplied have those means already. `NODE_CPU` assumes that a
    function takes one unit of cpu for a unit of rate. If the user's take more on average, all cpu is raised to match.
    Where functions need fixed amounts of cpu, it stays as given, and so do all other resources.
    """
    links = instance.links
    capacities = [link.capacity for link in links if link.capacity]
    if capacities and user_limits.link_capacity:
        notes.append(
            f"The links' capacity is scaled so that its mean is {LINK_CAPACITY:.4g}, to suit the recipe's rates."
        )
        factor = LINK_CAPACITY / fmean(capacities)
        links = [replace(link, capacity=_scale_limit(link.capacity, factor)) for link in links]

    nodes = instance.nodes
    cpus = [node.cpu for node in nodes if node.cpu]
    cpu_per_rate = max(1.0, fmean(needs_per_rate(each)["cpu"] for each in instance.functions))
    if cpus and (user_limits.cpu or cpu_per_rate > 1) and not has_fixed_cpu_needs(instance):
        mean_cpu = NODE_CPU * cpu_per_rate
        notes.append(f"The nodes' cpu is scaled so that its mean is {mean_cpu:.4g}, to suit the recipe's rates.")
        factor = mean_cpu / fmean(cpus)
        nodes = [replace(node, cpu=_scale_limit(node.cpu, factor)) for node in nodes]
    return replace(instance, links=links, nodes=nodes)


def _scale_limit(limit: float | None, factor: float) -> float | None:
    """Return the limit times the factor, to four significant digits. `None` means no limit, and stays so."""
    if limit is None:
        return None
    return float(f"{limit * factor:.4g}")
