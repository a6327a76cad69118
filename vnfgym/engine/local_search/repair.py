"""Negotiating congestion, in rounds. Each limit has a price that rises while it is exceeded and decays while it has
room, and each round reroutes demands at those prices.

Over a repair the heat falls and counts of instances go from soft to whole, which packs the last instance of each pool.
"""

from math import inf, log
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, SERVED, WAITING, Problem, Scratch, State, problem_at, state_at
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.local_search.operators import eject, place, ruin_and_recreate
from vnfgym.engine.local_search.penalties import (
    appraise,
    draw,
    draw_below,
    is_exceeded,
    list_limits,
    recount,
    resoften,
    shift,
)
from vnfgym.engine.local_search.solution import WorkingSolution, pool_limit
from vnfgym.engine.routing.host_trie import HostSequenceTrie
from vnfgym.engine.single_demand import CostTable, copy_route, function_at


class RepairParams(NamedTuple):
    """How to repair. A pair is the value in the first round and in the last, with geometric steps between."""

    rounds: int
    until_valid: bool = False
    heat: tuple[float, float] = (0.0, 0.0)
    steepness: tuple[float, float] = (inf, inf)
    kink: tuple[float, float] = (0.5, 0.5)  # the part of a price that is waived below the limit, and added above it
    crowded_share: float = 0.5  # of the demands on an exceeded limit, those rerouted in a round
    calm_share: float = 1 / 12  # likewise of the others
    ejections: float = 0.0  # in a round, for each demand
    ruins: float = 0.0
    latitude: float = 0.0  # the mean overload, in typical demands, that an ejection may add
    floor: float = 0.02  # scales each limit's own floor
    stiffness: float = 0.1
    relief: float = 0.0  # of the stiffness, below the limit
    rise: tuple[float, float] = (0.2, 0.2)
    decay: float = 0.25  # of the rise
    effort: int = 400
    jump: float = 0.3
    ceiling: float = 1e6  # over its floor; when a price passes it, all shrink in proportion


class RepairResult(NamedTuple):
    cost: float  # the objective, as if the plan were valid
    estimate: float  # the objective that its sites promise, once loads are packed
    overload: float  # in typical demands; 0 if it is valid
    least_overload: float  # in any round


@kernel
def repair(
    problems: Problem,
    states: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    schedule: RepairParams,
) -> tuple[float, float, float, float]:
    """Lift the routes that use a closed site or pass the region, then negotiate. Returns the fields of a `Result`."""
    problem, state, head = problem_at(problems, 0), state_at(states, 0), plan.header[0]
    for index in range(problem.header.num_demands):
        if plan.routing.outcomes[index] == SERVED and _is_evicted(problem, plan, index):
            plan.routing.outcomes[index] = WAITING
    head.effort = schedule.effort
    _set_charges(plan, schedule, schedule.kink[0])
    recount(problem, plan)
    cost, estimate, overload = _keep_if_best(problem, plan)
    least_overload, total = overload, 0.0
    for turn in range(schedule.rounds):
        if plan.stop[0] or (schedule.until_valid and not head.faults):
            break
        progress = turn / (schedule.rounds - 1) if schedule.rounds > 1 else 0.0
        head.heat = _between(schedule.heat, progress)
        resoften(problem, plan, _between(schedule.steepness, progress))
        _set_charges(plan, schedule, _between(schedule.kink, progress))
        _sweep(problem, state, scratch, board, atlas, plan, schedule)
        _recombine(problem, state, scratch, board, atlas, plan, schedule)
        cost, promise, overload = _keep_if_best(problem, plan)
        total += turn + 1  # later rounds count for more, since the prices have had time to settle
        estimate += (promise - estimate) * (turn + 1) / total
        least_overload = min(least_overload, overload)
        _move_prices(plan, schedule, _between(schedule.rise, progress))
    return cost, estimate, overload, least_overload


@inlined
def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] if ends[0] == ends[1] else float(ends[0] * (ends[1] / ends[0]) ** progress)


@inlined
def _is_evicted(problem: Problem, plan: WorkingSolution, index: int) -> bool:
    demand = problem.demands[index]
    node, evicted = demand.source, False
    for step in plan.routing.steps[index]:
        positions, evicted = step.positions, evicted or plan.region[node]
        while positions:
            evicted = evicted or not plan.sites[node, function_at(problem, demand, positions)].open
            positions &= positions - 1
        if step.arc == NONE:
            break
        node = problem.arcs[step.arc].head
    return bool(evicted)


