"""The judge of every solution: plain Python that shares no code with the engine or the solvers."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import combinations, groupby, pairwise
from math import ceil, fsum

from vnfgym.problem.errors import InputError
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import TERMS, Demand
from vnfgym.problem.solution import Route, Solution

TOLERANCE = 1e-9

Place = str | tuple[str, str]
# ("arc", tail, head), ("pool", node, function) or ("cpu", node, "")
Resource = tuple[str, str, str]


@dataclass(frozen=True)
class Violation:
    """One broken rule. `place` is a demand, node or function id, an arc, or a (node, function) pair."""

    rule: str
    place: Place
    message: str
    amount: float | None = None
    limit: float | None = None
    time: float | None = None

    def __str__(self) -> str:
        return f"{self.rule}: {self.message}"


@dataclass(frozen=True)
class Report:
    """What the checker found. Loads and counts are peaks over time; `objective` is `None` unless it is valid."""

    violations: tuple[Violation, ...]
    objective: float | None
    terms: dict[str, float]
    arc_loads: dict[tuple[str, str], float]
    counts: dict[tuple[str, str], int]  # by node and function, as is the next
    pool_loads: dict[tuple[str, str], float]
    cpu_loads: dict[str, float]

    @property
    def valid(self) -> bool:
        return not self.violations


def check(instance: Instance, solution: Solution) -> Report:
    """List every rule that the solution breaks, and work out its objective from its routes."""
    if not isinstance(instance, Instance) or not isinstance(solution, Solution):
        raise InputError(
            f"check takes an Instance and a Solution, not {type(instance).__name__} and {type(solution).__name__}"
        )
    return _Audit(instance).of(solution.routes or {})


def _exceeds(amount: float, limit: float | None) -> bool:
    return limit is not None and amount > limit * (1 + TOLERANCE)


class _Audit:
    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.nodes = {node.id: node for node in instance.nodes}
        self.arcs = {(arc.source, arc.target): arc for arc in instance.arcs}
        self.functions = {function.id: function for function in instance.functions}
        self.violations: list[Violation] = []
        self.overloads: dict[tuple[str, Place], Violation] = {}
        self.terms: dict[str, list[float]] = {term: [] for term in TERMS}
        self.arc_loads: dict[tuple[str, str], float] = {}
        self.counts: dict[tuple[str, str], int] = {}
        self.pool_loads: dict[tuple[str, str], float] = {}
        self.cpu_loads: dict[str, float] = {}

    def of(self, routes: dict[str, Route | None]) -> Report:
        known = {demand.id for demand in self.instance.demands}
        self.violations += [
            Violation("demand", name, f"the instance has no demand {name}") for name in routes if name not in known
        ]
        served = []
        for demand in self.instance.demands:
            route = routes.get(demand.id)
            if route is None:
                self.terms["rejection"].append(demand.rate)
                if demand.id not in routes:
                    self.flag("unserved", demand, "has no route")
                elif self.instance.objective.rejection is None:
                    self.flag("unserved", demand, "is rejected, but rejection has no price")
            elif self.is_traceable(demand, route):
                self.check_route(demand, route)
                served.append((demand, self.uses(demand, route)))
        self.check_moments(served)
        return self.report()

    def flag(self, rule: str, demand: Demand, what: str, *amount_and_limit: float | None) -> None:
        self.violations.append(Violation(rule, demand.id, f"demand {demand.id} {what}", *amount_and_limit))

    def is_traceable(self, demand: Demand, route: Route) -> bool:
        """Whether every node and stage of the route exists, so that the other rules have a meaning."""
        before = len(self.violations)
        if not route.path:
            self.flag("path", demand, "has an empty path")
        for node in dict.fromkeys(route.path):
            if node not in self.nodes:
                self.flag("path", demand, f"visits {node}, which is not a node")
        if len(route.stages) != len(demand.chain):
            what = f"has {len(route.stages)} stages for a chain of {len(demand.chain)}"
            self.flag("stages", demand, what, len(route.stages), len(demand.chain))
        for position, stage in enumerate(route.stages):
            if not 0 <= stage < len(route.path):
                self.flag("stages", demand, f"runs position {position} at index {stage}, which is off its path")
        return len(self.violations) == before

    def check_route(self, demand: Demand, route: Route) -> None:
        path, rules = route.path, self.instance.rules
        if (path[0], path[-1]) != (demand.source, demand.target):
            self.flag("path", demand, f"runs from {path[0]} to {path[-1]}, not {demand.source} to {demand.target}")
        for tail, head in pairwise(path):
            if (tail, head) not in self.arcs:
                self.flag("path", demand, f"goes from {tail} to {head}, which is not an arc")
        for node, visits in Counter(path).items():
            if visits > 1 and rules.paths == "simple":
                self.flag("simple", demand, f"visits {node} {visits} times on a simple path", visits, 1)

        placed = [(function, path[stage]) for function, stage in zip(demand.chain, route.stages, strict=True)]
        for function, node in dict.fromkeys(placed):
            if not self.functions[function].may_run_on(node):
                self.flag("hosts", demand, f"runs {function} on {node}, which is not one of its hosts")
            if node == demand.source and not rules.host_at_source:
                self.flag("host_at_source", demand, f"runs {function} on its own source {node}")
        for i, j in demand.precedences:
            if route.stages[i] > route.stages[j]:
                what = f"runs position {i} ({demand.chain[i]}) after position {j} ({demand.chain[j]})"
                self.flag("order", demand, what)
        for (one, node), (other, other_node) in combinations(placed, 2):
            if node == other_node and ((one, other) in demand.conflicts or (other, one) in demand.conflicts):
                self.flag("conflicts", demand, f"runs both {one} and {other} on {node}")

        latency = fsum(
            [self.arcs[arc].latency + self.nodes[arc[0]].delay for arc in pairwise(path) if arc in self.arcs]
            + [self.functions[function].delay_on(node) for function, node in placed]
        )
        if _exceeds(latency, demand.max_latency):
            what = f"takes {latency:.12g} ms, over its limit of {demand.max_latency:.12g}"
            self.flag("max_latency", demand, what, latency, demand.max_latency)
        self.terms["latency"].append(latency)
        self.terms["bandwidth"].append(demand.rate * (len(path) - 1))

    def uses(self, demand: Demand, route: Route) -> dict[Resource, float]:
        """What the route takes of each resource while it is active. Adds its utilisation."""
        taken: dict[Resource, float] = defaultdict(float)
        for tail, head in pairwise(route.path):
            taken["cpu", tail, ""] += demand.transit_cpu
            if arc := self.arcs.get((tail, head)):
                taken["arc", tail, head] += demand.rate
                if arc.capacity:
                    self.terms["utilisation"].append(demand.rate / arc.capacity)
        for function, stage in zip(demand.chain, route.stages, strict=True):
            node = self.nodes[route.path[stage]]
            cpu = demand.rate * self.functions[function].cpu_per_rate
            taken["pool", node.id, function] += demand.rate
            taken["cpu", node.id, ""] += cpu
            if node.cpu:
                self.terms["utilisation"].append(cpu / node.cpu)
        return taken

    def check_moments(self, served: list[tuple[Demand, dict[Resource, float]]]) -> None:
        """Loads rise only at arrivals, so look at each arrival, at the resources that the newcomers use."""
        held: dict[Resource, dict[str, float]] = defaultdict(dict)
        leaving: list[tuple[float, str, list[Resource]]] = []
        by_arrival = sorted(served, key=lambda entry: entry[0].arrival)
        for time, newcomers in groupby(by_arrival, key=lambda entry: entry[0].arrival):
            while leaving and leaving[0][0] <= time:
                _, name, resources = heappop(leaving)
                for resource in resources:
                    del held[resource][name]
            touched: dict[Resource, None] = {}
            for demand, taken in newcomers:
                heappush(leaving, (demand.departure, demand.id, list(taken)))
                for resource, amount in taken.items():
                    held[resource][demand.id] = amount
                    touched[resource] = None
            for resource in touched:
                for rule, place, what, amount, limit in self.levels(resource, held):
                    self.check_limit(rule, place, what, amount, limit, time)

    def levels(
        self, resource: Resource, held: dict[Resource, dict[str, float]]
    ) -> Iterator[tuple[str, Place, str, float, float | None]]:
        """Each limit that the resource counts towards, as rule, place, wording, amount and limit. Records peaks."""
        kind, node, other = resource
        load = fsum(held[resource].values())
        if kind == "arc":
            self.arc_loads[node, other] = max(load, self.arc_loads.get((node, other), 0))
            yield "capacity", (node, other), f"the load of arc {node} -> {other}", load, self.arcs[node, other].capacity
        elif kind == "cpu":
            self.cpu_loads[node] = max(load, self.cpu_loads.get(node, 0))
            yield "cpu", node, f"the cpu used on {node}", load, self.nodes[node].cpu
        else:
            function = self.functions[other]
            count = self.count(node, other, held)
            self.pool_loads[node, other] = max(load, self.pool_loads.get((node, other), 0))
            self.counts[node, other] = max(count, self.counts.get((node, other), 0))
            yield "max_per_node", (node, other), f"the count of {other} on {node}", count, function.max_per_node
            if (slots := self.nodes[node].slots) is not None:
                total = sum(self.count(node, name, held) for name in self.functions)
                yield "slots", node, f"the count of instances on {node}", total, slots
            if function.max_sites is not None:
                sites = sum(self.count(name, other, held) > 0 for name in self.nodes)
                yield "max_sites", other, f"the count of nodes that run {other}", sites, function.max_sites

    def count(self, node: str, function: str, held: dict[Resource, dict[str, float]]) -> int:
        load = fsum(held.get(("pool", node, function), {}).values())
        capacity = self.functions[function].capacity
        if load == 0:
            return 0
        return 1 if capacity is None else ceil(load / capacity * (1 - TOLERANCE))

    def check_limit(self, rule: str, place: Place, what: str, amount: float, limit: float | None, time: float) -> None:
        """Keep the worst moment of each overload."""
        worst = self.overloads.get((rule, place))
        if _exceeds(amount, limit) and (worst is None or _exceeds(amount, worst.amount)):
            when = f" at time {time:.12g}" if self.instance.online else ""
            message = f"{what} is {amount:.12g}{when}, over its limit of {limit:.12g}"
            self.overloads[rule, place] = Violation(rule, place, message, amount, limit, time)

    def report(self) -> Report:
        self.terms["install"] = [
            self.functions[function].install_cost_on(node) * count for (node, function), count in self.counts.items()
        ]
        self.terms["activation"] = [self.nodes[node].activation_cost for node in {node for node, _ in self.counts}]
        terms = {term: fsum(amounts) for term, amounts in self.terms.items()}
        violations = (*self.violations, *self.overloads.values())
        objective = fsum(
            weight * terms[term] for term, weight in zip(TERMS, self.instance.objective.weights, strict=True)
        )
        peaks = (self.arc_loads, self.counts, self.pool_loads, self.cpu_loads)
        return Report(violations, None if violations else objective, terms, *peaks)
