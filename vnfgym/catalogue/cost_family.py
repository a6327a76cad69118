"""The generator of the `cost` family of instances: minimise the cost of installing functions and activating nodes.

It follows section V of Mouaci, Gourdin, Ljubić and Perrot, "Virtual Network Functions Placement and Routing Problem:
Path formulation". Each demand has a chain of five functions and usually a latency limit. A node has a number of slots,
each of which holds one copy of a function. A few demands have a conflict: NAT and FW must run on different nodes.

A copy has an install cost, and serves at most the function's capacity in rate. A node's activation cost is paid once if
it runs any copy. `checked(kind, value, name)` validates an argument: a `Count` is a whole number from 0, and an
`Amount` is any number from 0. `Draws(...)` is a random number generator that is seeded with all its arguments.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import ceil, floor, inf
from typing import NamedTuple

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.network_input import NetworkLike, as_network_with_traffic
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.router_queries import can_be_routed_alone
from vnfgym.catalogue.stored_answers import stored_or_computed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Demand, Function, InputError, Instance, Link, Node, Rules
from vnfgym.problem.fields import Amount, Count, Positive, checked

# Address translation, firewall, traffic monitor, WAN optimiser, intrusion detection and video optimiser.
FUNCTIONS = ("NAT", "FW", "TM", "WOC", "IDPS", "VOC")
CREDIT = (
    "Recipe: Mouaci, Gourdin, Ljubić and Perrot, "
    "Virtual Network Functions Placement and Routing Problem: Path formulation."
)
# The paper's networks, each with its number of demands that have a conflict.
CONFLICTS = {
    "abilene": 5,
    "atlanta": 4,
    "dfn-bwin": 0,
    "dfn-gwin": 0,
    "di-yuan": 0,
    "france": 5,
    "geant": 1,
    "janos-us": 1,
    "newyork": 0,
    "nobel-eu": 0,
    "nobel-germany": 5,
    "nobel-us": 0,
    "pdh": 0,
    "polska": 1,
    "ta1": 0,
}

# The ranges from which values are drawn uniformly, with both ends included.
_INSTALL_COSTS = (50, 1000)
_ACTIVATION_COSTS = (3000, 5000)
_SLOTS_PER_DEMAND = (5, 10)  # the whole network's slots, divided by its number of demands

# Function capacities are drawn again, up to `_MAX_CAPACITY_DRAWS` times, while the fewest copies that could serve all
# demands take more than this share of all slots. Raising the share allows tighter instances.
MAX_SLOT_UTILISATION = 0.7
_MAX_CAPACITY_DRAWS = 1000
_ROUNDING_MARGIN_MS = 1e-4  # covers the rounding of the link latencies along a path


class Service(NamedTuple):
    """A kind of traffic, with its latency limit and its chain of functions."""

    max_latency: float  # ms
    chain: tuple[str, ...]


SERVICES = {
    "gaming": Service(60, ("NAT", "FW", "TM", "WOC", "IDPS")),
    "video": Service(100, ("NAT", "FW", "TM", "VOC", "IDPS")),
    "voip": Service(100, ("NAT", "FW", "TM", "FW", "NAT")),
    "web": Service(500, ("NAT", "FW", "TM", "WOC", "IDPS")),
    "other": Service(inf, ("NAT", "FW", "TM", "WOC", "VOC")),
}


class TooManyConflicts(InputError):
    """Fewer demands can be routed with a conflict than were asked for."""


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
    """Return an instance with random costs, slots, function capacities and services.

    For a given seed, the four `*_scale` options multiply their own quantity and leave all other random values as they
    are. There are two exceptions. `latency_scale` can change a demand's service, whose scaled latency limit must admit
    the demand's shortest path. And any scale can change which demands get a conflict, since each must still have a
    route with it.

    Args:
        network: An SNDlib name, `topozoo/NAME`, a NetworkX graph or an instance. Traffic is drawn if it has none.
        seed: The seed of all draws.
        conflicts: How many demands must run NAT and FW on different nodes. The default is the paper's number on its
            networks, and 0 on others.
        latency_scale: Multiplies the latency limits.
        rate_scale: Multiplies the demands' rates.
        slots_scale: Multiplies the nodes' slots.
        capacity_scale: Multiplies the functions' capacities.
        link_capacity: The capacity of every link. By default there is no limit.
        link_latency: The latency of every link in ms. By default it follows the link's length.
        other_limit: A latency limit in ms for the service "other", which by default has none. If a demand's shortest
            path takes longer, its limit is that path's latency. With `link_latency=80, other_limit=500`, demands have
            about as few paths within their limits as the paper reports.

    Returns:
        An instance that minimises install plus activation cost. The same arguments always give the same one.

    Raises:
        InputError: If the network is unknown or unsuitable, or an argument is out of range.
    """
    options = {
        "latency_scale": checked(Positive, latency_scale, "latency_scale"),
        "rate_scale": checked(Positive, rate_scale, "rate_scale"),
        "slots_scale": checked(Positive, slots_scale, "slots_scale"),
        "capacity_scale": checked(Positive, capacity_scale, "capacity_scale"),
        "link_capacity": checked(Amount | None, link_capacity, "link_capacity"),
    }
    seed = checked(Count, seed, "seed")
    if conflicts is None:
        conflicts = CONFLICTS.get(network.removeprefix("sndlib/"), 0) if isinstance(network, str) else 0
    num_conflicts = checked(Count, conflicts, "conflicts")
    network = as_network_with_traffic(network, Draws("traffic", seed))
    if link_latency is not None:
        options["link_latency"] = checked(Positive, link_latency, "link_latency")
        # A network stores lengths in km, so every link gets the length that has this latency.
        network = replace(network, lengths=dict.fromkeys(network.lengths, link_latency / MS_PER_KM))
    if other_limit is not None:
        options["other_limit"] = checked(Positive, other_limit, "other_limit")

    def draws_for(part: str) -> Draws:
        """Return this part's own random sequence. Every call with the same `part` starts that sequence afresh."""
        return Draws("cost", network.name, seed, part)

    nodes = _draw_nodes(network, draws_for("nodes"))
    distances = network.demand_distances()  # the km of each demand's shortest path
    # `latency_scale` can change a demand's service, and so the functions' loads. The functions' capacities are fitted
    # to demands that are drawn without it, so that they stay the same.
    unscaled_demands = _draw_demands(
        network, distances, latency_scale=1.0, other_limit=None, draws=draws_for("services")
    )
    functions = _draw_functions(nodes, unscaled_demands, draws_for("functions"))
    demands = _draw_demands(network, distances, latency_scale, other_limit, draws_for("services"))

    conflicts_note = ", and so are conflicts" if num_conflicts else ""
    # The instance keeps the default objective, which is install cost plus activation cost.
    instance = Instance(
        name=f"cost/{network.name}-{seed}",
        # Slots are rounded to the nearest whole number, and a half is rounded up.
        nodes=[replace(node, slots=floor((node.slots or 0) * slots_scale + 0.5)) for node in nodes],
        links=[
            Link(*ends, directed=network.directed, capacity=link_capacity, latency=round(km * MS_PER_KM, 6))
            for ends, km in network.lengths.items()
        ],
        functions=[replace(function, capacity=(function.capacity or 0) * capacity_scale) for function in functions],
        demands=[replace(demand, rate=demand.rate * rate_scale) for demand in demands],
        rules=Rules(host_at_source=False),  # No demand runs a function on its own source node.
        meta={
            "family": "cost",
            "network": network.name,
            "seed": seed,
            "options": {**options, "conflicts": num_conflicts},
            "notes": [
                *network.notes,
                CREDIT,
                f"Costs, slots, function capacities and chains are drawn{conflicts_note}.",
            ],
        },
    )
    return _with_conflicts(instance, network.name, num_conflicts, draws_for("conflicts"))


