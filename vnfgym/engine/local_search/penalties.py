"""Putting routes on a plan and taking them off, and what that does to its energy.

The energy is the objective, less what opening sites has paid and with soft counts of instances, plus a charge on
every limit.
"""

from math import floor, inf

import numpy as np

from vnfgym.engine.arrays import ACTIVATION, INSTALL, NONE, REJECTED, REJECTION, SERVED, WAITING, Problem, Record
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.local_search.solution import WorkingSolution, cpu_limit, pool_limit, slot_limit
from vnfgym.engine.rules import instance_count
from vnfgym.engine.single_demand import arc_cost, function_at, use_cost

WAITING_OVERLOAD = 10.0  # in typical demands, for each that has no route


@inlined
def draw(plan: WorkingSolution) -> float:
    """A number in [0, 1), from the high bits of a linear congruential generator."""
    head = plan.header[0]
    head.random = head.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(head.random >> np.uint64(11)) / 2.0**53


@inlined
def draw_below(plan: WorkingSolution, count: int) -> int:
    return int(draw(plan) * count)


@inlined
def charge(limit: Record, amount: float) -> float:
    """The energy of adding an amount. Its slope rises from 0 at `foot` to `below` at the limit, jumps, and rises on."""
    after = limit.felt + amount - limit.limit
    if after <= limit.foot:
        return 0.0
    before = max(limit.foot, after - amount)
    low, high = min(0.0, before), min(0.0, after)
    energy = (high - low) * (limit.below + limit.relief * (high + low) / 2)
    low, high = max(0.0, before), max(0.0, after)
    return float(energy + (high - low) * (limit.below + limit.extra + limit.stiffness * (high + low) / 2))


@inlined
def soft_count(site: Record, load: float, steepness: float) -> float:
    """Instances, with the last one's step rounded off: a straight line at a steepness of 1, and the step at `inf`.

    In between, a nearly empty instance gains by emptying and a nearly full one costs little to fill.
    """
    filled = load * site.per_load * (1 - 1e-9)
    whole = float(floor(filled)) if filled < 2.0**52 else filled
    part = filled - whole
    count = whole + (part / (part + (1 - part) / steepness) if part > 0 else 0.0)
    return min(count, 1.0) if site.single else count


@inlined
def _change(plan: WorkingSolution, index: int, amount: float, felt: float) -> float:
    limit = plan.limits[index]
    was_exceeded = limit.load > limit.limit
    energy = charge(limit, felt) if felt > 0 else 0.0
    limit.load, limit.felt = limit.load + amount, limit.felt + felt
    if abs(limit.load) < 1e-12 * abs(amount):  # all that is left is rounding, which a limit of 0 must not see
        limit.load = 0.0
    plan.header[0].faults += int(limit.load > limit.limit) - int(was_exceeded)
    return -charge(limit, -felt) if felt < 0 else energy


@routine
def shift(problem: Problem, plan: WorkingSolution, index: int, sign: int) -> float:
    """Add a demand's outcome to the loads, or with a sign of -1 take it away. Returns the change in energy."""
    demand, head, outcome = problem.demands[index], plan.header[0], plan.routing.outcomes[index]
    rate = sign * demand.rate
    if outcome == WAITING:
        head.faults += sign
        return float(sign * 1e3 * problem.header.scale)
    if outcome == REJECTED:
        head.cost += problem.header.weights[REJECTION] * rate
        return float(problem.header.weights[REJECTION] * rate)
    linear, energy, node = 0.0, 0.0, demand.source
    for step in plan.routing.steps[index]:
        positions = step.positions
        while positions:
            function = function_at(problem, demand, positions)
            linear += use_cost(problem, demand, node, function)
            energy += _host(problem, plan, node, function, rate)
            positions &= positions - 1
        if step.arc == NONE:
            break
        linear += arc_cost(problem, demand, step.arc)
        energy += _change(plan, step.arc, rate, rate) + head.hop * rate
        if demand.transit_cpu:
            energy += _change(plan, cpu_limit(problem, node), sign * demand.transit_cpu, sign * demand.transit_cpu)
        node = problem.arcs[step.arc].head
    head.cost += sign * linear
    return energy + sign * linear


