"""Filling in what a user's files leave out, by a family's recipe. What they give is kept."""

import inspect
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil, fsum, inf
from typing import Any

import networkx as nx

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import FULLEST, cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.fill_in_online import with_drawn_requests, with_usable_hosts
from vnfgym.catalogue.networks import Network, measured, network_of
from vnfgym.catalogue.online_family import online, with_requests
from vnfgym.catalogue.router_queries import routable_demands
from vnfgym.formats.foreign.assembly import Draft
from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.formats.foreign.listing import counted, some
from vnfgym.formats.native import plain
from vnfgym.problem import Function, Instance
from vnfgym.problem.errors import InputError, unknown

FAMILIES: dict[str, Callable[..., Instance]] = {
    "cost": cost,
    "consolidation": consolidation,
    "bandwidth": bandwidth,
    "online": online,
}
_DRAWN = {
    "cost": "function capacities, install and activation costs, slots, chains and latency limits",
    "consolidation": "the function and its capacity, chains and link capacities",
    "bandwidth": "functions, chains, cpu and link capacities",
    "online": "functions and their hosts, chains, delays, cpu and link capacities",
}
_FULLEST = 0.3  # what drawn demands take of the file's fullest link on shortest paths, and of all its cpu
_CHAIN_CPU = 5  # the most that a recipe's chain needs, for a unit of rate
_MOST_FOR_ALL_PAIRS = 100  # nodes


def filled(draft: Draft, bare: Instance, family: str, seed: int, options: Mapping[str, Any]) -> Instance:
    """Notes go to the draft. The draws depend on the content and the seed, and not on any name."""
    parameters = inspect.signature(FAMILIES[family]).parameters
    known = [name for name, parameter in parameters.items() if name not in ("network", "seed")]
    for option in options:
        if option not in known:
            raise InputError(f"options: {unknown(f'option of {family}', option, known)}")
    notes, given = draft.notes, dict(draft.parts)
    given["demand"] = _usable(given["demand"], family, bare.online, notes)
    is_drawn, network = not given["demand"], _network(draft, bare, given["demand"])
    has_limit = {
        "capacity": any(link.capacity is not None for link in bare.links),
        "cpu": any(node.cpu is not None for node in bare.nodes),
    }
    if family == "online":
        defaults: dict[str, Any] = {"load": None, "requests": len(given["demand"]) or 1}
        recipe = online(network, seed, **{**options, **defaults})
        if given["function"]:
            recipe = _for_own_functions(recipe, given["function"], network.name, seed)
    else:
        network, defaults = _with_traffic(network, bare, family, seed, has_limit, notes)
        recipe = FAMILIES[family](network, seed=seed, **{**defaults, **options})
    notes += [
        *recipe.meta["notes"],
        f"Filled in by the {family} recipe with seed {seed}, where the files have none: {_DRAWN[family]}.",
    ]

    # A limit of the recipe would be in another unit than the user's own.
    own_unit = family == "online" and not is_drawn
    skipped = {name for name, has in has_limit.items() if has or own_unit}
    nodes = _overlaid(recipe.nodes, given["node"], skipped)
    if family in ("cost", "consolidation") and (idle := [node for node in nodes if node.get("cpu") == 0]):
        notes.append(f"{counted(len(idle), 'node')} with a cpu of 0, which get no slots and so only forward.")
        for node in idle:
            node["slots"] = 0
    drawn_links = {(link.source, link.target): link for link in recipe.arcs}
    links = [drawn_links[part.fields["source"], part.fields["target"]] for part in given["link"]]
    links_fields = _overlaid([replace(link, directed=False) for link in links], given["link"], skipped)
    demands = (
        plain(recipe.demands) if is_drawn else _overlaid(recipe.demands, given["demand"], {"transit_cpu", "arrival"})
    )
    for demand, part in zip(demands, given["demand"], strict=False):
        if "chain" in part.fields:  # the recipe's limit, order and conflicts belong to its own chain
            for name in {"max_latency", "order", "conflicts"} - part.fields.keys():
                demand.pop(name, None)
    functions = _functions(
        recipe, given["function"], demands, is_drawn or any("chain" not in d.fields for d in given["demand"])
    )
    parts: dict[str, Any] = {"nodes": nodes, "links": links_fields, "functions": functions, "demands": demands}
    instance = replace(recipe, name=bare.name, **parts, **draft.settings, meta={**recipe.meta, "network": bare.name})
    own_hosts = {function.fields["id"] for function in given["function"] if "hosts" in function.fields}
    if family == "online" and is_drawn:
        return with_drawn_requests(instance, network.name, seed, options, has_limit, own_hosts, notes)
    if family == "online":
        return with_usable_hosts(instance, [node.id for node in instance.nodes], 0.0, own_hosts, seed, notes)

    _note_unused_functions(instance, given["function"], family, notes)
    has_idle_nodes = any(node.cpu == 0 or node.slots == 0 for node in bare.nodes)
    if family == "cost" and has_idle_nodes and not {"slots_scale", "rate_scale", "capacity_scale"} & options.keys():
        instance = _with_enough_slots(instance, given["node"], notes)
    has_closed_links = any(link.capacity == 0 for link in bare.links)
    if is_drawn and (has_idle_nodes or has_closed_links or own_hosts):
        instance = _without_unroutable_demands(instance, notes)
    return instance


