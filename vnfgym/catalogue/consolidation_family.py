"""The `consolidation` family: the fewest instances, after Addis, Carello and Gao."""

import csv
import functools
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from math import floor
from typing import Literal, NamedTuple

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import THINNED, Network, NetworkLike, network_of
from vnfgym.catalogue.router_queries import balanced_peak_load
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Objective
from vnfgym.problem.fields import Count, Flag, Size, checked

CREDIT = (
    "Recipe: Addis, Carello and Gao, ILP based heuristics for a Virtual Network Function placement and routing problem."
)
LEVELS = ("hh", "hl", "mh", "ml", "lh", "ll")
LOW_LINK_LEVELS = ("hl", "ml", "ll")
# The networks of the suites `consolidation-published`, `-test` and `-small`.
PUBLISHED = (
    *("atlanta", "cost266", "france", "giul39", "india35", "janos-us", "janos-us-ca"),
    *("newyork", "nobel-eu", "nobel-us", "norway", "pioro40", "polska", "sun"),
)
# The networks for which the papers report a bound or a solution at each of `LOW_LINK_LEVELS`.
REPORTED = tuple(sorted((*PUBLISHED, "geant", "germany50")))
# With the demands as SNDlib lists them, these published link capacities are too small for the links of one node.
_ROUTABLE_LINK_CAPACITY = {"geant": 371_545, "germany50": 130}

Level = Literal["hh", "hl", "mh", "ml", "lh", "ll"]


class Capacities(NamedTuple):
    service_medium: float
    service_low: float
    link_low: float


@functools.cache
def _published_rows() -> list[dict[str, str]]:
    """Table 5 of the paper on formulations."""
    text = (files("vnfgym.catalogue") / "consolidation_levels.csv").read_text("utf-8")
    return list(csv.DictReader(text.splitlines()))


def _capacities(row: dict[str, str]) -> Capacities:
    return Capacities(*(float(row[name]) for name in Capacities._fields))


@functools.cache
def published_capacities() -> dict[str, Capacities]:
    """The papers' capacities, for each of their networks whose demands TopoHub has in full."""
    return {row["network"]: _capacities(row) for row in _published_rows() if row["network"] not in THINNED}


def _capacities_by_size(network: Network) -> Capacities | None:
    """The papers' capacities, if this network has the nodes, links, demands and total demand of one of theirs."""
    total = sum(rate for _, _, rate in network.traffic)
    size = [len(network.positions), len(network.lengths), len(network.traffic), total]
    for row in _published_rows():
        if size == [float(row[name]) for name in ("nodes", "links", "demands", "total_demand")]:
            return _capacities(row)
    return None


def consolidation(
    network: NetworkLike,
    level: Level = "ml",
    *,
    seed: int = 0,
    functions: int = 1,
    ordered: bool = True,
    paper: bool = False,
) -> Instance:
    """Serve all demands with the fewest instances, on an SNDlib name, `topozoo/NAME`, a graph or an instance.

    `level` is the function's capacity (h, m or l), then the links' (h or l). Every demand has the same chain of
    `functions` functions. The seed matters only where demands or the low link capacity are not published.

    `paper=True` turns the demands as the papers do: each runs from the end that the network lists first to the other.
    On their networks that gives their instances, and at a low link capacity only those compare with their results.
    TopoHub lacks half the demands of ta1, ta2 and zib54, so give those as `import_network` reads SNDlib's own files.
    """
    level, seed = checked(Level, level, "level"), checked(Count, seed, "seed")
    chain = [f"F{number + 1}" for number in range(checked(Size, functions, "functions"))]
    order: Literal["total", "none"] = "total" if checked(Flag, ordered, "ordered") else "none"
    published = published_capacities().get(network.removeprefix("sndlib/")) if isinstance(network, str) else None
    network = network_of(network, Draws("traffic", seed))
    if checked(Flag, paper, "paper"):
        network = _with_turned_demands(network)
        published = _capacities_by_size(network)
        if published is None:
            network = network.noting("This is none of the papers' networks, so it compares with no published result.")
    notes = [*network.notes, CREDIT]

    total = sum(rate for _, _, rate in network.traffic)
    unlimited = Instance(
        nodes=[Node(node, position=position) for node, position in network.positions.items()],
        links=[Link(*ends, directed=network.directed) for ends in network.lengths],
        functions=[],
        demands=[Demand(f"d{index}", *demand, chain=()) for index, demand in enumerate(network.traffic)],
        objective=Objective(install=1),
    )
    if level[1] == "h":
        link = total
    elif published is None:
        shuffled = replace(unlimited, demands=Draws("balance", seed).shuffled(unlimited.demands))
        link = stored_or_computed("peak_load", network.name, shuffled, lambda: balanced_peak_load(shuffled, total))
        notes.append("The link capacity is the peak load of a seeded, load-balancing routing.")
    elif paper:
        link = published.link_low
    elif (link := _ROUTABLE_LINK_CAPACITY.get(network.name, published.link_low)) != published.link_low:
        notes.append(
            f"The published link capacity, {published.link_low:.0f}, cannot carry SNDlib's demands, so it is {link}. "
            "Compare this instance with no published result."
        )
    medium, low = published[:2] if published else _service_capacities(network, total)
    return replace(
        unlimited,
        links=[replace(each, capacity=link) for each in unlimited.links],
        name=f"consolidation/{network.name}-{level}{'-paper' if paper else ''}",
        functions=[
            Function(name, capacity={"h": total, "m": medium, "l": low}[level[0]], max_per_node=1) for name in chain
        ],
        demands=[replace(demand, chain=chain, order=order) for demand in unlimited.demands],
        meta={
            "family": "consolidation",
            "network": network.name,
            "seed": seed,
            "options": {
                "level": level,
                "functions": functions,
                "ordered": ordered,
                **({"paper": True} if paper else {}),
            },
            "notes": notes,
        },
    )


def _with_turned_demands(network: Network) -> Network:
    """A to B and B to A become two demands from A to B, if A is listed first.

    Neither paper says so, but their link capacities are the least feasible ones for these demands, and not for
    the demands as SNDlib lists them.
    """
    if network.directed:
        raise InputError("paper: demands can be turned only on a network whose links go both ways")
    place = {node: index for index, node in enumerate(network.positions)}
    traffic = tuple(
        (source, target, rate) if place[source] < place[target] else (target, source, rate)
        for source, target, rate in network.traffic
    )
    return replace(network, traffic=traffic).noting("Each demand runs from the end that is listed first to the other.")


def _service_capacities(network: Network, total: float) -> tuple[float, float]:
    largest = max(rate for _, _, rate in network.traffic)
    whole: Callable[[float], float] = floor if all(rate % 1 == 0 for _, _, rate in network.traffic) else float
    low = whole(2 * total / len(network.positions))
    return max(largest, whole((total + low) / 2)), max(largest, low)
