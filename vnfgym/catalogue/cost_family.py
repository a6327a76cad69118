"""The `cost` family: the cheapest deployment, after Mouaci, Gourdin, Ljubić and Perrot, section V."""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf
from typing import NamedTuple

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import Network, NetworkLike, network_of
from vnfgym.catalogue.router_queries import can_be_routed_alone
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Rules
from vnfgym.problem.fields import Amount, Count, Positive, checked

FUNCTIONS = ("NAT", "FW", "TM", "WOC", "IDPS", "VOC")
CREDIT = (
    "Recipe: Mouaci, Gourdin, Ljubić and Perrot, "
    "Virtual Network Functions Placement and Routing Problem: Path formulation."
)
# The paper's networks, each with its number of demands that keep NAT and FW apart.
CONFLICTS = {
    **{"abilene": 5, "atlanta": 4, "dfn-bwin": 0, "dfn-gwin": 0, "di-yuan": 0, "france": 5, "geant": 1, "janos-us": 1},
    **{"newyork": 0, "nobel-eu": 0, "nobel-germany": 5, "nobel-us": 0, "pdh": 0, "polska": 1, "ta1": 0},
}

FULLEST = 0.7  # the share of all slots that the demands may need
_CAPACITY_DRAWS = 1000


class Service(NamedTuple):
    max_latency: float
    chain: tuple[str, ...]


SERVICES = {
    "gaming": Service(60, ("NAT", "FW", "TM", "WOC", "IDPS")),
    "video": Service(100, ("NAT", "FW", "TM", "VOC", "IDPS")),
    "voip": Service(100, ("NAT", "FW", "TM", "FW", "NAT")),
    "web": Service(500, ("NAT", "FW", "TM", "WOC", "IDPS")),
    "other": Service(inf, ("NAT", "FW", "TM", "WOC", "VOC")),
}


def cost(
    network: NetworkLike,
    seed: int = 0,
    *,
    conflicts: int | None = None,
    latency_scale: float = 1.0,
    rate_scale: float = 1.0,
    slots_scale: float = 1.0,
    capacity_scale: float = 1.0,
    link_capacity: float | None = None,
    link_latency: float | None = None,
    other_limit: float | None = None,
) -> Instance:
    """Draw costs, slots, capacities and services for an SNDlib name, `topozoo/NAME`, a graph or an instance.

    `conflicts` is how many demands keep NAT and FW apart; by default the paper's number for its networks, else 0.
    The scales multiply latency limits, rates, slots and function capacities, and change no other draw of a seed,
    except that a demand takes only a service whose scaled limit admits its shortest path.

    `link_latency` gives every link that many ms, whatever its length. `other_limit` is a latency limit for the service
    that has none; a demand whose shortest path is longer gets that length. With 80 and 500, demands have about as few
    paths as the paper reports.
    """
    scales = {"latency": latency_scale, "rate": rate_scale, "slots": slots_scale, "capacity": capacity_scale}
    options = {f"{name}_scale": checked(Positive, value, f"{name}_scale") for name, value in scales.items()}
    options["link_capacity"] = checked(Amount | None, link_capacity, "link_capacity")
    seed = checked(Count, seed, "seed")
    published = CONFLICTS.get(network.removeprefix("sndlib/"), 0) if isinstance(network, str) else 0
    conflicts = checked(Count, published if conflicts is None else conflicts, "conflicts")
    network = network_of(network, Draws("traffic", seed))
    if link_latency is not None:
        options["link_latency"] = checked(Positive, link_latency, "link_latency")
        network = replace(network, lengths=dict.fromkeys(network.lengths, link_latency / MS_PER_KM))
    if other_limit is not None:
        options["other_limit"] = checked(Positive, other_limit, "other_limit")

    def draws(part: str) -> Draws:
        return Draws("cost", network.name, seed, part)

    nodes, lengths = _nodes(network, draws("nodes")), network.shortest()
    functions = _functions(network, _demands(network, lengths, 1.0, draws("services")), nodes, draws("functions"))
    demands = _demands(network, lengths, latency_scale, draws("services"), other_limit)
    instance = Instance(
        name=f"cost/{network.name}-{seed}",
        nodes=[replace(node, slots=floor((node.slots or 0) * slots_scale + 0.5)) for node in nodes],
        links=[
            Link(*ends, directed=network.directed, capacity=link_capacity, latency=round(km * MS_PER_KM, 6))
            for ends, km in network.lengths.items()
        ],
        functions=[replace(function, capacity=(function.capacity or 0) * capacity_scale) for function in functions],
        demands=[replace(demand, rate=demand.rate * rate_scale) for demand in demands],
        rules=Rules(host_at_source=False),
        meta={
            "family": "cost",
            "network": network.name,
            "seed": seed,
            "options": {**options, "conflicts": conflicts},
            "notes": [*network.notes, CREDIT, "Costs, slots, function capacities, services and conflicts are drawn."],
        },
    )
    return _with_conflicts(instance, network.name, conflicts, draws("conflicts"))


