"""Fitting the `online` recipe to a user's network and functions, so that its requests can be served."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.online_family import LARGEST_RATE, LINK_CAPACITY, NODE_CPU, TRANSIT_SHARE, with_requests
from vnfgym.formats.foreign.listing import counted, some
from vnfgym.problem import Function, InputError, Instance, Node


def with_drawn_requests(
    instance: Instance,
    network_name: str,
    seed: int,
    options: Mapping[str, Any],
    has_limit: Mapping[str, bool],
    own_hosts: set[str],
    notes: list[str],
) -> Instance:
    """The instance in the recipe's units, with requests between nodes that can exchange them.

    `has_limit` says whether the files limit any `capacity` and any `cpu`. `own_hosts` names the functions whose hosts
    they give.
    """
    instance = _in_online_units(instance, has_limit, notes)
    ends = _connected_nodes(instance, notes)
    instance = with_usable_hosts(instance, ends, LARGEST_RATE, own_hosts, seed, notes)
    _require_hosts(instance, ends)
    transit_share = TRANSIT_SHARE
    if weak := [node.id for node in instance.nodes if node.cpu is not None and node.cpu < LARGEST_RATE * TRANSIT_SHARE]:
        notes.append(f"Requests take no cpu in transit, so that nodes with little or none can forward: {some(weak)}.")
        transit_share = 0.0
    request_options = {name: value for name, value in options.items() if name != "minimise"}
    drawn = with_requests(instance, network_name, seed, ends=ends, transit_share=transit_share, **request_options)
    notes.append(f"Requests are drawn, at a load of {drawn.meta['options']['load']} Erlangs.")
    return replace(drawn, name=instance.name)


def with_usable_hosts(
    instance: Instance, candidates: Sequence[str], rate: float, own_hosts: set[str], seed: int, notes: list[str]
) -> Instance:
    """Replace each drawn host that is no candidate, or cannot run its function at this rate, by one that is and can."""
    nodes = {node.id: node for node in instance.nodes}
    draws = Draws("online", seed, "usable hosts")
    functions, replaced = [], dict[str, None]()
    for function in instance.functions:
        if function.id not in own_hosts and function.hosts is not None:
            usable = dict.fromkeys(name for name in candidates if _can_run(nodes[name], function, rate))
            kept = [host for host in function.hosts if host in usable]
            if usable and len(kept) < len(function.hosts):
                replaced |= dict.fromkeys(host for host in function.hosts if host not in usable)
                others = draws.shuffled([name for name in usable if name not in kept])
                function = replace(function, hosts=[*kept, *others][: len(function.hosts)])
        functions.append(function)
    if replaced:
        notes.append(f"Drawn hosts that could serve no request are replaced by others: {some(replaced)}.")
    return replace(instance, functions=functions)


def _can_run(node: Node, function: Function, rate: float) -> bool:
    if node.slots == 0 or node.cpu == 0:
        return False
    return node.cpu is None or node.cpu >= rate * function.cpu_per_rate


def _require_hosts(instance: Instance, ends: Sequence[str]) -> None:
    reached = set(ends)
    nodes = [node for node in instance.nodes if node.id in reached]
    for function in instance.functions:
        is_barred = function.max_sites == 0 or function.max_per_node == 0
        hosts = (node for node in nodes if function.may_run_on(node.id))
        if is_barred or not any(_has_room(node, function) for node in hosts):
            raise InputError(
                f'family: no node that requests can reach may run "{function.id}" and has the cpu and slots for it, '
                "so none can be drawn. Give the function other hosts, or leave it out."
            )


def _has_room(node: Node, function: Function) -> bool:
    """A function that needs no cpu can run where there is none, if the user has put it there."""
    return node.slots != 0 and (node.cpu is None or node.cpu >= LARGEST_RATE * function.cpu_per_rate)


def _connected_nodes(instance: Instance, notes: list[str]) -> list[str]:
    """The most nodes that all reach each other over links that are wide enough for any request."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(node.id for node in instance.nodes)
    graph.add_edges_from(
        (arc.source, arc.target) for arc in instance.arcs if arc.capacity is None or arc.capacity >= LARGEST_RATE
    )
    largest = max(nx.strongly_connected_components(graph), key=len)
    if len(largest) < 2:
        notes.append("No two nodes reach each other both ways, so some requests have no route.")
        return list(graph)
    if outside := [node for node in graph if node not in largest]:
        notes.append(
            f"No request starts or ends at {counted(len(outside), 'node')} that links wide enough for one do not "
            f"join to the rest: {some(outside)}."
        )
    return [node for node in graph if node in largest]


def _in_online_units(instance: Instance, has_limit: Mapping[str, bool], notes: list[str]) -> Instance:
    """The recipe's rates are fixed, so the user's limits keep only their proportions.

    The recipe's functions take one unit of cpu for a unit of rate. Nodes get more if the user's take more.
    """
    cpu_per_rate = max(1.0, fmean(function.cpu_per_rate for function in instance.functions))
    changes: dict[str, Any] = {}
    for parts, name, mean in (("links", "capacity", LINK_CAPACITY), ("nodes", "cpu", NODE_CPU * cpu_per_rate)):
        limits = [limit for part in getattr(instance, parts) if (limit := getattr(part, name))]
        if limits and (has_limit[name] or (name == "cpu" and cpu_per_rate > 1)):
            notes.append(f"The {parts}' {name} is scaled so that its mean is {mean:.4g}, to suit the recipe's rates.")
            factor = mean / fmean(limits)
            changes[parts] = [
                replace(part, **{name: limit and float(f"{limit * factor:.4g}")})
                for part in getattr(instance, parts)
                for limit in [getattr(part, name)]
            ]
    return replace(instance, **changes)
