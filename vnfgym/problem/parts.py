"""The parts of an instance. They are validated when an `Instance` is made of them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from fractions import Fraction
from itertools import pairwise
from math import inf
from typing import Annotated, Literal

from pydantic import Discriminator, Tag, with_config

from vnfgym.problem.fields import CHECKED, Amount, ByNode, Count, Flag, Id, Many, Positive, Real

Order = Annotated[
    Annotated[Literal["total", "none"], Tag("<word>")] | Annotated[Many[tuple[Count, Count]], Tag("<pairs>")],
    Discriminator(lambda value: "<word>" if isinstance(value, str) else "<pairs>"),
]


@with_config(CHECKED)
@dataclass(frozen=True)
class Node:
    """A place that forwards traffic and may run functions. A limit of `None` is no limit."""

    id: Id
    _: KW_ONLY
    position: tuple[Real, Real] | None = None
    slots: Count | None = None
    cpu: Amount | None = None
    activation_cost: Amount = 0
    delay: Amount = 0


@with_config(CHECKED)
@dataclass(frozen=True)
class Link:
    """One arc if it is directed, else two, each with the full capacity."""

    source: Id
    target: Id
    _: KW_ONLY
    directed: Flag = False
    capacity: Amount | None = None
    latency: Amount = 0


@with_config(CHECKED)
@dataclass(frozen=True)
class Function:
    """A kind of network function, of which nodes run instances."""

    id: Id
    _: KW_ONLY
    capacity: Positive | None = None
    install_cost: ByNode = 1
    delay: ByNode = 0
    cpu_per_rate: Amount = 0
    hosts: Many[Id] | None = None
    max_per_node: Count | None = None
    max_sites: Count | None = None

    def may_run_on(self, node: str) -> bool:
        return self.hosts is None or node in self.hosts

    def install_cost_on(self, node: str) -> float:
        return self.install_cost.get(node, 0) if isinstance(self.install_cost, Mapping) else self.install_cost

    def delay_on(self, node: str) -> float:
        return self.delay.get(node, 0) if isinstance(self.delay, Mapping) else self.delay


@with_config(CHECKED)
@dataclass(frozen=True)
class Demand:
    """Traffic from a source to a target that must pass a chain of functions."""

    id: Id
    source: Id
    target: Id
    rate: Positive
    chain: Many[Id]
    _: KW_ONLY
    order: Order = "total"
    max_latency: Amount | None = None
    conflicts: Many[tuple[Id, Id]] = ()
    transit_cpu: Amount = 0
    arrival: Amount = 0
    duration: Positive | None = None

    @property
    def precedences(self) -> tuple[tuple[int, int], ...]:
        """Pairs (i, j) of chain positions where i runs no later than j."""
        if self.order == "total":
            return tuple(pairwise(range(len(self.chain))))
        return () if self.order == "none" else tuple((i, j) for i, j in self.order)

    @property
    def departure(self) -> float:
        """When it frees its resources. 0.1 + 0.2 ends at 0.3, so binary rounding never makes an overlap."""
        if self.duration is None:
            return inf
        as_written = Fraction(str(self.arrival)) + Fraction(str(self.duration))
        return min(self.arrival + self.duration, float(as_written))


@with_config(CHECKED)
@dataclass(frozen=True, kw_only=True)
class Rules:
    """What a route may do."""

    paths: Literal["simple", "walk"] = "simple"
    host_at_source: Flag = True


@with_config(CHECKED)
@dataclass(frozen=True, kw_only=True)
class Objective:
    """The weight of each term. With `rejection` as `None`, every demand must be served."""

    install: Amount = 0
    activation: Amount = 0
    bandwidth: Amount = 0
    latency: Amount = 0
    utilisation: Amount = 0
    rejection: Amount | None = None

    @property
    def weights(self) -> tuple[float, ...]:
        """The weights in the order of `TERMS`."""
        return tuple(getattr(self, term) or 0.0 for term in TERMS)


TERMS = ("install", "activation", "bandwidth", "latency", "utilisation", "rejection")