def _for_own_functions(recipe: Instance, given: Sequence[Part], network_name: str, seed: int) -> Instance:
    """The online recipe with the user's functions in place of its own, and chains of those."""
    pairs = zip(_models(recipe, given), given, strict=True)
    functions = [replace(model, id=function.fields["id"]) for model, function in pairs]
    drawn_with = recipe.meta["options"]
    empty = replace(recipe, functions=functions, demands=[])
    return with_requests(empty, network_name, seed, load=None, requests=len(recipe.demands), chain=drawn_with["chain"])


def _note_unused_functions(instance: Instance, given: Sequence[Part], family: str, notes: list[str]) -> None:
    used = {name for demand in instance.demands for name in demand.chain}
    if unused := [function.fields["id"] for function in given if function.fields["id"] not in used]:
        notes.append(
            f"No chain has these functions: {some(unused)}. Chains that {family} draws have its own functions, "
            "so give yours in a column of the demands named chain."
        )


def _usable(demands: list[Part], family: str, has_arrivals: bool, notes: list[str]) -> list[Part]:
    if family == "online" and demands and not has_arrivals:
        notes.append(
            f"The {counted(len(demands), 'demand')} have no arrivals, and are not used: online draws its requests."
        )
        return []
    kept = [demand for demand in demands if family != "cost" or demand.fields["source"] != demand.fields["target"]]
    if len(kept) < len(demands):
        notes.append("Those from a node to itself are left out, since cost runs no function at a demand's source.")
    return kept


def _network(draft: Draft, bare: Instance, demands: Sequence[Part]) -> Network:
    directed = any(link.directed for link in bare.links)
    links = bare.arcs if directed else bare.links
    traffic = tuple((each.fields["source"], each.fields["target"], each.fields["rate"]) for each in demands)
    network = Network("imported", {node.id: node.position for node in bare.nodes}, {}, traffic, directed)
    if "latency" not in draft.parts["link"][0].fields:
        return measured(network, [(link.source, link.target) for link in links], geographic=False)
    return replace(network, lengths={(link.source, link.target): link.latency / MS_PER_KM for link in links})