def _draw_nodes(network: Network, draws: Draws) -> list[Node]:
    """Return the nodes, with random slots and activation costs."""
    # `network.traffic` has each demand's source, target and rate. `network.positions` has every node.
    demands_per_node = len(network.traffic) / len(network.positions)
    low, high = _SLOTS_PER_DEMAND
    min_slots = ceil(low * demands_per_node)
    max_slots = max(min_slots, floor(high * demands_per_node))
    return [
        Node(
            node,
            position=position,
            slots=draws.integer(min_slots, max_slots),
            activation_cost=draws.integer(*_ACTIVATION_COSTS),
        )
        for node, position in network.positions.items()
    ]


def _draw_demands(
    network: Network, distances: Sequence[float], latency_scale: float, other_limit: float | None, draws: Draws
) -> list[Demand]:
    """Return the demands, each with a random service whose latency limit admits its shortest path.

    `distances` has the km of those paths. The service "other" has no limit, so there is always one to choose.
    """
    demands = []
    for index, (source, target, rate) in enumerate(network.traffic):
        least_latency = distances[index] * MS_PER_KM + _ROUNDING_MARGIN_MS
        admissible = [service for service in SERVICES.values() if service.max_latency * latency_scale >= least_latency]
        service = draws.choice(admissible)
        limit = None
        if service.max_latency < inf:
            limit = round(service.max_latency * latency_scale, 6)
        elif other_limit is not None and least_latency < inf:
            limit = round(max(other_limit * latency_scale, least_latency), 6)
        demands.append(Demand(f"d{index}", source, target, rate, service.chain, max_latency=limit))
    return demands


