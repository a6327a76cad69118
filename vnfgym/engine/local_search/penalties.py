"""The local search's energy, and how putting a route on the loads, or taking it off, changes that energy.

The energy is the objective plus a penalty on each resource, as in an augmented Lagrangian. It differs from the
objective in two more ways. It counts function instances by `soft_count`. And it leaves out the costs that are fixed
once a *site* (a function on a node) is open: the node's activation, and the instance of a site that never needs a
second.

A *resource* is a capacity that demands share: an arc, a node resource such as cpu, a node's *slots* (room for
instances), or a *pool* (the rate that one site processes). Its `smoothed_load` is its load, except that slots add up
soft counts. Overloads are measured in *typical demands*: multiples of the resource's `typical_amount`. A demand's
*outcome* is that it is served, is rejected, or waits for a route. Sets of chain positions are bit masks. `index` is a
demand's index, except in `_change_resource`.
"""

from math import floor, inf

from vnfgym.engine.arrays import NONE, Record
from vnfgym.engine.bits import without_lowest_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.local_search.idle_time import cost_of_idle_time
from vnfgym.engine.local_search.solution import WorkingSolution
from vnfgym.engine.model import Problem, first_function
from vnfgym.engine.objective import ACTIVATION, INSTALL, REJECTION, RUNNING, route_cost
from vnfgym.engine.resources import (
    CROSSING,
    POOL_LOAD,
    PROCESSING,
    list_uses,
    node_resource,
    pool_resource,
    slots_resource,
    transit_need,
)
from vnfgym.engine.routes import REJECTED, SERVED, WAITING, first_node
from vnfgym.engine.rules import instance_count

WAITING_OVERLOAD = 10.0  # a demand with no route counts as an overload of this many typical demands
_WAITING_ENERGY = 1e3  # and as this much energy, in units of `header.scale`, an estimate of the objective
_MOST_CREDITED_ROOM = 3  # the spare room of a resource that an estimate gives credit for, in typical demands


@inlined
def penalty(resource: Record, amount: float) -> float:
    """Return the energy of adding an amount to a resource: the integral of a marginal price that rises with the load.

    Measure the load as its excess over the limit. The marginal price is 0 up to `ramp_start`, which is below the limit.
    It then rises with the slope `ramp_slope`, and reaches `price_at_limit` at the limit. There it jumps by
    `price_jump`, and rises on with the slope `stiffness`. `repair.py` derives all five from the resource's `price`.

    The amount must not be negative.
    """
    after = resource.smoothed_load + amount - resource.limit
    if after <= resource.ramp_start:
        return 0.0
    before = max(resource.ramp_start, after - amount)
    low = min(0.0, before)
    high = min(0.0, after)
    below_limit = (high - low) * (resource.price_at_limit + resource.ramp_slope * (high + low) / 2)
    low = max(0.0, before)
    high = max(0.0, after)
    above_limit = (high - low) * (resource.price_at_limit + resource.price_jump + resource.stiffness * (high + low) / 2)
    return float(below_limit + above_limit)


@inlined
def soft_count(site: Record, load: float, steepness: float) -> float:
    """Return the instances that a load needs, with the step to the last one smoothed.

    A last instance that is filled to the share p counts as p / (p + (1 - p) / steepness). So a half-full one counts as
    1/2 at a steepness of 1, as 2/3 at 2, and as 1 at `inf`. At a steepness above 1 the curve is concave, so moving load
    from a nearly empty instance to a nearly full one lowers the energy.
    """
    filled = load * site.instances_per_load * (1 - 1e-9)  # so that rounding cannot start another instance
    count = float(floor(filled)) if filled < 2.0**52 else filled  # a larger float is whole already
    part = filled - count
    if part > 0:
        count += part / (part + (1 - part) / steepness)
    return min(count, 1.0) if site.single else count  # a single site never needs a second


@inlined
def is_overloaded(solution: WorkingSolution, resource: int) -> bool:
    return bool(solution.resources[resource].smoothed_load > solution.resources[resource].limit)