def _with_traffic(
    network: Network, bare: Instance, family: str, seed: int, has_limit: Mapping[str, bool], notes: list[str]
) -> tuple[Network, dict[str, Any]]:
    """And the options that the recipe needs to take that traffic."""
    has_capacities, has_limits = has_limit["capacity"], any(has_limit.values())
    defaults: dict[str, Any] = {"level": "mh"} if family == "consolidation" and has_capacities else {}
    if family == "bandwidth":
        is_usual = not (network.traffic or has_limits) and len(bare.nodes) <= _MOST_FOR_ALL_PAIRS
        if is_usual and nx.is_strongly_connected(network.graph()):
            return network, {}
        defaults = {"own_traffic": True, **({"link_capacity": 0} if has_capacities else {})}
    if network.traffic:
        return network, defaults
    network = network_of(network, Draws("traffic", seed))
    if has_limits and (factor := _fitting_factor(network, bare, _CHAIN_CPU * (family == "bandwidth"))) < inf:
        notes.append(f"Drawn rates are scaled by {factor:.3g}, to suit the capacities in the files.")
        network = replace(
            network, traffic=tuple((s, t, float(f"{rate * factor:.4g}")) for s, t, rate in network.traffic)
        )
    return network, defaults


def _fitting_factor(network: Network, bare: Instance, cpu_per_rate: float) -> float:
    graph, loads = network.graph(), Counter[tuple[str, str]]()
    for source, target, rate in network.traffic:
        loads.update(dict.fromkeys(pairwise(nx.bidirectional_shortest_path(graph, source, target)), rate))
    factors = [arc.capacity / load for arc in bare.arcs if arc.capacity and (load := loads[arc.source, arc.target])]
    if cpu_per_rate and (cpu := fsum(inf if node.cpu is None else node.cpu for node in bare.nodes)):
        factors.append(cpu / cpu_per_rate / fsum(rate for _, _, rate in network.traffic))
    return float(_FULLEST * min(factors, default=inf))


def _overlaid(drawn: Sequence[Any], given: Sequence[Part], skipped: set[str]) -> list[dict[str, Any]]:
    return [
        {**{name: value for name, value in plain(part).items() if name not in skipped}, **own.fields}
        for part, own in zip(drawn, given, strict=True)
    ]


def _models(recipe: Instance, given: Sequence[Part]) -> list[Function]:
    """The user's functions take the values of the recipe's: by name, or else in turn."""
    drawn = {function.id: function for function in recipe.functions}
    return [drawn.get(f.fields["id"], recipe.functions[index % len(drawn)]) for index, f in enumerate(given)]


def _functions(
    recipe: Instance, given: Sequence[Part], demands: Sequence[Mapping[str, Any]], needs_own: bool
) -> list[Any]:
    """The user's functions, and the recipe's others if a chain `needs_own`."""
    models = _models(recipe, given)
    named = {function.fields["id"] for function in given}
    return [*_overlaid(models, given, set()), *(plain(f) for f in recipe.functions if needs_own and f.id not in named)]


def _with_enough_slots(instance: Instance, given: Sequence[Part], notes: list[str]) -> Instance:
    """The cost recipe leaves slots to spare. If nodes that only forward took that margin away, the others get more."""
    loads: dict[str, float] = defaultdict(float)
    for demand in instance.demands:
        for name in demand.chain:
            loads[name] += demand.rate
    needed = sum(ceil(loads[function.id] / (function.capacity or inf)) for function in instance.functions)
    drawn = {part.fields["id"] for part in given if "slots" not in part.fields}
    drawn_slots = sum(node.slots or 0 for node in instance.nodes if node.id in drawn)
    missing = needed / FULLEST - sum(node.slots or 0 for node in instance.nodes)
    if missing <= 0 or not drawn_slots:
        return instance
    factor = 1 + missing / drawn_slots
    notes.append(f"Drawn slots are scaled by {factor:.3g}, to make up for the nodes that have none.")
    nodes = [
        replace(node, slots=ceil((node.slots or 0) * factor)) if node.id in drawn else node for node in instance.nodes
    ]
    return replace(instance, nodes=nodes)


def _without_unroutable_demands(instance: Instance, notes: list[str]) -> Instance:
    demands = routable_demands(instance)
    if not demands:
        raise InputError(
            "family: no drawn demand has a route past nodes that can run its chain. "
            "Give more nodes cpu and slots, or more functions hosts."
        )
    if dropped := len(instance.demands) - len(demands):
        notes.append(f"{counted(dropped, 'drawn demand')} left out, with no route past nodes that can run the chain.")
    return replace(instance, demands=demands)