@routine
def _sweep(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    schedule: RepairParams,
) -> None:
    """Route the demands that wait, and reroute a share of the others. Then shuffle them for the next round."""
    for index in plan.order:
        if plan.stop[0] or (schedule.until_valid and not plan.header[0].faults):
            break
        chance = draw(plan) if plan.routing.outcomes[index] != WAITING else -1.0
        chosen = chance < schedule.calm_share
        if not chosen and chance < schedule.crowded_share:
            for limit in plan.touched[: list_limits(problem, plan, index)]:
                chosen = chosen or is_exceeded(plan, limit)
        if chosen:
            shift(problem, plan, index, -1)
            place(problem, state, scratch, board, atlas, plan, index, NONE)
    for last in range(problem.header.num_demands - 1, 0, -1):
        other = draw_below(plan, last + 1)
        plan.order[last], plan.order[other] = plan.order[other], plan.order[last]


@routine
def _recombine(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    plan: WorkingSolution,
    schedule: RepairParams,
) -> None:
    """Moves of several demands at once, each from an exceeded limit or from a pool."""
    rate = schedule.ejections + schedule.ruins
    for _ in range(int(rate * problem.header.num_demands + draw(plan))):
        if plan.stop[0] or (schedule.until_valid and not plan.header[0].faults):
            break
        limit = _trouble_spot(problem, plan, schedule.until_valid or draw(plan) < 0.5)
        if limit != NONE and draw(plan) * rate < schedule.ejections:
            allowance = -schedule.latitude * log(1 - draw(plan)) * _stake(problem, plan, limit)
            eject(problem, state, scratch, board, atlas, plan, limit, allowance)
        elif limit != NONE:
            ruin_and_recreate(problem, state, scratch, board, atlas, plan, limit, 2 + draw_below(plan, 4))


@inlined
def _stake(problem: Problem, plan: WorkingSolution, index: int) -> float:
    """The energy of a typical demand too many on a limit."""
    limit, pool = plan.limits[index], index - pool_limit(problem, 0, 0)
    if pool < 0 or limit.limit < inf:
        return float(limit.grain * (limit.below + limit.extra))
    site = plan.sites[pool // problem.header.num_functions, pool % problem.header.num_functions]
    return float(limit.grain * site.per_load * plan.header[0].instance_cost)


@inlined
def _trouble_spot(problem: Problem, plan: WorkingSolution, exceeded_first: bool) -> int:
    chosen, seen = NONE, 0
    for limit in range(len(plan.limits) if exceeded_first else 0):
        if is_exceeded(plan, limit):
            seen += 1
            chosen = limit if draw(plan) * seen < 1 else chosen
    if chosen != NONE:
        return chosen
    for _ in range(4 * problem.header.num_nodes * (problem.header.num_functions > 0)):
        node, function = draw_below(plan, problem.header.num_nodes), draw_below(plan, problem.header.num_functions)
        if plan.sites[node, function].users:
            return pool_limit(problem, node, function)
    return draw_below(plan, problem.header.num_arcs) if problem.header.num_arcs else NONE


@routine
def _keep_if_best(problem: Problem, plan: WorkingSolution) -> tuple[float, float, float]:
    cost, estimate, overload = appraise(problem, plan)
    if overload == 0 and cost < plan.header[0].best * (1 - 1e-9):
        recount(problem, plan)
        cost, estimate, overload = appraise(problem, plan)
        if overload == 0 and cost < plan.header[0].best:
            plan.header[0].best = cost
            for index in range(problem.header.num_demands):
                plan.best.outcomes[index] = plan.routing.outcomes[index]
                copy_route(plan.routing.steps[index], plan.best.steps[index])
    return cost, estimate, overload


@inlined
def _set_charges(plan: WorkingSolution, schedule: RepairParams, kink: float) -> None:
    for limit in plan.limits:
        level = limit.price + schedule.floor * limit.floor
        limit.below, limit.extra = limit.price * max(0.0, 1 - kink), kink * (limit.price + level)
        limit.stiffness = schedule.stiffness * level / limit.grain
        limit.relief = schedule.relief * limit.stiffness
        limit.foot = -limit.below / (limit.relief + 1e-300) if limit.below else 0.0


@inlined
def _move_prices(plan: WorkingSolution, schedule: RepairParams, rise: float) -> None:
    highest = schedule.ceiling
    for limit in plan.limits:
        excess = (limit.felt - limit.limit) / limit.grain
        if excess > 0:
            limit.price += rise * min(3.0, schedule.jump + excess / 3) * (limit.price + schedule.floor * limit.floor)
        elif limit.price > 0:
            limit.price *= 1 - rise * schedule.decay * min(3.0, schedule.jump - excess / 3)
        highest = max(highest, limit.price / limit.floor)
    for limit in plan.limits[: len(plan.limits) if highest > schedule.ceiling else 0]:
        limit.price *= schedule.ceiling / highest
