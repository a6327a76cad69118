"""Trying a change of the open sites by rerouting only the demands that it touches, and undoing it if it does not pay.

A *site* is a function on a node, and routes may use only the open ones. A *trial* reroutes the users of the sites that
the caller has closed, and offers the sites that it has opened to other demands. No price changes meanwhile, so the
change in *energy* (the objective plus the penalties on overloads) measures the move. The energy leaves out the fixed
costs of the sites in use, which the caller adds.

The old routes are saved in a `TrialLog`. A trial may have several stages, and ends with `end_trial`.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, IntArray
from vnfgym.engine.bits import without_lowest_bit
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.local_search.penalties import change_loads
from vnfgym.engine.local_search.repair import evaluate_and_keep_best, must_move
from vnfgym.engine.local_search.rerouting import reroute
from vnfgym.engine.local_search.solution import LABELS_TO_FIND, WorkingSolution
from vnfgym.engine.local_search.windows import list_open_nodes
from vnfgym.engine.model import Problem, first_function, problem_at
from vnfgym.engine.route_table import RouteTable
from vnfgym.engine.routes import SERVED, STEP, WAITING, copy_route, first_node
from vnfgym.engine.routing.dispatch import TableRouters
from vnfgym.engine.state import State, state_at


class TrialLog(NamedTuple):
    """The routes that a trial has replaced, in the order in which it first touched them."""

    size: IntArray  # (1,)
    demands: IntArray  # (demands,) the index of each route's demand
    routes: RouteTable
    is_saved: BoolArray  # (demands,)


class TrialStage(NamedTuple):
    """What one call of `run_trial` does."""

    ceiling: float
    """The stage fails as soon as the users of closed sites have added this much energy."""
    offers: IntArray
    """The demands that are offered the sites marked `on_trial`, in this order."""
    patience: int
    """The offers end after this many in a row have been declined."""
    most_takers: int
    """And after this many have been taken."""
    passes: int
    """How often every touched demand is rerouted again at the end. More judges a move better, and takes longer."""


def new_trial_log(num_demands: int, width: int) -> TrialLog:
    routes = RouteTable(np.zeros(num_demands, np.int8), np.zeros((num_demands, width), STEP))
    return TrialLog(np.zeros(1, np.int64), np.zeros(num_demands, np.int64), routes, np.zeros(num_demands, bool))


@kernel
def run_trial(
    problems: Problem, states: State, routers: TableRouters, solution: WorkingSolution, log: TrialLog, stage: TrialStage
) -> float:
    """Reroute for the sites as they are now. Returns the change in energy, or `inf` if the stage has failed."""
    problem = problem_at(problems, 0)  # the arrays are a batch of one
    state = state_at(states, 0)
    header = solution.header[0]
    outcomes = solution.routes.outcomes
    header.temperature = 0.0
    list_open_nodes(problem, solution)
    has_closed_site_in_use = False
    for row in solution.sites:
        for site in row:
            has_closed_site_in_use |= site.users > 0 and not site.open

    # One loop makes all three kinds of turn, so that the router is compiled into it only once.
    num_evictions = problem.header.num_demands if has_closed_site_in_use else 0
    first_revisit = num_evictions + len(stage.offers)
    energy = 0.0
    declined = 0
    taken = 0
    turn = -1
    while turn + 1 < first_revisit + stage.passes * log.size[0]:
        turn += 1
        is_eviction = turn < num_evictions
        is_offer = num_evictions <= turn < first_revisit
        if is_eviction:
            index = solution.order[turn]
            if outcomes[index] != SERVED or not must_move(problem, solution, index):
                continue
        elif is_offer:
            index = stage.offers[turn - num_evictions]
            if declined >= stage.patience or taken >= stage.most_takers:
                turn = first_revisit - 1
                continue
        else:
            index = log.demands[(turn - first_revisit) % log.size[0]]

        is_first_touch = not log.is_saved[index]
        if is_first_touch:
            _save(solution, log, index)
        change = change_loads(problem, solution, index, -1)
        if is_eviction:
            outcomes[index] = WAITING
        header.effort_to_find = 0 if solution.uses_windows[index] else LABELS_TO_FIND  # that would be slow
        change += reroute(problem, state, routers, solution, index, NONE)
        header.effort_to_find = LABELS_TO_FIND

        if is_offer and _uses_site_on_trial(problem, solution, index):
            declined = 0
            taken += 1
        elif is_offer:
            declined += 1
            if is_first_touch:  # whatever else it has gained is no merit of the move
                _restore_last(problem, solution, log)
                change = 0.0
        energy += change
        if solution.stop[0] or (is_eviction and (outcomes[index] == WAITING or energy > stage.ceiling)):
            return inf
    return energy


@kernel
def end_trial(problems: Problem, solution: WorkingSolution, log: TrialLog, keeps: bool) -> tuple[float, float, float]:
    """Keep the trial's routes or put the old ones back. Returns the cost, the estimate and the overload."""
    problem = problem_at(problems, 0)
    while log.size[0] and not keeps:
        _restore_last(problem, solution, log)
    for index in log.demands[: log.size[0]]:
        log.is_saved[index] = False
    log.size[0] = 0
    return evaluate_and_keep_best(problem, solution)


@inlined
def _save(solution: WorkingSolution, log: TrialLog, index: int) -> None:
    row = log.size[0]
    log.size[0] += 1
    log.demands[row] = index
    log.is_saved[index] = True
    log.routes.outcomes[row] = solution.routes.outcomes[index]
    copy_route(solution.routes.steps[index], log.routes.steps[row])


@inlined
def _restore_last(problem: Problem, solution: WorkingSolution, log: TrialLog) -> None:
    log.size[0] -= 1
    row = log.size[0]
    index = log.demands[row]
    log.is_saved[index] = False
    change_loads(problem, solution, index, -1)
    solution.routes.outcomes[index] = log.routes.outcomes[row]
    copy_route(log.routes.steps[row], solution.routes.steps[index])
    change_loads(problem, solution, index, 1)


@inlined
def _uses_site_on_trial(problem: Problem, solution: WorkingSolution, index: int) -> bool:
    if solution.routes.outcomes[index] != SERVED:
        return False
    demand = problem.demands[index]
    node = first_node(demand, solution.routes.steps[index])
    for step in solution.routes.steps[index]:
        positions = step.positions
        while positions:
            if solution.sites[node, first_function(problem, demand, positions)].on_trial:
                return True
            positions = without_lowest_bit(positions)
        if step.arc == NONE:
            break
        node = problem.arcs[step.arc].head
    return False
