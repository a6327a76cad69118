"""`path-tour` in the worker process: one integer program after another."""

import time
from collections.abc import Sequence
from math import inf

from vnfgym.problem import Demand, Instance, Route, Solution

from ..exact.back_ends import optimise
from ..exact.controls import Controls, partial_deadline
from ..exact.linear import Values
from ..exact.tables import Tables
from ..exact.worker_jobs import ResultCallback
from .augmented import Held, Minimised, PathTours

_SECONDS_BETWEEN_NEWS = 0.25


def serve_batches(instance: Instance, size: int, minimise: Minimised, controls: Controls, tell: ResultCallback) -> None:
    """Where rejection has a price it tells of its routes as it goes, with the remaining requests rejected."""
    tables, requests = Tables(instance), sorted(instance.demands, key=lambda demand: demand.arrival)
    routes: dict[str, Route | None] = dict.fromkeys(demand.id for demand in instance.demands)
    held, started, told, unproven = list[Held](), time.perf_counter(), time.time(), 0

    def tell_so_far(decided: int) -> None:
        if decided == len(requests) or instance.objective.rejection is not None:
            tell(Solution(routes=routes))
        facts = {
            "routing_seconds": round(time.perf_counter() - started, 6),
            "unproven": unproven + len(requests) - decided,
        }
        tell(facts)

    for first in range(0, len(requests), size):
        batch: Sequence[Demand] = requests[first : first + size]
        held = [each for each in held if each.demand.departure > batch[0].arrival]
        tours, is_whole = PathTours(instance, tables, batch, held, minimise), size >= len(requests)

        def hear(values: Values, tours: PathTours = tours, is_whole: bool = is_whole) -> None:
            if is_whole:
                tell(Solution(routes=tours.routes(values)))

        # One request may take all the time, but a hard batch must leave some for the others.
        share = 1.0 if size == 1 else min(1.0, 2 * size / (len(requests) - first))
        deadline = partial_deadline(share, controls.deadline)
        on_bound = tell if is_whole and minimise == "objective" else lambda _: None
        on_bound(0.0)
        solved = optimise(tours.model, {}, controls._replace(deadline=deadline), hear, on_bound)
        if solved.values is None and instance.objective.rejection is None:
            if solved.bound == inf:
                tell({"reason": _does_not_fit(batch)})
            return
        unproven += len(batch) * (solved.objective > solved.bound * (1 + 1e-6) + 1e-9)
        routes.update({} if solved.values is None else tours.routes(solved.values))
        held += [tours.held(demand, route) for demand in batch if (route := routes[demand.id])]
        if first + size < len(requests) and time.time() > told + _SECONDS_BETWEEN_NEWS:
            tell_so_far(first + size)
            told = time.time()
    tell_so_far(len(requests))


def _does_not_fit(batch: Sequence[Demand]) -> str:
    if len(batch) == 1:
        return f"no route was left for demand {batch[0].id}"
    return f"the batch of demands {batch[0].id} to {batch[-1].id} does not fit"
