"""The solutions of the method `hindsight`: negotiated congestion over time, with every request known in advance.

The scheme is that of PathFinder (McMurchie and Ebeling, 1995), applied to each network resource (an arc, or a node
resource such as cpu) at each *moment*, a time at which loads can peak. A *sweep* gives every request in turn its
cheapest route, or rejects it. A route may overload a resource, but pays two charges:

- a *penalty* on the overload that it adds, which rises from sweep to sweep;
- the resource's *price*, which builds up at the moments where an overload persists.

Several times towards the end, a copy of the solution is made valid by sweeps that allow no overload at all.

A *request* is a demand that arrives and departs, and its *stay* is the moments between. `timeline.problem` is the
instance as arrays, with the requests in order of arrival. It is a batch of one instance, so its batch index is 0.
A route is stored as a row of *steps*, one record of type STEP for each node that it visits. `timeline.engine` knows the
most steps that a route can need, its `longest_route`.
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

from .timeline import Timeline

# The penalty for overloading a resource throughout a mean stay, as a share of what serving the request is worth.
# That worth is `timeline.worth_per_rate` for each unit of rate: the price of rejecting it or, if there is none, a
# multiple of the typical cost of serving it. The share rises geometrically from the first value to the last. In the
# code, `penalty` is the resulting charge for one unit of overload at one moment.
_FIRST_PENALTY = 0.3
_LAST_PENALTY = 2.0
# The penalty is spread over the moments of a mean stay, but over at least this many. Otherwise the penalty for one
# moment would be so high as to forbid overloads from the start.
_LEAST_MEAN_STAY = 20

# Overloads and room are measured in *mean requests*, which are multiples of the requests' mean rate.
_PRICE_RISE = 0.07  # a sweep raises a price by this times the penalty, times the overload, which counts as at most 1
_PRICE_DECAY = 0.002  # the share of a price that a sweep takes off, where the resource has room
_LEAST_ROOM_FOR_DECAY = 0.5  # in mean requests

_FIRST_VALID_COPY_AT = 0.6  # as a share of the whole run
_NUM_LATER_VALID_COPIES = 8  # spread over the rest of the run
# A copy gets one sweep for each of these factors, and before the sweep its prices are multiplied by the factor. As the
# prices fade, requests take up the capacity that is still free.
_PRICE_FACTORS = (1.0, 0.5, 0.0, 0.0)

# A request's route is found as a shortest walk through its functions. Where that walk does not fit, because it uses
# one resource several times, the search goes on by branch and bound, with at most this many branches.
_MOST_BRANCHES = 16
_REQUESTS_PER_CALL = 200  # of the compiled `reroute_requests`; the clock is read between calls
_MOST_STORED_STEPS = 20_000_000  # of all routes together, which limits the memory


def can_negotiate(timeline: Timeline) -> bool:
    """Return whether the instance is small enough, with additive route costs and no limits but capacities.

    A very large timeline leaves out some moments, and an overload at one of those would go unseen.
    """
    stored_steps = timeline.problem.demands.size * timeline.engine.longest_route
    is_small_enough = timeline.has_all_moments and stored_steps <= _MOST_STORED_STEPS
    return is_small_enough and all_have_additive_cost(timeline.encoded)


class Negotiation:
    """One run of negotiated congestion, on an instance for which `can_negotiate` holds."""

    def __init__(self, timeline: Timeline, rng: np.random.Generator) -> None:
        self._timeline = timeline
        self._rng = rng
        self._router = new_layered_router(timeline.problem, _MOST_BRANCHES)
        self._mean_rate = timeline.problem.demands["size"].mean()
        num_requests = len(timeline.spans)
        resources_by_moments = (len(timeline.limits), len(timeline.moments))
        self._solution = TraceSolution(
            spans=timeline.spans,  # (requests, 2) each one's first moment, and the one after its last
            limits=timeline.limits,  # (resources,) the capacities
            loads=np.zeros(resources_by_moments),
            prices=np.zeros(resources_by_moments),
            routes=np.zeros((num_requests, timeline.engine.longest_route), STEP),
            served=np.zeros(num_requests, bool),  # false for a request that is rejected, or not yet routed
            costs=np.zeros(num_requests),  # what each request's route or rejection adds to the objective
        )

    def solutions(
        self, progress: Callable[[], float], stop: Callable[[], bool]
    ) -> Iterator[tuple[float, TraceSolution]]:
        """Yield (objective, solution) for each copy without overloads. A later one is not always better.

        The objective is `inf` if a request found no route and may not be rejected. Such a copy is no solution.

        `progress` is called once after each sweep, and returns the share of the run that is over. The run ends when
        that reaches 1, or as soon as `stop` returns true.
        """
        timeline = self._timeline
        first_penalty = _FIRST_PENALTY * timeline.worth_per_rate / max(_LEAST_MEAN_STAY, timeline.mean_stay)
        next_copy_at = _FIRST_VALID_COPY_AT
        share_done = 0.0
        while share_done < 1:
            penalty = first_penalty * (_LAST_PENALTY / _FIRST_PENALTY) ** share_done
            if not self._sweep(self._solution, penalty, stop):
                return
            self._update_prices(penalty)
            share_done = progress()
            if share_done >= min(1, next_copy_at):  # so the last sweep always gets a copy
                next_copy_at = share_done + (1 - _FIRST_VALID_COPY_AT) / _NUM_LATER_VALID_COPIES
                valid = self._valid_copy(stop)
                if valid is None:
                    return
                yield float(valid.costs.sum()), valid

    def routes(self, solution: TraceSolution) -> dict[str, Route | None]:
        """Return the route of each request by its id, with `None` for a rejected one."""
        timeline = self._timeline
        # The solution's rows are in order of arrival, and "listed" is each row's index in `instance.demands`.
        # Inverting that permutation gives the row of each request.
        rows = np.argsort(timeline.problem.demands["listed"][0])
        routes: dict[str, Route | None] = {}
        for demand, row in zip(timeline.instance.demands, rows.tolist(), strict=True):
            # `engine.route` takes the batch index 0, the request's row and its steps, and returns a `Route`.
            routes[demand.id] = timeline.engine.route(0, row, solution.routes[row]) if solution.served[row] else None
        return routes

    def _update_prices(self, penalty: float) -> None:
        solution = self._solution
        overloads = (solution.loads - solution.limits[:, None]) / self._mean_rate  # negative where there is room
        kept_shares = np.where(overloads < -_LEAST_ROOM_FOR_DECAY, 1 - _PRICE_DECAY, 1.0)
        solution.prices[:] = solution.prices * kept_shares + _PRICE_RISE * penalty * overloads.clip(0, 1)

    def _valid_copy(self, stop: Callable[[], bool]) -> TraceSolution | None:
        """Return a copy of the solution in which whatever does not fit is rerouted or rejected; `None` if stopped."""
        solution = deepcopy(self._solution)
        for factor in _PRICE_FACTORS:
            solution.prices[:] *= factor
            if not self._sweep(solution, penalty=inf, stop=stop):  # an infinite penalty forbids overloads
                return None
        return solution

    def _sweep(self, solution: TraceSolution, penalty: float, stop: Callable[[], bool]) -> bool:
        """Reroute every request in a random order, and return whether that was completed before `stop` said to end."""
        order = self._rng.permutation(len(solution.spans))
        for first in range(0, len(order), _REQUESTS_PER_CALL):
            if stop():
                return False
            requests = order[first : first + _REQUESTS_PER_CALL]
            reroute_requests(self._timeline.problem, self._router, solution, requests, penalty)
        return True