@inlined
def _host(problem: Problem, plan: WorkingSolution, node: int, function: int, rate: float) -> float:
    site, limits, index = plan.sites[node, function], problem.functions[function], pool_limit(problem, node, function)
    energy = _change(plan, index, rate, rate)
    site.users += 1 if rate > 0 else -1
    load = max(plan.limits[index].load, 1e-300) if site.users else 0.0
    count = min(instance_count(load, limits.capacity), limits.max_per_node)
    soft = soft_count(site, load, plan.header[0].steepness)
    energy += site.cost * (soft - site.soft)
    energy += _change(plan, slot_limit(problem, node), count - site.count, soft - site.soft)
    site.count, site.soft = count, soft
    cpu = rate * limits.cpu_per_rate
    if cpu:
        energy += _change(plan, cpu_limit(problem, node), cpu, cpu)
    return float(energy)


@routine
def recount(problem: Problem, plan: WorkingSolution) -> None:
    """Work out the loads afresh, without the rounding that taking routes away leaves. `cost` is then only linear."""
    plan.header[0].faults, plan.header[0].cost = 0, 0.0
    for limit in plan.limits:
        limit.load = limit.felt = 0.0
    for row in plan.sites:
        for site in row:
            site.users, site.count, site.soft = 0, 0.0, 0.0
    for index in range(problem.header.num_demands):
        shift(problem, plan, index, 1)


@routine
def resoften(problem: Problem, plan: WorkingSolution, steepness: float) -> None:
    plan.header[0].steepness = steepness
    for node in range(problem.header.num_nodes):
        slots = plan.limits[slot_limit(problem, node)]
        slots.felt = 0.0
        for function in range(problem.header.num_functions):
            site = plan.sites[node, function]
            if site.users:
                site.soft = soft_count(site, plan.limits[pool_limit(problem, node, function)].load, steepness)
                slots.felt += site.soft


@routine
def appraise(problem: Problem, plan: WorkingSolution) -> tuple[float, float, float]:
    """The objective as if the plan were valid; the same with soft counts and priced overloads; and the overload."""
    weights, cost = problem.header.weights, plan.header[0].cost
    estimate, overload = 0.0, 0.0
    for node in range(problem.header.num_nodes):
        active = False
        for function in range(problem.header.num_functions):
            site = plan.sites[node, function]
            active = active or site.users > 0
            cost += weights[INSTALL] * problem.pools[node, function].install_cost * site.count
            estimate += site.cost * (site.soft - site.count)
        cost += weights[ACTIVATION] * problem.nodes[node].activation_cost * active
    for function in range(problem.header.num_functions):
        sites = 0
        for node in range(problem.header.num_nodes):
            sites += plan.sites[node, function].users > 0
        overload += max(0.0, sites - problem.functions[function].max_sites)
    for limit in plan.limits:
        if limit.limit < inf:
            overload += max(0.0, limit.load - limit.limit) / limit.grain
            estimate += limit.price * max(-3 * limit.grain, limit.felt - limit.limit)
    for outcome in plan.routing.outcomes:
        overload += WAITING_OVERLOAD * (outcome == WAITING)
    return max(0.0, cost), cost + estimate, overload


@routine
def list_limits(problem: Problem, plan: WorkingSolution, index: int) -> int:
    """Put the pools that a demand uses, and the other limits that exist, in `plan.touched`. Returns their number."""
    if plan.routing.outcomes[index] != SERVED:
        return 0
    demand, count = problem.demands[index], 0
    node = demand.source
    for step in plan.routing.steps[index]:
        positions = step.positions
        if positions:
            count = _listed(plan, count, slot_limit(problem, node))
        if positions or demand.transit_cpu:
            count = _listed(plan, count, cpu_limit(problem, node))
        while positions:
            plan.touched[count] = pool_limit(problem, node, function_at(problem, demand, positions))
            count, positions = count + 1, positions & (positions - 1)
        if step.arc == NONE:
            break
        count, node = _listed(plan, count, step.arc), problem.arcs[step.arc].head
    return count


@inlined
def _listed(plan: WorkingSolution, count: int, index: int) -> int:
    plan.touched[count] = index
    return count + int(plan.limits[index].limit < inf)


@inlined
def is_exceeded(plan: WorkingSolution, index: int) -> bool:
    return bool(plan.limits[index].felt > plan.limits[index].limit)
