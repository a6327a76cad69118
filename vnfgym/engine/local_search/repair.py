"""Repair an overloaded solution by negotiated congestion, as in PathFinder (McMurchie and Ebeling, 1995).

Every capacity has a price. Each round reroutes some demands at the current prices, then raises the price of every
overloaded capacity and lowers the others. Demands with good alternatives leave first.

A repair can also anneal. Function instances are counted by a *soft count*, which rises gradually with their load. From
round to round the noise on the prices falls, and the soft counts grow steeper, towards whole numbers of instances. That
pushes load out of instances that are nearly empty.

The *energy* is the objective plus a penalty on each capacity, or *resource*. A *site* is a function on a node, which
routes may use only while it is open, and its *pool* is the resource of its instances. A *typical demand* of a resource
is the mean amount that one demand takes. A demand *waits* while it has no route.

A resource's `price` is for one unit, and starts at 0. Its `base_price` is fixed, and is in the objective's scale.
"""

from math import inf, log
from typing import NamedTuple

from vnfgym.engine.arrays import NONE
from vnfgym.engine.bits import without_lowest_bit
from vnfgym.engine.jit import inlined, kernel, routine, spliced
from vnfgym.engine.local_search.operators import ejection_chain, ruin_and_recreate
from vnfgym.engine.local_search.penalties import (
    change_loads,
    evaluate,
    is_overloaded,
    list_touched,
    recompute_loads,
    set_steepness,
)
from vnfgym.engine.local_search.rerouting import reroute
from vnfgym.engine.local_search.solution import WorkingSolution, draw_below, draw_uniform
from vnfgym.engine.local_search.windows import list_open_nodes
from vnfgym.engine.model import Problem, first_function, problem_at
from vnfgym.engine.resources import pool_resource
from vnfgym.engine.routes import SERVED, WAITING, copy_route, first_node
from vnfgym.engine.routing.dispatch import TableRouters
from vnfgym.engine.state import State, state_at

_SMALLEST_RUIN, _RUIN_SIZES = 2, 4  # a ruin-and-recreate move reroutes from 2 to 5 demands together
_CHANCE_OF_OVERLOAD_FIRST = 0.5  # that a move starts from an overloaded resource, unless `until_valid` makes all do so
_EXCESS_PER_STEP = 3  # the overload or spare room, in typical demands, that makes a price step one unit larger
_LARGEST_STEP = 3.0  # in those units


class RepairParams(NamedTuple):
    """How to repair. A pair is the value in the first round and in the last, with geometric steps between."""

    rounds: int
    """The most rounds. With 0 the loads and the result are only brought up to date."""
    until_valid: bool = False
    """Whether to stop as soon as the solution is valid."""
    temperature: tuple[float, float] = (0.0, 0.0)
    """The noise on the prices, as a part of them. More explores more, and ends further from a local optimum."""
    steepness: tuple[float, float] = (inf, inf)
    """Of the soft counts of instances. 1 charges for just the capacity in use, and `inf` for whole instances."""
    kink: tuple[float, float] = (0.5, 0.5)
    """A unit pays 1 - kink times the price just below the limit, and about 1 + kink times it just above."""
    overloaded_share: float = 0.5
    """The share of the demands on an overloaded resource that a round reroutes."""
    other_share: float = 1 / 12
    """The share of the other demands that a round reroutes."""
    ejection_rate: float = 0.0
    """Ejection chains in a round, per demand: one demand moves, then one that it crowds, and so on.

    More fills limits more exactly, and makes a round slower.
    """
    ruin_rate: float = 0.0
    """Ruin-and-recreate moves in a round, per demand: a few related demands are removed together, then rerouted.

    More finds tighter packings, and makes a round slower.
    """
    ejection_allowance: float = 0.0
    """How much energy an ejection chain may add and still be kept. More accepts worse moves.

    The unit is the energy of an overload of one typical demand. Each chain draws its own allowance, with this mean.
    """
    base_price_scale: float = 0.02
    """Scales `base_price`. The product gives an overload a penalty, and a first rise, while `price` is still 0."""
    stiffness: float = 0.1
    """The part by which the marginal price rises with each typical demand of overload. More spreads overloads out."""
    ramp: float = 0.0
    """The same slope below the limit, as a part of the stiffness. More makes a resource with much room cheaper."""
    price_rise: tuple[float, float] = (0.2, 0.2)
    """The fraction by which an overloaded resource's price rises in a round, to be multiplied by its *step*.

    The step is `least_step`, plus 1 for every `_EXCESS_PER_STEP` of overload or spare room, up to `_LARGEST_STEP`.
    """
    price_decay: float = 0.25
    """How fast the price of a resource with room falls, as a part of `price_rise`."""
    least_step: float = 0.3
    """The step of a price whose resource is only just overloaded, or only just has room."""
    price_ceiling: float = 1e6
    """The highest price, in base prices. When one passes it, all prices shrink in proportion."""
    effort: int = 400
    """The labels (partial routes) that the router may make to improve on a demand's route."""