def _nodes(network: Network, draws: Draws) -> list[Node]:
    per_node = len(network.traffic) / len(network.positions)
    fewest = ceil(5 * per_node)
    return [
        Node(
            node,
            position=position,
            slots=draws.integer(fewest, max(fewest, floor(10 * per_node))),
            activation_cost=draws.integer(3000, 5000),
        )
        for node, position in network.positions.items()
    ]


def _demands(
    network: Network, lengths: Sequence[float], latency_scale: float, draws: Draws, other_limit: float | None = None
) -> list[Demand]:
    demands = []
    for index, (source, target, rate) in enumerate(network.traffic):
        # The margin covers the rounding of link latencies.
        shortest = lengths[index] * MS_PER_KM + 1e-4
        service = draws.choice([s for s in SERVICES.values() if s.max_latency * latency_scale >= shortest])
        limit = None if service.max_latency == inf else round(service.max_latency * latency_scale, 6)
        if limit is None and other_limit is not None and shortest < inf:
            limit = round(max(other_limit * latency_scale, shortest), 6)
        demands.append(Demand(f"d{index}", source, target, rate, service.chain, max_latency=limit))
    return demands


def _functions(network: Network, demands: Sequence[Demand], nodes: Sequence[Node], draws: Draws) -> list[Function]:
    costs = {name: {node: draws.integer(50, 1000) for node in network.positions} for name in FUNCTIONS}
    loads = dict.fromkeys(FUNCTIONS, 0.0)
    for demand in demands:
        for name in demand.chain:
            loads[name] += demand.rate
    least, greatest = min(d.rate for d in demands), max(d.rate for d in demands)
    room = FULLEST * sum(node.slots or 0 for node in nodes)
    whole = ceil(least) <= floor(greatest)
    capacities = dict.fromkeys(FUNCTIONS, greatest)  # the roomiest choice, kept if no draw is roomy enough
    for _ in range(_CAPACITY_DRAWS):
        drawn = {
            name: draws.integer(ceil(least), floor(greatest)) if whole else draws.uniform(least, greatest)
            for name in FUNCTIONS
        }
        if sum(ceil(loads[name] / drawn[name]) for name in FUNCTIONS) <= room:
            capacities = drawn
            break
    return [Function(name, capacity=capacities[name], install_cost=costs[name]) for name in FUNCTIONS]


def _with_conflicts(instance: Instance, network_name: str, count: int, draws: Draws) -> Instance:
    """Return the instance with NAT and FW kept on different nodes for `count` random demands."""
    if count == 0:
        return instance
    chosen = stored_or_computed(
        f"{count}_conflicts", network_name, instance, lambda: _choose_conflict_demands(instance, count, draws)
    )
    if len(chosen) < count:
        raise TooManyConflicts(
            f"conflicts: only {len(chosen)} demands can be routed with NAT and FW apart, not {count}"
        )
    demands = list(instance.demands)
    for index in chosen:
        demands[index] = _with_conflict(demands[index])
    return replace(instance, demands=demands)


def _choose_conflict_demands(instance: Instance, count: int, draws: Draws) -> list[int]:
    """Return the indices of up to `count` random demands that, with the conflict, have a route on the empty network."""
    chosen: list[int] = []
    for index in draws.shuffled(range(len(instance.demands))):
        if len(chosen) == count:
            break
        if can_be_routed_alone(instance, _with_conflict(instance.demands[index])):
            chosen.append(index)
    return chosen


def _with_conflict(demand: Demand) -> Demand:
    return replace(demand, conflicts=[("NAT", "FW")])


class TooManyConflicts(InputError):
    """The network has too few long routes for the conflicts that were asked for."""
