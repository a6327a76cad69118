"""`Instance`, the description of one placement and routing problem, and its validation.

A *demand* is traffic from a source to a target, which must pass the network functions of its *chain*. A *function
instance*, not to be confused with an `Instance`, is one running copy of a function on a node.

Every solver, environment and file format uses this class. `parts.py` defines its nodes, links, functions and demands.
Their types check single values; this module checks what involves several, such as that a demand's source is a node.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any

from vnfgym.problem.amounts import chain_rates
from vnfgym.problem.display import MAX_ROWS, html_card
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import LARGEST, Many, check_fields
from vnfgym.problem.parts import Demand, Function, Link, Node, Objective, Rules, describe_objective

DEPLOYMENT_COST = Objective(install=1, activation=1)
"""The default objective: the cost of the function instances, plus that of the nodes that run any."""

_COUNTED_PARTS = ("nodes", "links", "functions", "demands")  # an instance's summary gives the number of each


@dataclass(frozen=True, kw_only=True, repr=False)
class Instance:
    """A network, its functions and the demands to serve. Making one validates it.

    Each part may be given as its class or as a dict with the same fields, and a node also as a bare id.
    `dataclasses.replace` gives a changed copy.

    Attributes:
        name: The name under which results and messages refer to it.
        nodes: The network's nodes; at least one.
        links: The network's links. They make at most one arc for each ordered pair of nodes.
        functions: The kinds of network function that chains may name.
        demands: The traffic to serve.
        rules: What a route may do.
        objective: The weights of the cost to minimise. `None` and `{}` mean the default, install plus activation cost.
        meta: Notes of any shape, which do not affect the problem.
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
        # The class is frozen, so fields are replaced through `object.__setattr__`.
        given: Any = self  # until `check_fields` has run, a field may hold anything
        if isinstance(given.nodes, Collection) and not isinstance(given.nodes, str | Mapping):
            nodes = [{"id": node} if isinstance(node, str | int) else node for node in given.nodes]
            object.__setattr__(self, "nodes", nodes)
        if given.objective is None or given.objective == {}:
            object.__setattr__(self, "objective", DEPLOYMENT_COST)
        check_fields(self)  # validates each field against its type, and turns dicts into parts
        _check_consistency(self)

    def __repr__(self) -> str:
        counts = [f"{len(getattr(self, part))} {part}" for part in _COUNTED_PARTS]
        return f"<Instance {self.name}: {', '.join(counts)}>"

    def _repr_html_(self) -> str:
        facts = [f"{len(getattr(self, part)):,} {part}" for part in _COUNTED_PARTS]
        facts.append("simple paths" if self.rules.paths == "simple" else "walks")  # a walk may repeat nodes
        if self.online:
            facts.append("online")
        facts.append(f"minimising {describe_objective(self.objective)}")
        rows = [
            (demand.id, demand.source or "any", demand.target or "any", f"{demand.rate:g}", " ".join(demand.chain))
            for demand in self.demands[:MAX_ROWS]
        ]
        # The arguments are the title, the facts, the table's header, its rows, and the number of rows in all.
        return html_card(self.name, facts, ("demand", "source", "target", "rate", "chain"), rows, len(self.demands))

    def __deepcopy__(self, memo: object) -> "Instance":
        """Return the instance itself. It is frozen, so deep copies of an environment can share it."""
        return self

    @cached_property
    def arcs(self) -> tuple[Link, ...]:
        """Every arc, as a directed link, in the order of `links`. An undirected link is followed by its reverse."""
        arcs = []
        for link in self.links:
            arcs.append(replace(link, directed=True))
            if not link.directed:
                arcs.append(replace(link, source=link.target, target=link.source, directed=True))
        return tuple(arcs)

    @cached_property
    def online(self) -> bool:
        """Whether any demand arrives after time 0. If so, demands are to be decided in their order of arrival."""
        return any(demand.arrival > 0 for demand in self.demands)

    @cached_property
    def resource_names(self) -> tuple[str, ...]:
        """The names of the node resources: "cpu", and then those that any node lists, in alphabetical order."""
        return ("cpu", *sorted({name for node in self.nodes for name in node.resources}))

    @cached_property
    def horizon(self) -> float:
        """The time up to which running costs count: the latest end of any demand, where no duration counts as 1."""
        ends = (demand.arrival + 1 if demand.duration is None else demand.departure for demand in self.demands)
        return max(ends, default=0.0)

    @cached_property
    def version(self) -> int:
        """The first version of the file format that can hold it: 1, or 2 if it uses any field that came with that."""
        is_later = (
            self.objective.running
            or any(node.resources or node.running_cost for node in self.nodes)
            or any(link.shared or link.cost != 1 for link in self.links)
            or any(
                each.per_rate or each.per_use or each.per_instance or each.rate_factor != 1 or each.running_cost
                for each in self.functions
            )
            or any(
                None in (each.source, each.target) or (each.rates, each.needs, each.value) != (None, None, None)
                for each in self.demands
            )
        )
        return 2 if is_later else 1