class RepairResult(NamedTuple):
    cost: float  # the objective, as if the solution were valid
    estimate: float  # predicts the objective after a full repair on these open sites; a weighted mean over the rounds
    overload: float  # in typical demands; 0 if the solution is valid
    least_overload: float  # of any round


@kernel
def repair(
    problems: Problem, states: State, routers: TableRouters, solution: WorkingSolution, params: RepairParams
) -> tuple[float, float, float, float]:
    """Remove the routes that use a closed site or pass a node marked in `solution.region`, then negotiate.

    Returns the fields of a `RepairResult`. The best valid routes of any round are kept in `solution.best`.
    `states` and `routers` serve only to find single routes; the loads are in `solution`.
    """
    problem = problem_at(problems, 0)  # the arrays are a batch of one
    state = state_at(states, 0)
    for index in range(problem.header.num_demands):
        if solution.routes.outcomes[index] == SERVED and must_move(problem, solution, index):
            solution.routes.outcomes[index] = WAITING  # `recompute_loads` below then leaves its route out
    solution.header[0].effort = params.effort
    list_open_nodes(problem, solution)
    _shape_penalties(solution, params, params.kink[0])
    recompute_loads(problem, solution)
    cost, estimate, overload = evaluate_and_keep_best(problem, solution)
    least_overload = overload
    total_weight = 0.0

    for round_number in range(params.rounds):
        if _should_stop(solution, params):
            break
        progress = round_number / (params.rounds - 1) if params.rounds > 1 else 0.0
        solution.header[0].temperature = _interpolate(params.temperature, progress)
        set_steepness(problem, solution, _interpolate(params.steepness, progress))
        _shape_penalties(solution, params, _interpolate(params.kink, progress))
        _reroute_demands(problem, state, routers, solution, params)
        _make_compound_moves(problem, state, routers, solution, params)

        cost, round_estimate, overload = evaluate_and_keep_best(problem, solution)
        weight = round_number + 1  # later rounds count for more, since the prices have had time to settle
        total_weight += weight
        estimate += (round_estimate - estimate) * weight / total_weight
        least_overload = min(least_overload, overload)
        _update_prices(solution, params, _interpolate(params.price_rise, progress))
    return cost, estimate, overload, least_overload


@inlined
def _should_stop(solution: WorkingSolution, params: RepairParams) -> bool:
    # Another thread may set `stop`. `violations` counts the overloaded resources and the demands that wait.
    return bool(solution.stop[0] or (params.until_valid and solution.header[0].violations == 0))


@inlined
def _interpolate(ends: tuple[float, float], progress: float) -> float:
    first, last = ends
    return first if first == last else float(first * (last / first) ** progress)


@inlined
def must_move(problem: Problem, solution: WorkingSolution, index: int) -> bool:
    """Return whether a demand's route passes a node marked in `solution.region`, or uses a closed site."""
    demand = problem.demands[index]
    node = first_node(demand, solution.routes.steps[index])
    for step in solution.routes.steps[index]:
        if solution.region[node]:
            return True
        positions = step.positions
        while positions:
            if not solution.sites[node, first_function(problem, demand, positions)].open:
                return True
            positions = without_lowest_bit(positions)
        if step.arc == NONE:
            break
        node = problem.arcs[step.arc].head
    return False


@spliced
def _reroute_demands(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, params: RepairParams
) -> None:
    """Route the demands that wait, and reroute a share of the others. Then shuffle them all for the next round."""
    order = solution.order
    for index in order:
        if _should_stop(solution, params):
            break
        if _is_chosen(problem, solution, params, index):
            change_loads(problem, solution, index, -1)  # take it off
            reroute(problem, state, routers, solution, index, NONE)  # with no resource banned
    for last in range(problem.header.num_demands - 1, 0, -1):
        other = draw_below(solution, last + 1)
        order[last], order[other] = order[other], order[last]


@inlined
def _is_chosen(problem: Problem, solution: WorkingSolution, params: RepairParams, index: int) -> bool:
    """Draw whether a demand is rerouted in this round."""
    if solution.routes.outcomes[index] == WAITING:
        return True
    chance = draw_uniform(solution)
    is_chosen = chance < params.other_share
    if not is_chosen and chance < params.overloaded_share:
        for resource in solution.touched[: list_touched(problem, solution, index)]:  # those that its route competes for
            is_chosen = is_chosen or is_overloaded(solution, resource)
    return is_chosen


@spliced
def _make_compound_moves(
    problem: Problem, state: State, routers: TableRouters, solution: WorkingSolution, params: RepairParams
) -> None:
    """Make a round's ejection chains and ruin-and-recreate moves, in a random mix."""
    move_rate = params.ejection_rate + params.ruin_rate
    num_moves = int(move_rate * problem.header.num_demands + draw_uniform(solution))  # rounded at random
    for _ in range(num_moves):
        if _should_stop(solution, params):
            break
        prefers_overload = params.until_valid or draw_uniform(solution) < _CHANCE_OF_OVERLOAD_FIRST
        resource = _random_overloaded_resource(solution) if prefers_overload else NONE
        if resource == NONE:
            resource = _random_pool_or_arc(problem, solution)
        if resource == NONE:
            continue
        if draw_uniform(solution) * move_rate < params.ejection_rate:
            overload = -params.ejection_allowance * log(1 - draw_uniform(solution))  # exponentially distributed
            allowance = overload * _energy_of_one_too_many(problem, solution, resource)
            ejection_chain(problem, state, routers, solution, resource, allowance)
        else:
            size = _SMALLEST_RUIN + draw_below(solution, _RUIN_SIZES)
            ruin_and_recreate(problem, state, routers, solution, resource, size)


