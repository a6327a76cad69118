"""Negotiated congestion over time: a solution for a whole trace, which knows every request in advance.

Requests may overload a resource for a fine, which rises from sweep to sweep. A toll builds up where an overload
stays. Several times near the end, limits become walls in a copy, and whatever no longer fits is rejected.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from math import inf

import numpy as np

from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.dispatch import all_have_additive_cost
from vnfgym.engine.routing.layered_branching import new_layered_router
from vnfgym.engine.whole_trace import TraceSolution, reroute_requests
from vnfgym.problem import Route

from .hindsight_bound import Timetable

_MOST_BRANCHES = 16
_FIRST_FINE, _LAST_FINE = 0.3, 2.0  # for overloading throughout a mean stay, in what the rate is worth
_SHORTEST_STAY = 20  # moments; a shorter one counts as this, or the fines would be walls from the start
_LEARNING, _FORGETTING = 0.07, 0.002
_FIRST_FINISH, _FINISHES = 0.6, 8
_CHUNK = 200  # requests between two looks at the clock
_MOST_STEPS = 20_000_000


def can_negotiate(table: Timetable) -> bool:
    demands = table.problem.demands
    return bool(
        table.is_whole
        and all_have_additive_cost(table.encoded)
        and demands.size * table.engine.longest_route <= _MOST_STEPS
    )


class Negotiation:
    def __init__(self, table: Timetable, rng: np.random.Generator) -> None:
        self.table, self.rng, count = table, rng, len(table.spans)
        self.touring = new_layered_router(table.problem, _MOST_BRANCHES)
        self.schedule = TraceSolution(
            table.spans,
            table.limits,
            np.zeros((len(table.limits), len(table.moments))),
            np.zeros((len(table.limits), len(table.moments))),
            np.zeros((count, table.engine.longest_route), STEP),
            np.zeros(count, bool),
            np.zeros(count),
        )

    def solutions(
        self, progress: Callable[[], float], stop: Callable[[], bool]
    ) -> Iterator[tuple[float, TraceSolution]]:
        """Valid schedules with their objectives, while `progress` goes from 0 to 1."""
        table, schedule, due = self.table, self.schedule, _FIRST_FINISH
        first, rate = _FIRST_FINE * table.worth / max(_SHORTEST_STAY, table.stay), table.problem.demands["rate"].mean()
        done = 0.0
        while done < 1:
            fine = first * (_LAST_FINE / _FIRST_FINE) ** done
            if not self._sweep(schedule, fine, stop):
                return
            excess = (schedule.loads - schedule.limits[:, None]) / rate
            schedule.prices[:] = schedule.prices * (1 - _FORGETTING * (excess < -0.5)) + _LEARNING * fine * excess.clip(
                0, 1
            )
            if (done := progress()) >= min(1, due):
                walled, due = deepcopy(schedule), done + (1 - _FIRST_FINISH) / _FINISHES
                for kept in (1.0, 0.5, 0.0, 0.0):
                    walled.prices[:] *= kept
                    if not self._sweep(walled, inf, stop):
                        return
                yield float(walled.costs.sum()), walled

    def routes(self, schedule: TraceSolution) -> dict[str, Route | None]:
        table, demands = self.table, self.table.instance.demands
        return {
            demands[listed].id: table.engine.route(0, index, schedule.routes[index]) if schedule.served[index] else None
            for listed, index in enumerate(np.argsort(table.problem.demands["listed"][0]).tolist())
        }

    def _sweep(self, schedule: TraceSolution, fine: float, stop: Callable[[], bool]) -> bool:
        order = self.rng.permutation(len(schedule.spans))
        for first in range(0, len(order), _CHUNK):
            if stop():
                return False
            reroute_requests(self.table.problem, self.touring, schedule, order[first : first + _CHUNK], fine)
        return True
