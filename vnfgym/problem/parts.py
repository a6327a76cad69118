"""The parts of a problem instance: nodes, links, functions, demands, routing rules and the objective.

They are plain dataclasses, and are validated when an `Instance` is made of them. A limit of `None` is no limit, while
0 is a limit. Latencies and delays are in milliseconds. Rates and capacities are in any one unit.

The fields' types come from `fields.py`. A `Real` is a finite number, an `Amount` is one of at least 0, a `Positive` is
one above 0, and a `Count` is a whole number of at least 0. `ByNode` is an amount, or a map from node id to amount. An
`Id` is text, a `Flag` is a bool, and `Many[T]` is a sequence of T. `CHECKED` makes pydantic refuse unknown fields.
`ByResource` is a map from the name of a node resource, such as "cpu" or "memory", to an amount. Such fields are left
out of a part's hash, since a dict has none.
"""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from fractions import Fraction
from itertools import pairwise
from math import inf
from typing import Annotated, Literal

from pydantic import Discriminator, Tag, with_config

from vnfgym.problem.fields import CHECKED, Amount, ByNode, ByResource, Count, Flag, Id, Many, Positive, Real

# "total", "none", or pairs of chain positions: see `Demand`. The discriminator tells pydantic which of the two forms a
# value has, so that an error is reported for that form alone.
Order = Annotated[
    Annotated[Literal["total", "none"], Tag("<word>")] | Annotated[Many[tuple[Count, Count]], Tag("<pairs>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<pairs>"),
]


@with_config(CHECKED)
@dataclass(frozen=True)
class Node:
    """A node of the network, which forwards traffic and may run functions.

    Attributes:
        id: Its name, unique among the nodes.
        position: Its (x, y) in pictures.
        slots: The most function instances that it runs at once. `None` is no limit.
        cpu: Its processing capacity, which functions and forwarding use up. `None` is no limit.
        activation_cost: What is paid, once, if it ever runs a function.
        delay: The milliseconds that a route takes each time it leaves the node.
        resources: Its other capacities by name, such as `{"memory": 64}`. A name that is absent has no limit here.
        running_cost: What is paid for each unit of time during which it runs any function.
    """

    id: Id
    _: KW_ONLY
    position: tuple[Real, Real] | None = None
    slots: Count | None = None
    cpu: Amount | None = None
    activation_cost: Amount = 0
    delay: Amount = 0
    resources: Mapping[Id, Amount | None] = field(default_factory=dict, hash=False)
    running_cost: Amount = 0

    def limit_of(self, resource: str) -> float | None:
        """Look up one of its capacities.

        Args:
            resource: A name such as "cpu" or "memory".

        Returns:
            The capacity, or `None` for no limit.
        """
        return self.cpu if resource == "cpu" else self.resources.get(resource)


@with_config(CHECKED)
@dataclass(frozen=True)
class Link:
    """A connection between two different nodes.

    Attributes:
        source: The id of the node at one end.
        target: The id of the node at the other end.
        directed: If true, the link is one arc from source to target. If false, it is an arc each way.
        capacity: The most rate that each of its arcs carries at once. `None` is no limit.
        latency: The milliseconds that a route takes to cross it.
        shared: If true, both directions draw on one capacity. A directed link cannot be shared.
        cost: What each unit of rate that crosses it adds to the objective's term `bandwidth`.
    """

    source: Id
    target: Id
    _: KW_ONLY
    directed: Flag = False
    capacity: Amount | None = None
    latency: Amount = 0
    shared: Flag = False
    cost: Amount = 1


@with_config(CHECKED)
@dataclass(frozen=True)
class Function:
    """A kind of network function, such as a firewall. A node runs as many copies (instances) as its load needs.

    The load is the sum of the rates that enter the function on the node. It needs ceil(load / capacity) instances, and
    a function in use has at least one.

    Attributes:
        id: Its name, unique among the functions.
        capacity: The rate that one instance serves. With `None`, one instance serves any rate.
        install_cost: The cost of one instance: a number, or a map from every allowed host to a number.
        delay: The milliseconds that each use adds to a route: a number, or such a map.
        cpu_per_rate: The cpu that it takes from its node, per unit of rate.
        hosts: The ids of the nodes that may run it. `None` is every node.
        max_per_node: The most instances of it on one node. `None` is no limit.
        max_sites: The most nodes that run it at once, as with a number of licences. `None` is no limit.
        per_rate: What it takes of each node resource per unit of entering rate. "cpu" here replaces `cpu_per_rate`.
        per_use: What it takes for each chain position that runs it.
        per_instance: What each of its instances takes.
        rate_factor: The rate that leaves it, divided by the rate that enters.
        running_cost: What is paid for each instance and unit of time.
    """

    id: Id
    _: KW_ONLY
    capacity: Positive | None = None
    install_cost: ByNode = 1
    delay: ByNode = 0
    cpu_per_rate: Amount = 0
    hosts: Many[Id] | None = None
    max_per_node: Count | None = None
    max_sites: Count | None = None
    per_rate: ByResource = field(default_factory=dict, hash=False)
    per_use: ByResource = field(default_factory=dict, hash=False)
    per_instance: ByResource = field(default_factory=dict, hash=False)
    rate_factor: Positive = 1
    running_cost: Amount = 0

    def may_run_on(self, node: str) -> bool:
        """Say whether a node is an allowed host.

        Args:
            node: The node's id.

        Returns:
            True if `hosts` has the node, or is `None`.
        """
        return self.hosts is None or node in self.hosts

    def install_cost_on(self, node: str) -> float:
        """Look up the cost of one instance on a node.

        Args:
            node: The node's id.

        Returns:
            The cost. A node that the map leaves out is no host, and gives 0.
        """
        return self.install_cost.get(node, 0) if isinstance(self.install_cost, Mapping) else self.install_cost

    def delay_on(self, node: str) -> float:
        """Look up the delay of one use on a node.

        Args:
            node: The node's id.

        Returns:
            The delay in ms. A node that the map leaves out is no host, and gives 0.
        """
        return self.delay.get(node, 0) if isinstance(self.delay, Mapping) else self.delay


@with_config(CHECKED)
@dataclass(frozen=True)
class Demand:
    """Traffic from a source to a target that must pass a chain of functions.

    Attributes:
        id: Its name, unique among the demands.
        source: The id of the node where it starts. With `None` it starts on the node of its first function.
        target: The id of the node where it ends, which may be the source. With `None`, on that of its last function.
        rate: The load that it puts on arcs and functions, until a function's `rate_factor` changes it.
        chain: The ids of the functions that it must pass. The chain may be empty, or repeat a function.
        order: "total" to pass them as listed, "none" for any order, or pairs (i, j) of positions in the chain,
            counted from 0, where i must run no later than j.
        max_latency: The most milliseconds that its links, nodes and functions may take in all. `None` is no limit.
        conflicts: Pairs of functions that it may not use on the same node. (F, F) keeps its uses of F apart.
        transit_cpu: The cpu that it takes from a node each time its route leaves the node.
        arrival: The time from which it holds its resources.
        duration: How long it holds them. `None` is for ever.
        rates: The rate into each position, and then the rate out of the last. They replace `rate` in all loads.
        needs: For each position, what it takes of each node resource on top of its function's `per_use`.
        value: What rejecting it loses. `None` is its rate.
    """

    id: Id
    source: Id | None
    target: Id | None
    rate: Positive
    chain: Many[Id]
    _: KW_ONLY
    order: Order = "total"
    max_latency: Amount | None = None
    conflicts: Many[tuple[Id, Id]] = ()
    transit_cpu: Amount = 0
    arrival: Amount = 0
    duration: Positive | None = None
    rates: Many[Amount] | None = None
    needs: Many[ByResource] | None = field(default=None, hash=False)
    value: Amount | None = None

    @property
    def worth(self) -> float:
        """What rejecting it loses: its `value`, or else its rate."""
        return self.rate if self.value is None else self.value

    @property
    def precedences(self) -> tuple[tuple[int, int], ...]:
        """The order as pairs (i, j) of chain positions, where i must run no later than j."""
        if self.order == "total":
            return tuple(pairwise(range(len(self.chain))))
        if self.order == "none":
            return ()
        return tuple((i, j) for i, j in self.order)

    @property
    def departure(self) -> float:
        """The time at which the demand frees its resources.

        In floats 0.1 + 0.2 is a little over 0.3, which would overlap with an arrival at 0.3. So the sum is also taken
        of the decimal numbers as written, and the earlier of the two times counts.
        """
        if self.duration is None:
            return inf
        as_written = Fraction(str(self.arrival)) + Fraction(str(self.duration))
        return min(self.arrival + self.duration, float(as_written))


def fixed_ends(demand: Demand) -> tuple[str, str]:
    """Return the source and the target, for code that has refused free ends beforehand."""
    assert demand.source is not None and demand.target is not None
    return demand.source, demand.target


@with_config(CHECKED)
@dataclass(frozen=True, kw_only=True)
class Rules:
    """What every route may do.

    Attributes:
        paths: With "simple" a route visits no node twice. With "walk" it may repeat nodes and arcs.
        host_at_source: Whether a demand may run a function on its own source node.
    """

    paths: Literal["simple", "walk"] = "simple"
    host_at_source: Flag = True


@with_config(CHECKED)
@dataclass(frozen=True, kw_only=True)
class Objective:
    """The cost to minimise, as a weighted sum. Each field is the weight of one term.

    Attributes:
        install: Weighs the install cost of all function instances, at each node's peak count of each function.
        activation: Weighs the activation cost of all nodes that ever run a function.
        bandwidth: Weighs the sum over all hops of the rate times the link's `cost`.
        latency: Weighs the sum of end-to-end latency, over the served demands.
        utilisation: Weighs the sum of the shares of capacity taken: of an arc at each crossing, and of a node's
            resources at each use of a function. What forwarding and instances take does not count, and neither does
            an unlimited capacity.
        rejection: Weighs the total value of the rejected demands. With `None`, every demand must be served.
        running: Weighs the running cost of nodes and instances, up to the instance's `horizon`. Energy is this term.
    """

    install: Amount = 0
    activation: Amount = 0
    bandwidth: Amount = 0
    latency: Amount = 0
    utilisation: Amount = 0
    rejection: Amount | None = None
    running: Amount = 0

    @property
    def weight_by_term(self) -> dict[str, float]:
        """The weight of each of `TERMS`, with 0 for a `rejection` of `None`."""
        return {term: getattr(self, term) or 0.0 for term in TERMS}

    @property
    def weights(self) -> tuple[float, ...]:
        """The weights of the six terms from `install` to `rejection`. `weight_by_term` has `running` too."""
        return tuple(weight for term, weight in self.weight_by_term.items() if term != "running")


TERMS = ("install", "activation", "bandwidth", "latency", "utilisation", "rejection", "running")
"""The names of the objective's terms. Every array of weights or terms has this order."""


def describe_objective(objective: Objective) -> str:
    """Return the terms that have a weight, as in "install + activation", or "0" if none has."""
    return " + ".join(term for term, weight in objective.weight_by_term.items() if weight) or "0"