@routine
def change_loads(problem: Problem, solution: WorkingSolution, index: int, sign: int) -> float:
    """Add a demand's outcome to the loads, or with a sign of -1 take it off. Returns the change in energy."""
    demand = problem.demands[index]
    header = solution.header[0]
    outcome = solution.routes.outcomes[index]
    if outcome == WAITING:
        header.violations += sign  # this counts the waiting demands and the overloaded resources
        return float(sign * _WAITING_ENERGY * problem.header.scale)
    if outcome == REJECTED:
        cost: float = problem.header.weights[REJECTION] * (sign * demand.value)
        header.route_cost += cost
        return cost

    route = solution.routes.steps[index]
    # A use is an amount that the route takes from a resource. Each POOL_LOAD is followed by the PROCESSING uses, which
    # are the node resources that the same function needs.
    count = list_uses(problem, demand, route, float(sign), solution.uses)
    # A function's pool and its processing are added up first. Keep this order of the sum: rounding decides whether a
    # move that changes nothing is kept, so another order would change the search's results for a given seed.
    energy = 0.0
    subtotal = 0.0
    for use in solution.uses[:count]:
        if use.activity != PROCESSING:
            energy += subtotal
            subtotal = 0.0
        subtotal += _change_resource(solution, use.resource, use.amount, use.amount)  # not slots, so not smoothed
        if use.activity == POOL_LOAD:
            install_energy, slots_energy = _update_site(problem, solution, use, sign)
            subtotal = subtotal + install_energy + slots_energy
        elif use.activity == CROSSING:
            subtotal += header.hop_price * use.amount  # a small charge that keeps routes short
    cost = sign * route_cost(problem, demand, route)
    header.route_cost += cost
    return energy + subtotal + cost


@inlined
def _change_resource(solution: WorkingSolution, index: int, amount: float, smoothed_amount: float) -> float:
    """Change one resource's load by an amount of either sign. Returns the change in its penalty."""
    resource = solution.resources[index]
    was_overloaded = resource.load > resource.limit
    energy = penalty(resource, smoothed_amount) if smoothed_amount > 0 else 0.0
    resource.load += amount
    resource.smoothed_load += smoothed_amount
    if abs(resource.load) < 1e-12 * abs(amount):  # all that is left is rounding, which a limit of 0 must not see
        resource.load = 0.0
    solution.header[0].violations += int(resource.load > resource.limit) - int(was_overloaded)
    # Taking an amount off saves what adding it back to the new load would cost.
    return -penalty(resource, -smoothed_amount) if smoothed_amount < 0 else energy


@inlined
def _update_site(problem: Problem, solution: WorkingSolution, use: Record, sign: int) -> tuple[float, float]:
    """Count a site's instances after its pool's load has changed.

    Returns the change in their install cost, and the change in the penalties on the slots and resources that they take.
    """
    site = solution.sites[use.node, use.function]
    function = problem.functions[use.function]
    site.users += sign  # the number of chain positions that run on it
    # A site with a user needs an instance, even if rounding has left its load at 0.
    load = max(solution.resources[use.resource].load, 1e-300) if site.users else 0.0
    # Any load beyond that of `max_per_node` instances overloads the pool.
    count = min(instance_count(load, function.capacity), function.max_per_node) if site.users else 0.0
    soft = soft_count(site, load, solution.header[0].steepness)
    install_energy = site.cost * (soft - site.soft_count)  # `cost` is for one instance, and 0 if opening pays for it
    slots_energy = _change_resource(
        solution, slots_resource(problem, use.node), count - site.count, soft - site.soft_count
    )
    if problem.header.has_instance_needs and count != site.count:
        for kind in range(problem.header.num_node_resources):
            amount = (count - site.count) * problem.instance_needs[use.function, kind]
            slots_energy += _change_resource(solution, node_resource(problem, use.node, kind), amount, amount)
    site.count = count
    site.soft_count = soft
    return install_energy, slots_energy


@routine
def recompute_loads(problem: Problem, solution: WorkingSolution) -> None:
    """Work out the loads afresh from the routes, without the rounding errors that taking routes off has left."""
    solution.header[0].violations = 0
    solution.header[0].route_cost = 0.0
    for resource in solution.resources:
        resource.load = 0.0
        resource.smoothed_load = 0.0
    for row in solution.sites:
        for site in row:
            site.users = 0
            site.count = 0.0
            site.soft_count = 0.0
    for index in range(problem.header.num_demands):
        change_loads(problem, solution, index, 1)


