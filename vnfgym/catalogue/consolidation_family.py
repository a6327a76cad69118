"""The generator of the `consolidation` family of instances: serve all demands with the fewest copies of a function.

It follows two papers of Addis, Carello and Gao: "ILP based heuristics for a Virtual Network Function placement and
routing problem", and "On a Virtual Network Functions Placement and Routing Problem: Some Properties and a Comparison
of Two Formulations". A node holds at most one copy of a function.

An instance has a level, such as "ml". The first letter is the function's capacity (high, medium or low), and the second
is the links' capacity (high or low). A high capacity is the total rate of all demands, so it never binds, given that
routes are simple paths. The lower ones are those that the papers publish for their networks, and are derived here for
any other network.

A function's capacity is the rate that one copy serves. `checked(kind, value, name)` validates an argument, and
`Draws(...)` is a random number generator that is seeded with all its arguments.
"""

import csv
import functools
from dataclasses import replace
from importlib.resources import files
from math import floor
from typing import Any, Literal, NamedTuple

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network_with_traffic
from vnfgym.catalogue.networks import INCOMPLETE_TRAFFIC, Network
from vnfgym.catalogue.router_queries import balanced_peak_load
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective
from vnfgym.problem.fields import Count, Flag, Size, checked

CREDIT = (
    "Recipe: Addis, Carello and Gao, ILP based heuristics for a Virtual Network Function placement and routing problem."
)

Level = Literal["hh", "hl", "mh", "ml", "lh", "ll"]
LEVELS: tuple[Level, ...] = ("hh", "hl", "mh", "ml", "lh", "ll")
LOW_LINK_LEVELS: tuple[Level, ...] = ("hl", "ml", "ll")

# On these networks, one node sends more than its links can carry at the published low capacity, if the demands keep the
# directions that SNDlib gives them. These capacities then take the place of the published ones.
_CORRECTED_LINK_CAPACITY = {"geant": 371_545, "germany50": 130}


class Capacities(NamedTuple):
    """The published capacities for one network, named as the columns of `consolidation_levels.csv`."""

    service_medium: float  # the function's capacity at level "m"; the papers call the function a service
    service_low: float  # the function's capacity at level "l"
    link_low: float  # every link's capacity at level "l"


def consolidation(
    network: NetworkLike,
    level: Level = "ml",
    *,
    seed: int = 0,
    functions: int = 1,
    ordered: bool = True,
    paper: bool = False,
) -> Instance:
    """Return an instance in which all demands have the same chain, and the objective counts copies of functions.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance. Traffic is drawn if it has none.
        level: The function's capacity (h, m or l), then the links' capacity (h or l).
        seed: Seeds the traffic of a network that has none, and the routing that derives an unpublished low link
            capacity. Nothing else is random.
        functions: The length of the chain.
        ordered: Whether a demand must visit the functions in the chain's order.
        paper: Orient each demand as the papers do, from the end that comes first in the list of nodes to the other
            end. On the papers' networks that gives the papers' instances. At a low link capacity, results can be
            compared with the published ones only with this option. TopoHub, the package that supplies the named
            networks, lacks half the demands of ta1, ta2 and zib54. Read those with `import_network` from SNDlib's own
            files.

    Returns:
        An instance that minimises the number of function instances. The same arguments always give the same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    level = checked(Level, level, "level")
    seed = checked(Count, seed, "seed")
    chain = [f"F{number + 1}" for number in range(checked(Size, functions, "functions"))]
    order: Literal["total", "none"] = "total" if checked(Flag, ordered, "ordered") else "none"
    published = published_capacities().get(network.removeprefix("sndlib/")) if isinstance(network, str) else None
    network = as_network_with_traffic(network, Draws("traffic", seed))

    name = f"consolidation/{network.name}-{level}"
    options: dict[str, Any] = {"level": level, "functions": functions, "ordered": ordered}
    if checked(Flag, paper, "paper"):
        name += "-paper"
        options["paper"] = True
        network = _with_oriented_demands(network)
        # Matching by size, and not by name, also recognises a network that was read from a file.
        published = _published_capacities_by_size(network)
        if published is None:
            network = network.with_note(
                "This is none of the papers' networks, so it compares with no published result."
            )
    notes = [*network.notes, CREDIT]

    # `network.positions` has every node, and `lengths` the ends of every link. `traffic` has (source, target, rate).
    routing_only = Instance(
        nodes=[Node(node, position=position) for node, position in network.positions.items()],
        links=[Link(*ends, directed=network.directed) for ends in network.lengths],
        functions=[],
        demands=[Demand(f"d{index}", *demand, chain=()) for index, demand in enumerate(network.traffic)],
        objective=Objective(install=1),  # Each copy of a function costs 1.
    )
    function_level, link_level = level[0], level[1]
    if link_level == "h":
        link_capacity = _total_rate(network)
    elif published is None:
        link_capacity = _derive_low_link_capacity(network, routing_only, seed)
        notes.append("The link capacity is the peak load of a seeded, load-balancing routing.")
    elif paper or network.name not in _CORRECTED_LINK_CAPACITY:
        link_capacity = published.link_low
    else:
        link_capacity = _CORRECTED_LINK_CAPACITY[network.name]
        notes.append(
            f"The published link capacity, {published.link_low:.0f}, cannot carry SNDlib's demands, so it is "
            f"{link_capacity}. Compare this instance with no published result."
        )
    function_capacity = _function_capacities(network, published)[function_level]

    return replace(
        routing_only,
        name=name,
        links=[replace(link, capacity=link_capacity) for link in routing_only.links],
        functions=[Function(function, capacity=function_capacity, max_per_node=1) for function in chain],
        demands=[replace(demand, chain=chain, order=order) for demand in routing_only.demands],
        meta={"family": "consolidation", "network": network.name, "seed": seed, "options": options, "notes": notes},
    )


@functools.cache
def published_capacities() -> dict[str, Capacities]:
    """Return the papers' capacities for each of their networks whose demands TopoHub has in full."""
    rows = [row for row in _published_table() if row["network"] not in INCOMPLETE_TRAFFIC]
    return {row["network"]: _capacities_in(row) for row in rows}