def _check_consistency(instance: Instance) -> None:
    """Raise an `InputError` for the first fault that the types of the fields cannot see."""
    nodes = _unique_ids("nodes", instance.nodes)
    functions = _unique_ids("functions", instance.functions)
    _unique_ids("demands", instance.demands)
    if not nodes:
        raise InputError("nodes: a network needs at least one node")
    _check_links(instance.links, nodes)
    _check_divisors(instance)
    for index, function in enumerate(instance.functions):
        _check_function(f"functions[{index}]", function, nodes)
    for index, demand in enumerate(instance.demands):
        _check_demand(f"demands[{index}]", demand, nodes, functions)
    if instance.version > 1:
        _check_resources(instance)
        functions_by_id = {function.id: function for function in instance.functions}
        for index, demand in enumerate(instance.demands):
            _check_chain(f"demands[{index}]", demand, functions_by_id)


def _check_divisors(instance: Instance) -> None:
    for parts, name in (("nodes", "cpu"), ("links", "capacity"), ("functions", "capacity"), ("demands", "rate")):
        for index, part in enumerate(getattr(instance, parts)):
            _check_divisor(f"{parts}[{index}].{name}", getattr(part, name))


def _check_divisor(place: str, value: float | None) -> None:
    """Refuse a capacity or rate so near 0 that dividing by it could overflow."""
    smallest = 1 / LARGEST  # the fields' types allow no amount above LARGEST
    if value is not None and 0 < value < smallest:
        raise InputError(f"{place}: {value} is too near 0; the least is {smallest:g}")


def _unique_ids(place: str, parts: Sequence[Node | Function | Demand]) -> dict[str, int]:
    """Return the index of each id, and refuse an id that is used twice."""
    index_of: dict[str, int] = {}
    for index, part in enumerate(parts):
        if part.id in index_of:
            raise InputError(
                f'{place}[{index}].id: duplicate id "{part.id}", first used by {place}[{index_of[part.id]}]'
            )
        index_of[part.id] = index
    return index_of


def _require(place: str, kind: str, name: str, known: Collection[str]) -> None:
    """Refuse a reference to a node or function that does not exist."""
    if name not in known:  # `unknown` words the message, and suggests a similar name
        raise InputError(f"{place}: {unknown(kind, name, known)}")


def _check_links(links: Sequence[Link], nodes: Collection[str]) -> None:
    link_of: dict[tuple[str, str], int] = {}  # the index of the link that makes each arc
    for index, link in enumerate(links):
        _require(f"links[{index}].source", "node", link.source, nodes)
        _require(f"links[{index}].target", "node", link.target, nodes)
        if link.source == link.target:
            raise InputError(f'links[{index}]: a link joins two different nodes, but both ends are "{link.source}"')
        if link.shared and link.directed:
            raise InputError(f"links[{index}].shared: a directed link has only one direction, so it cannot be shared")
        arcs = [(link.source, link.target)]
        if not link.directed:
            arcs.append((link.target, link.source))
        for tail, head in arcs:
            if (tail, head) in link_of:
                raise InputError(
                    f'links[{index}]: duplicate arc from "{tail}" to "{head}", '
                    f"first made by links[{link_of[tail, head]}]. A link makes an arc each way unless it is directed."
                )
            link_of[tail, head] = index


def _check_function(place: str, function: Function, nodes: Collection[str]) -> None:
    """Refuse unknown nodes, and a map of costs or delays by node that leaves out an allowed host."""
    for index, host in enumerate(function.hosts or ()):
        _require(f"{place}.hosts[{index}]", "node", host, nodes)
    allowed_hosts = nodes if function.hosts is None else function.hosts
    for name, value in (("install_cost", function.install_cost), ("delay", function.delay)):
        if isinstance(value, Mapping):
            for node in value:
                _require(f"{place}.{name}", "node", node, nodes)
            for host in allowed_hosts:
                if host not in value:
                    raise InputError(f'{place}.{name}: no value for the allowed host "{host}". Add it, or set hosts.')


