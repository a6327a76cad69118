"""The checker: it lists the rules that a solution breaks, and computes the solution's objective from its routes.

Every solver and environment is judged by it, so it is plain Python that shares no code with them. It first checks each
route alone (path, hosts, order, latency). It then checks the limits that routes share, whenever demands arrive.
`docs/reference/problem.md` states every rule, and `Objective` in `parts.py` defines each term of the objective.

A *pool* is all the running copies, or *function instances*, of one function on one node. They share their load, so
there are ceil(load / the function's capacity) of them. A demand is *active* from its arrival until its departure. A
route has a `path` of nodes, and a *stage* for each position of the chain: position i runs on `path[stages[i]]`.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from heapq import heappop, heappush
from itertools import combinations, groupby, pairwise
from math import ceil, fsum
from typing import NamedTuple

from vnfgym.problem.amounts import chain_rates, hop_rates, position_needs
from vnfgym.problem.errors import InputError
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import TERMS, Demand, Function, Node
from vnfgym.problem.running_cost import Stay, busy_time, instance_time
from vnfgym.problem.solution import Route, Solution

TOLERANCE = 1e-9
"""The relative excess that every limit allows, so that three rates of 0.1 fit in a capacity of 0.3."""

Place = str | tuple[str, str]
"""Where a rule is broken: the id of a demand, node or function, an arc (tail, head), a pool (node, function), or
(node, the name of a resource)."""

Resource = tuple[str, str, str]
"""Something that routes share: ("arc", tail, head), ("pool", node, function) or ("node", node, resource name)."""


@dataclass(frozen=True)
class Violation:
    """One broken rule.

    Attributes:
        rule: The rule's name, such as "capacity" or "order".
        place: The id of a demand, node or function, an arc (tail, head), (node, function) or (node, resource).
        message: What is wrong, in words.
        amount: The value that is over the limit, if the rule has one.
        limit: The value that the rule allows.
        time: When the excess was greatest, for a limit that demands share.
    """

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
    """What the checker found. Loads and counts are peaks over time.

    Attributes:
        violations: Every broken rule.
        objective: The weighted sum of the terms, or `None` if the solution is not valid.
        terms: The unweighted value of each term of the objective. An instance of version 1 has no `running`.
        arc_loads: The rate on each used arc, by (tail, head). Both arcs of a shared link have the sum of the two.
        counts: The number of function instances, by (node, function).
        pool_loads: The rate that those instances process, by (node, function).
        cpu_loads: The cpu used, by node.
        resource_loads: The amount used, by (node, resource name). It includes "cpu".
        revenue: What the served demands ask for, times their durations: the node resources of each position, and the
            rates between consecutive positions.
        cost: What they take: the same node resources, and the rate of each hop between the first and last position.
    """

    violations: tuple[Violation, ...]
    objective: float | None
    terms: dict[str, float]
    arc_loads: dict[tuple[str, str], float]
    counts: dict[tuple[str, str], int]
    pool_loads: dict[tuple[str, str], float]
    cpu_loads: dict[str, float]
    resource_loads: dict[tuple[str, str], float] = field(default_factory=dict)
    revenue: float = 0.0
    cost: float = 0.0

    @property
    def revenue_over_cost(self) -> float | None:
        """The ratio of the two, or `None` if the cost is 0."""
        return self.revenue / self.cost if self.cost else None

    @property
    def valid(self) -> bool:
        """Whether the solution breaks no rule."""
        return not self.violations


def check(instance: Instance, solution: Solution) -> Report:
    """List every rule that the solution breaks, and work out its objective from its routes.

    Args:
        instance: The problem.
        solution: The answer to check. Only its routes are read.

    Returns:
        A report with the violations, the objective and the loads. An invalid solution raises no error: see
        `Report.valid`.

    Raises:
        InputError: If the arguments are not an `Instance` and a `Solution`.
    """
    if not isinstance(instance, Instance) or not isinstance(solution, Solution):
        raise InputError(
            f"check takes an Instance and a Solution, not {type(instance).__name__} and {type(solution).__name__}"
        )
    return _Checker(instance).run(solution.routes or {})


def _exceeds(amount: float, limit: float | None) -> bool:
    return limit is not None and amount > limit * (1 + TOLERANCE)


class _Amounts(NamedTuple):
    """What a demand carries and needs along its route."""

    rates: Sequence[float]  # into each position, and then out of the last
    carried: list[float]  # on each hop
    needs: list[dict[str, float]]  # of each position, by the name of the resource


class _ServedDemand(NamedTuple):
    demand: Demand
    usage: dict[Resource, float]  # what its route takes from each resource while it is active


class _Checker:
    """Checks one solution, and collects the violations, cost terms and peak loads for its report."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.nodes = {node.id: node for node in instance.nodes}
        self.arcs = {(arc.source, arc.target): arc for arc in instance.arcs}  # by (tail, head)
        self.functions = {function.id: function for function in instance.functions}
        # The two arcs of a shared link count as the one that runs as the link is listed.
        shared = [(link.source, link.target) for link in instance.links if link.shared]
        self.counted_as = {(target, source): (source, target) for source, target in shared}
        self.functions_with_instance_needs = [function for function in instance.functions if function.per_instance]

        self.violations: list[Violation] = []  # of the rules on single demands
        self.overloads: dict[tuple[str, Place], Violation] = {}  # the worst one for each rule and place
        self.summands: dict[str, list[float]] = {term: [] for term in TERMS}  # of each term of the objective
        self.revenues: list[float] = []
        self.costs: list[float] = []
        # What each active demand, by its id, holds of each resource.
        self.held: dict[Resource, dict[str, float]] = defaultdict(dict)

        # Peaks over time, as in `Report`.
        self.arc_loads: dict[tuple[str, str], float] = {}
        self.counts: dict[tuple[str, str], int] = {}
        self.pool_loads: dict[tuple[str, str], float] = {}
        self.resource_loads: dict[tuple[str, str], float] = {}

    def run(self, routes: dict[str, Route | None]) -> Report:
        demand_ids = {demand.id for demand in self.instance.demands}
        for name in routes:
            if name not in demand_ids:
                self.violations.append(Violation("demand", name, f"the instance has no demand {name}"))

        served = []
        for demand in self.instance.demands:
            route = routes.get(demand.id)
            if route is None:
                self.summands["rejection"].append(demand.worth)
                if demand.id not in routes:
                    self.flag("unserved", demand, "has no route")
                elif self.instance.objective.rejection is None:
                    self.flag("unserved", demand, "is rejected, but rejection has no price")
            elif self.check_well_formed(demand, route):
                self.check_path(demand, route)
                self.check_placement(demand, route)
                self.check_latency(demand, route)
                amounts = self.amounts(demand, route)
                self.add_traffic_terms(demand, route, amounts)
                self.add_revenue_and_cost(demand, route, amounts)
                served.append(_ServedDemand(demand, self.usage(demand, route, amounts)))
        self.check_shared_limits(served)
        self.add_running_costs(served)
        return self.report()

    # The rules on one route

    def flag(
        self, rule: str, demand: Demand, fault: str, amount: float | None = None, limit: float | None = None
    ) -> None:
        """Record that a demand breaks a rule. `fault` completes the sentence "demand d0 ...".

        If the rule is about a number, `amount` is the route's value and `limit` is the value allowed.
        """
        self.violations.append(Violation(rule, demand.id, f"demand {demand.id} {fault}", amount, limit))

    def check_well_formed(self, demand: Demand, route: Route) -> bool:
        """Flag nodes and stages that do not exist. Return whether all exist, which the other checks need."""
        violations_before = len(self.violations)
        if not route.path:
            self.flag("path", demand, "has an empty path")
        for node in dict.fromkeys(route.path):
            if node not in self.nodes:
                self.flag("path", demand, f"visits {node}, which is not a node")
        if len(route.stages) != len(demand.chain):
            fault = f"has {len(route.stages)} stages for a chain of {len(demand.chain)}"
            self.flag("stages", demand, fault, len(route.stages), len(demand.chain))
        for position, stage in enumerate(route.stages):
            if not 0 <= stage < len(route.path):
                self.flag("stages", demand, f"runs position {position} at index {stage}, which is off its path")
        return len(self.violations) == violations_before

    def check_path(self, demand: Demand, route: Route) -> None:
        """Check that the path leads from source to target over arcs, and repeats no node if it must be simple."""
        path = route.path
        source = path[0] if demand.source is None else demand.source
        target = path[-1] if demand.target is None else demand.target
        if (path[0], path[-1]) != (source, target):
            self.flag("path", demand, f"runs from {path[0]} to {path[-1]}, not {source} to {target}")
        if demand.source is None and route.stages[0] != 0:
            self.flag("stages", demand, "has no source, so its path must start where its first function runs")
        if demand.target is None and route.stages[-1] != len(path) - 1:
            self.flag("stages", demand, "has no target, so its path must end where its last function runs")
        for tail, head in pairwise(path):
            if (tail, head) not in self.arcs:
                self.flag("path", demand, f"goes from {tail} to {head}, which is not an arc")
        if self.instance.rules.paths == "simple":
            for node, visits in Counter(path).items():
                if visits > 1:
                    self.flag("simple", demand, f"visits {node} {visits} times on a simple path", visits, 1)

    def check_placement(self, demand: Demand, route: Route) -> None:
        """Check that the functions run on allowed nodes, in an allowed order, and apart where they conflict."""
        placement = _placement(demand, route)
        for function, node in dict.fromkeys(placement):
            if not self.functions[function].may_run_on(node):
                self.flag("hosts", demand, f"runs {function} on {node}, which is not one of its hosts")
            if node == demand.source and not self.instance.rules.host_at_source:
                self.flag("host_at_source", demand, f"runs {function} on its own source {node}")
        for i, j in demand.precedences:  # position i must run no later than position j
            if route.stages[i] > route.stages[j]:
                fault = f"runs position {i} ({demand.chain[i]}) after position {j} ({demand.chain[j]})"
                self.flag("order", demand, fault)
        for (first, first_node), (second, second_node) in combinations(placement, 2):
            conflict = (first, second) in demand.conflicts or (second, first) in demand.conflicts
            if conflict and first_node == second_node:
                self.flag("conflicts", demand, f"runs both {first} and {second} on {first_node}")

    def check_latency(self, demand: Demand, route: Route) -> None:
        """Check the route's end-to-end latency against its limit, and add it to the latency term."""
        hop_delays = [
            self.arcs[tail, head].latency + self.nodes[tail].delay
            for tail, head in pairwise(route.path)
            if (tail, head) in self.arcs  # `check_path` has flagged any other hop
        ]
        function_delays = [self.functions[function].delay_on(node) for function, node in _placement(demand, route)]
        latency = fsum(hop_delays + function_delays)
        if _exceeds(latency, demand.max_latency):
            # Twelve digits show an excess just beyond the tolerance, but hide the noise of rounding.
            fault = f"takes {latency:.12g} ms, over its limit of {demand.max_latency:.12g}"
            self.flag("max_latency", demand, fault, latency, demand.max_latency)
        self.summands["latency"].append(latency)

    def amounts(self, demand: Demand, route: Route) -> _Amounts:
        rates = chain_rates(demand, self.functions)
        needs = [
            position_needs(demand, position, self.functions[function], rates[position])
            for position, function in enumerate(demand.chain)
        ]
        return _Amounts(rates, hop_rates(rates, route.stages, len(route.path) - 1), needs)

    def add_traffic_terms(self, demand: Demand, route: Route, amounts: _Amounts) -> None:
        """Add the route's part of the bandwidth and utilisation terms.

        Bandwidth is each hop's rate times its link's cost. Utilisation is the sum of the shares that the route takes of
        its arcs' capacities, and that its positions take of their nodes' resources.
        """
        bandwidths = []
        for ends, rate in zip(pairwise(route.path), amounts.carried, strict=True):
            arc = self.arcs.get(ends)
            bandwidths.append(rate if arc is None else rate * arc.cost)
            if arc is not None and arc.capacity:
                self.summands["utilisation"].append(rate / arc.capacity)
        self.summands["bandwidth"].append(fsum(bandwidths))
        for stage, needs in zip(route.stages, amounts.needs, strict=True):
            for name, amount in needs.items():
                if amount and (limit := self.nodes[route.path[stage]].limit_of(name)):
                    self.summands["utilisation"].append(amount / limit)

    def add_revenue_and_cost(self, demand: Demand, route: Route, amounts: _Amounts) -> None:
        if demand.chain:
            duration = demand.duration or 1
            on_nodes = sum(sum(needs.values()) for needs in amounts.needs)
            self.revenues.append(duration * (on_nodes + sum(amounts.rates[1:-1])))
            self.costs.append(duration * (on_nodes + sum(amounts.carried[min(route.stages) : max(route.stages)])))

    def usage(self, demand: Demand, route: Route, amounts: _Amounts) -> dict[Resource, float]:
        """Return what the route takes from each resource while the demand is active. Instances take more."""
        usage: dict[Resource, float] = defaultdict(float)
        for ends, rate in zip(pairwise(route.path), amounts.carried, strict=True):
            usage["node", ends[0], "cpu"] += demand.transit_cpu  # for forwarding the traffic
            if ends in self.arcs:
                tail, head = self.counted_as.get(ends, ends)
                usage["arc", tail, head] += rate
        for position, (function, node) in enumerate(_placement(demand, route)):
            usage["pool", node, function] += amounts.rates[position]
            for name, amount in amounts.needs[position].items():
                usage["node", node, name] += amount
            for name in self.functions[function].per_instance:
                usage["node", node, name] += 0.0  # so that the resource is checked when the demand arrives
        return usage

    # The limits that routes share

    def check_shared_limits(self, served: list[_ServedDemand]) -> None:
        """Replay the arrivals and departures, and check the limits after each time's arrivals.

        Loads rise only at arrivals, so it is enough to look then, and only at the resources that those demands use.
        """
        departures: list[tuple[float, str, list[Resource]]] = []  # a heap of (time, demand id, resources to free)
        by_arrival = sorted(served, key=lambda entry: entry.demand.arrival)
        for time, arriving in groupby(by_arrival, key=lambda entry: entry.demand.arrival):
            while departures and departures[0][0] <= time:
                _, demand_id, resources = heappop(departures)
                for resource in resources:
                    del self.held[resource][demand_id]

            touched: dict[Resource, None] = {}  # a set that keeps its order
            for demand, usage in arriving:
                heappush(departures, (demand.departure, demand.id, list(usage)))
                for resource, amount in usage.items():
                    self.held[resource][demand.id] = amount
                    touched[resource] = None

            for resource in touched:
                self.check_resource(resource, time)

    def check_resource(self, resource: Resource, time: float) -> None:
        """Update the resource's peak load, and check each limit that the resource counts towards."""
        load = fsum(self.held[resource].values())
        match resource:
            case ("arc", tail, head):
                arc = (tail, head)
                self.arc_loads[arc] = max(load, self.arc_loads.get(arc, 0))
                subject = f"the load of arc {tail} -> {head}"
                if self.arcs[arc].shared:
                    self.arc_loads[head, tail] = self.arc_loads[arc]
                    subject = f"the load of link {tail} - {head}, in both directions,"
                self.check_limit("capacity", arc, subject, load, self.arcs[arc].capacity, time)
            case ("node", node, name):
                for each in self.functions_with_instance_needs:
                    load += each.per_instance.get(name, 0) * self.instance_count(node, each.id)
                self.resource_loads[node, name] = max(load, self.resource_loads.get((node, name), 0))
                rule, place = ("cpu", node) if name == "cpu" else ("resources", (node, name))
                self.check_limit(rule, place, f"the {name} used on {node}", load, self.nodes[node].limit_of(name), time)
            case ("pool", node, function):
                self.check_pool(node, function, load, time)

    def check_pool(self, node: str, function: str, load: float, time: float) -> None:
        """Update a pool's peaks, and check three limits on counts.

        `max_per_node` limits the pool's instances, `slots` all the instances on the node, and `max_sites` the nodes
        that run the function.
        """
        pool = (node, function)
        count = self.instance_count(node, function)
        self.pool_loads[pool] = max(load, self.pool_loads.get(pool, 0))
        self.counts[pool] = max(count, self.counts.get(pool, 0))

        max_per_node = self.functions[function].max_per_node
        self.check_limit("max_per_node", pool, f"the count of {function} on {node}", count, max_per_node, time)

        slots = self.nodes[node].slots
        if slots is not None:
            total = sum(self.instance_count(node, name) for name in self.functions)
            self.check_limit("slots", node, f"the count of instances on {node}", total, slots, time)

        max_sites = self.functions[function].max_sites
        if max_sites is not None:
            sites = [name for name in self.nodes if self.instance_count(name, function) > 0]
            self.check_limit(
                "max_sites", function, f"the count of nodes that run {function}", len(sites), max_sites, time
            )

    def instance_count(self, node: str, function: str) -> int:
        """Return the number of instances of the function that the node needs for its current load."""
        loads = self.held.get(("pool", node, function))
        return _count_in_use(fsum(loads.values()), self.functions[function].capacity) if loads else 0

    def check_limit(
        self, rule: str, place: Place, subject: str, amount: float, limit: float | None, time: float
    ) -> None:
        """Record an overload, unless the same rule was already broken as badly at the same place.

        `subject` is what the amount measures, as the violation's message words it.
        """
        if not _exceeds(amount, limit):
            return
        worst = self.overloads.get((rule, place))
        if worst is None or _exceeds(amount, worst.amount):
            when = f" at time {time:.12g}" if self.instance.online else ""  # online: demands arrive over time
            message = f"{subject} is {amount:.12g}{when}, over its limit of {limit:.12g}"
            self.overloads[rule, place] = Violation(rule, place, message, amount, limit, time)

    def add_running_costs(self, served: list[_ServedDemand]) -> None:
        """Add what each node and each pool costs for the time that it runs, up to the instance's horizon."""
        parts: list[Node | Function] = [*self.instance.nodes, *self.instance.functions]
        if not any(part.running_cost for part in parts):
            return
        stays_by_pool: dict[tuple[str, str], list[Stay]] = defaultdict(list)
        stays_by_node: dict[str, list[Stay]] = defaultdict(list)
        for demand, usage in served:
            end = min(demand.departure, self.instance.horizon)
            for (kind, node, function), load in usage.items():
                if kind == "pool" and demand.arrival < end:
                    stays_by_pool[node, function].append(Stay(demand.arrival, end, load))
                    stays_by_node[node].append(Stay(demand.arrival, end, load))
        for node, stays in stays_by_node.items():
            self.summands["running"].append(self.nodes[node].running_cost * busy_time(stays))
        for (_, name), stays in stays_by_pool.items():
            count_for = partial(_count_in_use, capacity=self.functions[name].capacity)
            self.summands["running"].append(self.functions[name].running_cost * instance_time(stays, count_for))

    def report(self) -> Report:
        """Add the terms that depend on the peak instance counts, and sum up."""
        self.summands["install"] = [
            self.functions[function].install_cost_on(node) * count for (node, function), count in self.counts.items()
        ]
        active_nodes = {node for node, _ in self.counts}  # a node counts if it ever ran a function
        self.summands["activation"] = [self.nodes[node].activation_cost for node in active_nodes]

        terms = {term: fsum(summands) for term, summands in self.summands.items()}
        objective = fsum(weight * terms[term] for term, weight in self.instance.objective.weight_by_term.items())
        if self.instance.version == 1:
            del terms["running"]
        violations = (*self.violations, *self.overloads.values())
        return Report(
            violations=violations,
            objective=None if violations else objective,
            terms=terms,
            arc_loads=self.arc_loads,
            counts=self.counts,
            pool_loads=self.pool_loads,
            cpu_loads={node: load for (node, name), load in self.resource_loads.items() if name == "cpu"},
            resource_loads=self.resource_loads,
            revenue=fsum(self.revenues),
            cost=fsum(self.costs),
        )


def _count_in_use(load: float, capacity: float | None) -> int:
    """Return the number of instances of a function that is in use. That is at least 1, even at a load of 0."""
    if capacity is None:
        return 1
    return max(1, ceil(load / capacity * (1 - TOLERANCE)))  # so that a rounding error does not add an instance


def _placement(demand: Demand, route: Route) -> list[tuple[str, str]]:
    """Return (function, node that runs it) for each position of the demand's chain."""
    return [(function, route.path[stage]) for function, stage in zip(demand.chain, route.stages, strict=True)]