@inlined
def set_steepness(problem: Problem, solution: WorkingSolution, steepness: float) -> None:
    """Change the steepness of the soft counts, and work them out again."""
    solution.header[0].steepness = steepness
    for node in range(problem.header.num_nodes):
        slots = solution.resources[slots_resource(problem, node)]
        slots.smoothed_load = 0.0
        for function in range(problem.header.num_functions):
            site = solution.sites[node, function]
            if site.users:
                load = solution.resources[pool_resource(problem, node, function)].load
                site.soft_count = soft_count(site, load, steepness)
                slots.smoothed_load += site.soft_count


@routine
def evaluate(problem: Problem, solution: WorkingSolution) -> tuple[float, float, float]:
    """Return the solution's cost, estimate and overload.

    The cost is the objective, as if the solution were valid. The estimate predicts the cost after a full repair on the
    same open sites. It uses soft counts, and charges each resource's excess at its `price` for a unit of load. It
    credits spare room at the same price, up to `_MOST_CREDITED_ROOM` typical demands.

    The overload is in typical demands, and is 0 for a valid solution. It also counts 1 for each site that a function
    uses beyond its `max_sites`, and `WAITING_OVERLOAD` for each demand that waits.
    """
    weights = problem.header.weights
    cost = solution.header[0].route_cost  # the sum of the demands' own costs, rejections included
    correction = 0.0  # the estimate minus the cost
    for node in range(problem.header.num_nodes):
        is_active = False
        for function in range(problem.header.num_functions):
            site = solution.sites[node, function]
            is_active = is_active or site.users > 0
            cost += weights[INSTALL] * problem.pools[node, function].install_cost * site.count
            correction += site.cost * (site.soft_count - site.count)
        if is_active:
            cost += weights[ACTIVATION] * problem.nodes[node].activation_cost

    if weights[RUNNING] and problem.header.first_departure < problem.header.horizon:
        cost -= cost_of_idle_time(problem, solution)

    overload = 0.0
    for function in range(problem.header.num_functions):
        sites_in_use = 0
        for node in range(problem.header.num_nodes):
            if solution.sites[node, function].users > 0:
                sites_in_use += 1
        overload += max(0.0, sites_in_use - problem.functions[function].max_sites)
    for resource in solution.resources:
        if resource.limit < inf:
            overload += max(0.0, resource.load - resource.limit) / resource.typical_amount
            excess = resource.smoothed_load - resource.limit
            correction += resource.price * max(-_MOST_CREDITED_ROOM * resource.typical_amount, excess)
    for outcome in solution.routes.outcomes:
        if outcome == WAITING:
            overload += WAITING_OVERLOAD
    return max(0.0, cost), cost + correction, overload


@routine
def list_touched(problem: Problem, solution: WorkingSolution, index: int) -> int:
    """List in `solution.touched` the resources over which a demand competes with others, and return their number.

    They are its pools; and, where they have a limit, its arcs and the slots and node resources of its nodes.
    Moves pick from this list at random, so a resource that the route meets twice is listed twice. The array was
    allocated with room for the longest route and chain.
    """
    if solution.routes.outcomes[index] != SERVED:
        return 0
    demand = problem.demands[index]
    node = first_node(demand, solution.routes.steps[index])
    count = 0
    for step in solution.routes.steps[index]:
        positions = step.positions
        if positions:
            count = _append_if_limited(solution, count, slots_resource(problem, node))
        for kind in range(problem.header.num_node_resources):
            if positions or transit_need(problem, demand, kind):  # the latter is what leaving a node takes
                count = _append_if_limited(solution, count, node_resource(problem, node, kind))
        while positions:
            solution.touched[count] = pool_resource(problem, node, first_function(problem, demand, positions))
            count += 1
            positions = without_lowest_bit(positions)
        if step.arc == NONE:
            break
        count = _append_if_limited(solution, count, problem.arcs[step.arc].resource)
        node = problem.arcs[step.arc].head
    return count


@inlined
def _append_if_limited(solution: WorkingSolution, count: int, resource: int) -> int:
    solution.touched[count] = resource
    return count + 1 if solution.resources[resource].limit < inf else count