def _published_capacities_by_size(network: Network) -> Capacities | None:
    """Return the capacities of the papers' network with the same numbers of nodes, links, demands and total demand."""
    size = [len(network.positions), len(network.lengths), len(network.traffic), _total_rate(network)]
    for row in _published_table():
        if size == [float(row[column]) for column in ("nodes", "links", "demands", "total_demand")]:
            return _capacities_in(row)
    return None


@functools.cache
def _published_table() -> list[dict[str, str]]:
    """Return the rows of Table 5 of the second paper, which has the size and the capacities of each network."""
    text = (files("vnfgym.catalogue") / "consolidation_levels.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def _capacities_in(row: dict[str, str]) -> Capacities:
    return Capacities(*(float(row[column]) for column in Capacities._fields))


def _total_rate(network: Network) -> float:
    return sum(rate for _, _, rate in network.traffic)


def _with_oriented_demands(network: Network) -> Network:
    """Return the network with each demand running from the end that is listed first to the other end.

    So A to B and B to A become two demands from A to B. Neither paper says that it does this. But the papers define the
    low link capacity as the least feasible one, and their published values fit that definition only with this
    orientation.
    """
    if network.directed:
        raise InputError("paper: demands can be turned only on a network whose links go both ways")
    node_index = {node: index for index, node in enumerate(network.positions)}
    traffic = tuple(
        (source, target, rate) if node_index[source] < node_index[target] else (target, source, rate)
        for source, target, rate in network.traffic
    )
    note = "Each demand runs from the end that is listed first to the other."
    return replace(network, traffic=traffic).with_note(note)


def _derive_low_link_capacity(network: Network, routing_only: Instance, seed: int) -> float:
    """Return the peak link load of a load-balancing routing of the demands, which have no chains yet."""
    # `balanced_peak_load` routes the largest demand first, so the shuffle decides only the order among equal rates.
    shuffled = replace(routing_only, demands=Draws("balance", seed).shuffled(routing_only.demands))
    ample_capacity = _total_rate(network)  # the capacity of every link when the routing starts
    # An improvement to that heuristic must not change a benchmark instance, so for those `stored_or_computed` reads the
    # answer from a file, under "peak_load".
    return stored_or_computed("peak_load", network.name, shuffled, lambda: balanced_peak_load(shuffled, ample_capacity))


def _function_capacities(network: Network, published: Capacities | None) -> dict[str, float]:
    """Return the function's capacity at the levels h, m and l.

    Where none is published, the low capacity is such that copies on half of the nodes just serve the total demand. The
    medium one is midway between low and high. Both are rounded down if all rates are whole numbers. Both are at least
    the largest rate, since a demand cannot be split between copies.
    """
    total_rate = _total_rate(network)
    if published is not None:
        return {"h": total_rate, "m": published.service_medium, "l": published.service_low}

    rates = [rate for _, _, rate in network.traffic]
    rates_are_whole = all(rate % 1 == 0 for rate in rates)
    low = 2 * total_rate / len(network.positions)
    if rates_are_whole:
        low = floor(low)
    medium = (total_rate + low) / 2
    if rates_are_whole:
        medium = floor(medium)
    return {"h": total_rate, "m": max(max(rates), medium), "l": max(max(rates), low)}
