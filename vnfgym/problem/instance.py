"""The one model of a problem."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from vnfgym.problem.display import MOST_ROWS, html_card
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import LARGEST, Many, check_fields
from vnfgym.problem.parts import TERMS, Demand, Function, Link, Node, Objective, Rules

DEPLOYMENT_COST = Objective(install=1, activation=1)


@dataclass(frozen=True, kw_only=True, repr=False)
class Instance:
    """A network, its functions and the demands to serve. Making one validates it.

    Each part may be given as its class or as a dict with the same fields, and a node also as a bare id.
    `dataclasses.replace` gives a changed copy.
    """

    name: str = "unnamed"
    nodes: Many[Node]
    links: Many[Link]
    functions: Many[Function]
    demands: Many[Demand]
    rules: Rules = field(default_factory=Rules)
    objective: Objective = DEPLOYMENT_COST
    meta: dict[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        given: Any = self
        if isinstance(given.nodes, Collection) and not isinstance(given.nodes, str | Mapping):
            nodes = [{"id": node} if isinstance(node, str | int) else node for node in given.nodes]
            object.__setattr__(self, "nodes", nodes)
        if given.objective is None or given.objective == {}:
            object.__setattr__(self, "objective", DEPLOYMENT_COST)
        check_fields(self)
        _check_references(self)

    def __repr__(self) -> str:
        parts = ("nodes", "links", "functions", "demands")
        return f"<Instance {self.name}: {', '.join(f'{len(getattr(self, part))} {part}' for part in parts)}>"

    def _repr_html_(self) -> str:
        facts = [f"{len(getattr(self, part)):,} {part}" for part in ("nodes", "links", "functions", "demands")]
        terms = " + ".join(term for term, weight in zip(TERMS, self.objective.weights, strict=True) if weight)
        facts += [
            "simple paths" if self.rules.paths == "simple" else "walks",
            *["online"] * self.online,
            f"minimising {terms or 0}",
        ]
        rows = [(d.id, d.source, d.target, f"{d.rate:g}", " ".join(d.chain)) for d in self.demands[:MOST_ROWS]]
        return html_card(self.name, facts, ("demand", "source", "target", "rate", "chain"), rows, len(self.demands))

    def __deepcopy__(self, memo: object) -> "Instance":
        """It is frozen, so copies of an environment share it."""
        return self

    @cached_property
    def arcs(self) -> tuple[Link, ...]:
        """Every arc as a directed link, in the order of `links`, an undirected link's reverse right after it."""
        arcs = []
        for link in self.links:
            arcs.append(replace(link, directed=True))
            if not link.directed:
                arcs.append(replace(link, source=link.target, target=link.source, directed=True))
        return tuple(arcs)

    @cached_property
    def online(self) -> bool:
        """Whether demands must be decided in their order of arrival."""
        return any(demand.arrival > 0 for demand in self.demands)


def _check_references(instance: Instance) -> None:
    nodes = _unique_ids("nodes", instance.nodes)
    functions = _unique_ids("functions", instance.functions)
    _unique_ids("demands", instance.demands)
    if not nodes:
        raise InputError("nodes: a network needs at least one node")
    _check_links(instance.links, nodes)
    for parts, name in (("nodes", "cpu"), ("links", "capacity"), ("functions", "capacity"), ("demands", "rate")):
        for index, part in enumerate(getattr(instance, parts)):
            if 0 < (getattr(part, name) or 0) < 1 / LARGEST:
                raise InputError(
                    f"{parts}[{index}].{name}: {getattr(part, name)} is too near 0; the least is {1 / LARGEST:g}"
                )
    for index, function in enumerate(instance.functions):
        _check_function(f"functions[{index}]", function, nodes)
    for index, demand in enumerate(instance.demands):
        _check_demand(f"demands[{index}]", demand, nodes, functions)


def _unique_ids(place: str, parts: Sequence[Node | Function | Demand]) -> dict[str, int]:
    first: dict[str, int] = {}
    for index, part in enumerate(parts):
        if first.setdefault(part.id, index) != index:
            raise InputError(f'{place}[{index}].id: duplicate id "{part.id}", first used by {place}[{first[part.id]}]')
    return first


def _require(place: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"{place}: {unknown(kind, name, known)}")


def _check_links(links: Sequence[Link], nodes: Collection[str]) -> None:
    first: dict[tuple[str, str], int] = {}
    for index, link in enumerate(links):
        _require(f"links[{index}].source", "node", link.source, nodes)
        _require(f"links[{index}].target", "node", link.target, nodes)
        if link.source == link.target:
            raise InputError(f'links[{index}]: a link joins two different nodes, but both ends are "{link.source}"')
        ends = (link.source, link.target)
        for arc in [ends] if link.directed else [ends, (link.target, link.source)]:
            if first.setdefault(arc, index) != index:
                raise InputError(
                    f'links[{index}]: duplicate arc from "{arc[0]}" to "{arc[1]}", first made by links[{first[arc]}]. '
                    "A link makes an arc each way unless it is directed."
                )


def _check_function(place: str, function: Function, nodes: Collection[str]) -> None:
    for index, host in enumerate(function.hosts or ()):
        _require(f"{place}.hosts[{index}]", "node", host, nodes)
    for name, value in (("install_cost", function.install_cost), ("delay", function.delay)):
        if isinstance(value, Mapping):
            for node in value:
                _require(f"{place}.{name}", "node", node, nodes)
            for host in nodes if function.hosts is None else function.hosts:
                if host not in value:
                    raise InputError(f'{place}.{name}: no value for the allowed host "{host}". Add it, or set hosts.')


def _check_demand(place: str, demand: Demand, nodes: Collection[str], functions: Collection[str]) -> None:
    _require(f"{place}.source", "node", demand.source, nodes)
    _require(f"{place}.target", "node", demand.target, nodes)
    for index, function in enumerate(demand.chain):
        _require(f"{place}.chain[{index}]", "function", function, functions)
    for index, pair in enumerate(demand.conflicts):
        for side, function in enumerate(pair):
            _require(f"{place}.conflicts[{index}][{side}]", "function", function, functions)
    if demand.departure <= demand.arrival:
        raise InputError(f"{place}.duration: {demand.duration} is too short to add to the arrival {demand.arrival}")
    if not isinstance(demand.order, str):
        _check_order(f"{place}.order", demand)


def _check_order(place: str, demand: Demand) -> None:
    order: TopologicalSorter[int] = TopologicalSorter()
    for index, (earlier, later) in enumerate(demand.precedences):
        if (last := max(earlier, later)) >= len(demand.chain):
            raise InputError(
                f"{place}[{index}]: no position {last} in a chain of {len(demand.chain)}. Positions count from 0."
            )
        order.add(later, earlier)
    try:
        order.prepare()
    except CycleError as cycle:
        raise InputError(f"{place}: the order has a cycle: {' -> '.join(map(str, cycle.args[1]))}") from None