def _check_demand(place: str, demand: Demand, nodes: Collection[str], functions: Collection[str]) -> None:
    for end, node in (("source", demand.source), ("target", demand.target)):
        if node is not None:
            _require(f"{place}.{end}", "node", node, nodes)
        elif not demand.chain:
            raise InputError(f"{place}.{end}: a demand with an empty chain needs a {end}")
    for index, function in enumerate(demand.chain):
        _require(f"{place}.chain[{index}]", "function", function, functions)
    for index, pair in enumerate(demand.conflicts):  # pairs of functions that may not share a node
        for side, function in enumerate(pair):
            _require(f"{place}.conflicts[{index}][{side}]", "function", function, functions)
    # A duration is positive, but can be lost in rounding beside a much larger arrival time.
    if demand.departure <= demand.arrival:
        raise InputError(f"{place}.duration: {demand.duration} is too short to add to the arrival {demand.arrival}")
    if not isinstance(demand.order, str):  # an order is "total", "none", or pairs (earlier, later) of chain positions
        _check_order(f"{place}.order", demand)


def _check_order(place: str, demand: Demand) -> None:
    """Refuse a partial order that names a position outside the chain, or has a cycle."""
    order: TopologicalSorter[int] = TopologicalSorter()
    for index, (earlier, later) in enumerate(demand.precedences):
        last = max(earlier, later)
        if last >= len(demand.chain):
            raise InputError(
                f"{place}[{index}]: no position {last} in a chain of {len(demand.chain)}. Positions count from 0."
            )
        order.add(later, earlier)
    try:
        order.prepare()
    except CycleError as cycle:
        positions = " -> ".join(map(str, cycle.args[1]))  # graphlib puts the cycle's members there
        raise InputError(f"{place}: the order has a cycle: {positions}") from None


def _check_resources(instance: Instance) -> None:
    """Refuse cpu where it is given twice, and a need of a resource that no node lists, which is probably misspelt."""
    for index, node in enumerate(instance.nodes):
        if "cpu" in node.resources:
            raise InputError(f'nodes[{index}].resources.cpu: give it as the node\'s own field "cpu"')
        for name, limit in node.resources.items():
            _check_divisor(f"nodes[{index}].resources.{name}", limit)

    def require_listed(place: str, amounts: Mapping[str, float]) -> None:
        for name in amounts:
            if name not in instance.resource_names:
                cause = unknown("resource", name, instance.resource_names)
                raise InputError(f'{place}.{name}: no node lists it in "resources", so there is {cause}')

    for index, function in enumerate(instance.functions):
        if function.cpu_per_rate and "cpu" in function.per_rate:
            raise InputError(f'functions[{index}].per_rate.cpu: it means the same as "cpu_per_rate". Give only one.')
        for name in ("per_rate", "per_use", "per_instance"):
            require_listed(f"functions[{index}].{name}", getattr(function, name))
    for index, demand in enumerate(instance.demands):
        for position, amounts in enumerate(demand.needs or ()):
            require_listed(f"demands[{index}].needs[{position}]", amounts)


def _check_chain(place: str, demand: Demand, functions: Mapping[str, Function]) -> None:
    """Refuse rates or needs that do not match the chain, and an open order where first and last must be known."""
    length = len(demand.chain)
    if demand.rates is not None and len(demand.rates) != length + 1:
        raise InputError(
            f"{place}.rates: expected {length + 1} for a chain of {length}, the rate into each position and then the "
            f"rate out of the last, got {len(demand.rates)}"
        )
    if demand.needs is not None and len(demand.needs) != length:
        raise InputError(f"{place}.needs: expected {length}, one for each position, got {len(demand.needs)}")
    if max(chain_rates(demand, functions)) > LARGEST:
        raise InputError(f"{place}.chain: its functions' rate_factor takes the rate above the most, {LARGEST:g}")
    if demand.order == "total":
        return
    causes = [
        *(['"rates"'] if demand.rates is not None else []),
        *(f"no {end}" for end in ("source", "target") if getattr(demand, end) is None),
        *(f'the rate_factor of "{name}"' for name in demand.chain if functions[name].rate_factor != 1),
    ]
    if causes:
        raise InputError(f'{place}.order: a demand with {causes[0]} must have the order "total"')
