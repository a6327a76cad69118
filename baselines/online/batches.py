"""The main loop of the method `path-tour`: decide the requests in order of arrival, one batch to an integer program.

A *request* is a demand that arrives and later departs. The integer program (`augmented.py`) gives each request of a
batch a route, or rejects it, on the capacity that earlier requests have left. A route of `None` is a rejection.

The loop runs in a worker process, which may be ended at any time, so it reports what it has decided as it goes. Its
`callback` sends the main process a `Solution`, a float that is a lower bound, or a dict of entries for the answer's
`meta`. `controls` has the solver's settings, such as its deadline.

`optimise` solves a model, here with an empty `hint`, which means no solution to start from. It returns the variables'
`values` in its best solution, that solution's `objective`, and a lower `bound`.
"""

import time
from collections.abc import Sequence
from math import inf

from vnfgym.problem import Demand, Instance, Route, Solution

from ..exact.back_ends import Solved, optimise
from ..exact.controls import Controls, partial_deadline
from ..exact.linear import Values
from ..exact.tables import Tables
from ..exact.worker_jobs import ResultCallback
from .augmented import Minimised, PathTourModel, Reservation

_SECONDS_BETWEEN_REPORTS = 0.25
# An equal share is the remaining time divided by the number of batches left. A batch may take this many such shares.
_MOST_EQUAL_SHARES = 2
# A batch counts as solved to optimality if its objective is within these of its bound.
_RELATIVE_GAP = 1e-6
_ABSOLUTE_GAP = 1e-9


def serve_batches(
    instance: Instance, batch_size: int, minimise: Minimised, controls: Controls, callback: ResultCallback
) -> None:
    """Decide all the requests, and pass the solution and the entries of its `meta` to `callback`.

    Where rejection is allowed, partial solutions are reported too, with the undecided requests rejected. Where it is
    not, the loop ends at the first batch for which no routes are found. `minimise` names the objective of each batch:
    the instance's own, the delay, or the utilisation.
    """
    tables = Tables(instance)  # the network as arrays, which all the batches share
    requests = sorted(instance.demands, key=lambda demand: demand.arrival)
    may_reject = instance.objective.rejection is not None
    routes: dict[str, Route | None] = dict.fromkeys(demand.id for demand in instance.demands)
    reservations: list[Reservation] = []  # the capacity that is held by each served request that has not departed
    num_unproven = 0  # the decided requests whose batch was not solved to optimality
    started = time.perf_counter()
    last_report = time.time()

    def report(num_undecided: int) -> None:
        if num_undecided == 0 or may_reject:
            callback(Solution(routes=routes))
        seconds = round(time.perf_counter() - started, 6)
        # "unproven" counts the requests whose decision is not proven to be the best for their batch.
        callback({"routing_seconds": seconds, "unproven": num_unproven + num_undecided})

    for first in range(0, len(requests), batch_size):
        batch = requests[first : first + batch_size]
        reservations = [held for held in reservations if held.demand.departure > batch[0].arrival]
        tours = PathTourModel(instance, tables, batch, reservations, minimise)  # the batch's integer program
        share_of_time_left = _time_share(batch_size, num_undecided=len(requests) - first)
        deadline = partial_deadline(share_of_time_left, controls.deadline)
        batch_controls = controls._replace(deadline=deadline)
        if len(batch) == len(requests):
            solved = _solve_whole_instance(tours, minimise, batch_controls, callback)
        else:
            solved = optimise(tours.model, hint={}, controls=batch_controls)

        # Without values the solver has found no solution, and the batch stays rejected if that is allowed.
        if solved.values is not None:
            routes.update(tours.routes(solved.values))
        elif not may_reject:
            if solved.bound == inf:  # the batch is proven infeasible; otherwise time may just have run out
                callback({"reason": _why_infeasible(batch)})
            return
        if solved.objective > solved.bound * (1 + _RELATIVE_GAP) + _ABSOLUTE_GAP:
            num_unproven += len(batch)
        for demand in batch:
            route = routes[demand.id]
            if route is not None:
                reservations.append(tours.reservation(demand, route))

        num_undecided = len(requests) - first - len(batch)
        if num_undecided > 0 and time.time() > last_report + _SECONDS_BETWEEN_REPORTS:
            report(num_undecided)
            last_report = time.time()
    report(num_undecided=0)


def _time_share(batch_size: int, num_undecided: int) -> float:
    """Return the share of the remaining time that a batch may take.

    A single request has no limit of its own. A larger batch can be hard, and must leave time for the later ones.
    """
    if batch_size == 1:
        return 1.0
    return min(1.0, _MOST_EQUAL_SHARES * batch_size / num_undecided)


def _solve_whole_instance(
    tours: PathTourModel, minimise: Minimised, controls: Controls, callback: ResultCallback
) -> Solved:
    """Solve a model that has every request. Each of its solutions is one of the instance, and is reported at once."""

    def report_routes(values: Values) -> None:
        callback(Solution(routes=tours.routes(values)))

    if minimise != "objective":  # the model's bounds say nothing about the instance's objective
        return optimise(tours.model, hint={}, controls=controls, on_values=report_routes)
    callback(0.0)  # the first lower bound, since no cost is negative
    return optimise(tours.model, hint={}, controls=controls, on_values=report_routes, on_bound=callback)


def _why_infeasible(batch: Sequence[Demand]) -> str:
    if len(batch) == 1:
        return f"no route was left for demand {batch[0].id}"
    return f"the batch of demands {batch[0].id} to {batch[-1].id} does not fit"