@inlined
def _energy_of_one_too_many(problem: Problem, solution: WorkingSolution, index: int) -> float:
    """Return about the energy of overloading a resource by a typical demand, at the price just above its limit.

    A pool with no limit cannot be overloaded. There it is the mean cost of the instances that a demand fills.
    """
    resource = solution.resources[index]
    pool = index - pool_resource(problem, 0, 0)  # pools are the last resources, node by node; negative for any other
    if pool < 0 or resource.limit < inf:
        return float(resource.typical_amount * (resource.price_at_limit + resource.price_jump))
    node, function = divmod(pool, problem.header.num_functions)
    instances = resource.typical_amount * solution.sites[node, function].instances_per_load
    return float(instances * solution.header[0].instance_cost)


@inlined
def _random_overloaded_resource(solution: WorkingSolution) -> int:
    """Return one by reservoir sampling, or NONE if no resource is overloaded."""
    chosen = NONE
    num_overloaded = 0
    for resource in range(len(solution.resources)):
        if is_overloaded(solution, resource):
            num_overloaded += 1
            if draw_uniform(solution) * num_overloaded < 1:
                chosen = resource
    return chosen


@inlined
def _random_pool_or_arc(problem: Problem, solution: WorkingSolution) -> int:
    """Return a random pool that is in use. If some tries find none, return a random arc, or NONE if there is none."""
    if problem.header.num_functions > 0:
        for _ in range(4 * problem.header.num_nodes):
            node = draw_below(solution, problem.header.num_nodes)
            function = draw_below(solution, problem.header.num_functions)
            if solution.sites[node, function].users:  # the number of chain positions that run there
                return pool_resource(problem, node, function)
    return draw_below(solution, problem.header.num_arcs) if problem.header.num_arcs else NONE


@routine
def evaluate_and_keep_best(problem: Problem, solution: WorkingSolution) -> tuple[float, float, float]:
    """Return this round's cost, estimate and overload, as in `RepairResult`. Keep valid, better routes in `best`."""
    header = solution.header[0]
    cost, estimate, overload = evaluate(problem, solution)
    if overload == 0 and cost < header.best_cost * (1 - 1e-9):  # better by more than rounding
        recompute_loads(problem, solution)  # so that rounding cannot pass off an overload as valid
        cost, estimate, overload = evaluate(problem, solution)
        if overload == 0 and cost < header.best_cost:
            header.best_cost = cost
            for index in range(problem.header.num_demands):
                solution.best.outcomes[index] = solution.routes.outcomes[index]
                copy_route(solution.routes.steps[index], solution.best.steps[index])
    return cost, estimate, overload


@inlined
def _shape_penalties(solution: WorkingSolution, params: RepairParams, kink: float) -> None:
    """Work out the shape of each resource's penalty from its price.

    The marginal price is 0 until the excess load is `ramp_start`, which is not above 0. It rises with `ramp_slope` to
    `price_at_limit`, jumps there by `price_jump`, and rises on with the slope `stiffness`.
    """
    for resource in solution.resources:
        level = resource.price + params.base_price_scale * resource.base_price  # above 0 even while the price is 0
        resource.price_at_limit = resource.price * max(0.0, 1 - kink)
        resource.price_jump = kink * (resource.price + level)
        resource.stiffness = params.stiffness * level / resource.typical_amount
        resource.ramp_slope = params.ramp * resource.stiffness
        resource.ramp_start = 0.0
        if resource.price_at_limit:
            # With no slope, the tiny term makes the ramp endless, so the price below the limit is constant.
            resource.ramp_start = -resource.price_at_limit / (resource.ramp_slope + 1e-300)


@inlined
def _update_prices(solution: WorkingSolution, params: RepairParams, rise: float) -> None:
    """Raise the price of each overloaded resource and lower the others, by steps that grow with the excess or room."""
    highest = params.price_ceiling
    for resource in solution.resources:
        # `smoothed_load` is the load, except that for a node's slots it is the sum of the soft counts there.
        excess = (resource.smoothed_load - resource.limit) / resource.typical_amount
        step = min(_LARGEST_STEP, params.least_step + abs(excess) / _EXCESS_PER_STEP)
        if excess > 0:
            resource.price += rise * step * (resource.price + params.base_price_scale * resource.base_price)
        elif resource.price > 0:
            resource.price *= 1 - rise * params.price_decay * step
        highest = max(highest, resource.price / resource.base_price)
    if highest > params.price_ceiling:
        for resource in solution.resources:
            resource.price *= params.price_ceiling / highest