def _draw_functions(nodes: Sequence[Node], demands: Sequence[Demand], draws: Draws) -> list[Function]:
    """Return the functions, each with a random capacity and a random install cost on every node."""
    install_costs = {}
    for name in FUNCTIONS:
        install_costs[name] = {node.id: draws.integer(*_INSTALL_COSTS) for node in nodes}
    capacities = _draw_capacities(nodes, demands, draws)
    return [Function(name, capacity=capacities[name], install_cost=install_costs[name]) for name in FUNCTIONS]


def _draw_capacities(nodes: Sequence[Node], demands: Sequence[Demand], draws: Draws) -> dict[str, float]:
    """Return a random capacity for each function, between the least and the greatest rate of any demand.

    The first draw that keeps within `MAX_SLOT_UTILISATION` is returned. If none does, all get the greatest rate.
    """
    loads = dict.fromkeys(FUNCTIONS, 0.0)
    for demand in demands:
        for name in demand.chain:
            loads[name] += demand.rate
    min_rate = min(demand.rate for demand in demands)
    max_rate = max(demand.rate for demand in demands)
    usable_slots = MAX_SLOT_UTILISATION * sum(node.slots or 0 for node in nodes)

    def draw_capacity() -> float:
        if ceil(min_rate) <= floor(max_rate):  # Prefer a whole number, if the range has one.
            return draws.integer(ceil(min_rate), floor(max_rate))
        return draws.uniform(min_rate, max_rate)

    for _ in range(_MAX_CAPACITY_DRAWS):
        capacities = {name: draw_capacity() for name in FUNCTIONS}
        needed_slots = sum(ceil(loads[name] / capacities[name]) for name in FUNCTIONS)
        if needed_slots <= usable_slots:
            return capacities
    return dict.fromkeys(FUNCTIONS, max_rate)


def _with_conflicts(instance: Instance, network_name: str, count: int, draws: Draws) -> Instance:
    """Return the instance with NAT and FW kept on different nodes for `count` random demands."""
    if count == 0:
        return instance
    # The choice depends on a routing heuristic, and an improvement to that must not change a benchmark instance. So for
    # those, `stored_or_computed` reads the chosen indices from a file, under a label such as "5_conflicts".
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
