"""The entry points of the methods `path-tour`, `per-request`, `congestion` and `hindsight`.

They are for instances whose demands arrive and depart over time. Such a demand is called a *request*, and such an
instance a *trace*. Each method says in `meta["saw_future"]` whether it used a request before that request arrived.
The first three count in `meta["unproven"]` the requests whose route, or lack of one, is not proven to be the best.

A route is a walk together with the nodes that run the request's chain of network functions. `per-request` and
`congestion` are one greedy loop, with different values of its `Strategy`: a `Pricing`, which has the weights by which a
route is priced, and a threshold. A request is rejected unless its route's price is below the threshold times the cost
of rejecting it.

`checked(kind, value, name)` validates an option. An `Amount` is a number of at least 0, a `Positive` one above 0, and a
`Size` a whole number of at least 1.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count
from math import inf
from typing import Literal

import numpy as np

from vnfgym.engine.greedy import GreedyConstruction, Strategy, online_strategy
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.routing.pricing import CROWDED, MARGINAL, PATIENCE, Pricing
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Amount, Positive, Size, checked
from vnfgym.problem.reasons import with_reason
from vnfgym.problem.requirements import require_supported

from ..exact.compact import flow_variables
from ..exact.controls import BackEnd
from ..exact.driver import controls_of, run_job
from ..exact.memory import require_memory
from ..exact.moments import busiest_moments
from ..heuristics.one_pass import solution_of_pass
from ..starts import with_default_limit
from ..supported_rules import HINDSIGHT_RULES, require_modelled
from .augmented import Minimised
from .hindsight_bound import hindsight_bounds
from .negotiation import Negotiation, can_negotiate
from .timeline import Timeline

# The main loop of `path-tour` runs in a worker process. It is named, not imported, to keep OR-Tools out of this one.
_SERVE_BATCHES = f"{__package__}.batches:serve_batches"

THRESHOLD = 1.0  # the default `threshold` of `congestion`, tuned by benchmarks/tune_congestion.py
# How `per-request` prices a route, for each value of its option `minimise`. MARGINAL charges what the route adds to
# the objective. The other two switch off the objective's terms (`install`, `activation`, and `linear` for the rest).
# They charge the latency, or the shares that the route takes of what is left of each resource (`residual`). With no
# threshold, they serve every request that has a route.
_PER_REQUEST_STRATEGIES = {
    "objective": online_strategy(MARGINAL, threshold=1.0),
    "delay": online_strategy(Pricing(install=0.0, activation=0.0, linear=0.0, delay=1.0)),
    "utilisation": online_strategy(Pricing(install=0.0, activation=0.0, linear=0.0, residual=1.0)),
}

_HINDSIGHT_SECONDS = 10.0  # the default time limit of `hindsight`
# `hindsight` computes a lower bound, and then negotiates: it reroutes all requests while overloaded resources grow
# dearer. Each share is of the time that remains when that step begins.
_BOUND_SHARE = 0.3
_BOUND_SHARE_WITHOUT_NEGOTIATION = 0.95  # where negotiation cannot take the instance, so the bound is the last step
_NEGOTIATION_SHARE = 0.9
_TOLERANCE = 1e-9  # relative, in comparing a bound with an objective


def path_tour(
    instance: Instance,
    budget: Budget,
    *,
    minimise: Minimised = "objective",
    batch: int | Literal["all"] = 1,
    back_end: BackEnd | None = None,
) -> Solution:
    """The shortest-path-tour ILP of Sasabe and Hara, for one request at a time, a `batch` of them, or `"all"`.

    `minimise` is the instance's `"objective"`, or one of the paper's two: `"delay"`, or `"utilisation"`, the sum of the
    shares that the routes take of each resource's remaining capacity. `batch` is the number of consecutive arrivals
    that one ILP decides, so above 1 the method sees the future. `back_end` is the solver: "highs" (the default), "scip"
    or "cp-sat".
    """
    minimise = checked(Minimised, minimise, "minimise")
    controls = controls_of(budget, back_end, default="highs")  # the solver's settings, such as its seed and threads
    batch = checked(Literal["all"] if isinstance(batch, str) else Size, batch, "batch")
    num_requests = len(instance.demands)
    batch_size = num_requests if batch == "all" else min(int(batch), num_requests)
    batch_size = max(1, batch_size)
    # These refuse an instance with a constraint or a cost that the ILP lacks, or whose ILP would not fit in memory.
    require_modelled(instance, "path-tour")
    require_memory(_nonzeros_of_batch(instance, batch_size), controls)

    all_rejected = None  # the answer if time runs out before the worker process has reported any routes
    if instance.objective.rejection is not None:  # rejection has a price, so it is allowed; a route of `None` means it
        all_rejected = Solution(routes=dict.fromkeys(demand.id for demand in instance.demands))
    # `run_job` calls the loop in the worker, with the arguments in the tuple. If the worker sends a count of unproven
    # requests, that replaces the one below.
    solution = run_job(_SERVE_BATCHES, (batch_size, minimise), instance, budget, best=all_rejected, controls=controls)
    return replace(solution, meta={"unproven": num_requests, **solution.meta, "saw_future": batch_size > 1})


def _nonzeros_of_batch(instance: Instance, batch_size: int) -> float:
    """Estimate the number of nonzeros in the constraint matrix of one batch of `path-tour`."""
    if not instance.demands:
        return 0.0
    moments = busiest_moments(instance.demands)  # the times at which the model checks the capacities
    stays = [(demand.arrival, demand.departure) for demand in instance.demands]
    moments_in_stays = np.diff(np.searchsorted(moments, stays))
    moments_per_request = min(batch_size, moments_in_stays.mean())  # each moment of a batch is one of its arrivals
    variables = flow_variables(instance) * batch_size / len(instance.demands)  # the batch's share of the arc variables
    # A variable is in two rows of flow conservation, and at each of its moments in an arc's row and a cpu's.
    return float(variables * (2 + 2 * moments_per_request))


def per_request(instance: Instance, budget: Budget, *, minimise: Minimised = "objective") -> Solution:
    """The per-request optimum by the compiled router: each route costs what that of `path-tour` would.

    Each request gets, as it arrives, its best route on what is left. The route comes from a shortest-path search, and
    not from an ILP. `minimise` is as in `path-tour`.
    """
    minimise = checked(Minimised, minimise, "minimise")
    return _serve_in_order(instance, budget, _PER_REQUEST_STRATEGIES[minimise])


def congestion(
    instance: Instance,
    budget: Budget,
    *,
    weight: float = CROWDED.crowding,
    steepness: float = CROWDED.steepness,
    patience: float = PATIENCE,
    threshold: float = THRESHOLD,
    opening: float = 1.0,
) -> Solution:
    """Each request's cheapest route at prices that rise steeply with load, or its rejection if that is too dear.

    On top of its own cost, a route pays for each arc and node resource that it uses, in proportion to

        weight * exp(steepness * (fullness - 1)) * (the request's duration / the mean duration) ** patience

    where fullness is the share of the capacity in use. The defaults are `weight` 0.3, `steepness` 5 and `patience`
    0.75. At a weight of 1, a full arc of typical capacity charges a request of mean duration about the cost of
    rejecting it. A request is rejected unless its route's price is below `threshold`, by default 1, times that cost.
    `opening` scales what a route pays for activating a node or keeping it running, which later requests may share.
    """
    weight = checked(Amount, weight, "weight")
    steepness = checked(Amount, steepness, "steepness")
    threshold = checked(Positive, threshold, "threshold")
    patience = checked(Amount, patience, "patience")
    opening = checked(Amount, opening, "opening")
    # `Pricing` calls the weight `crowding`. The tuned defaults are the `Pricing` CROWDED and the number PATIENCE.
    strategy = online_strategy(Pricing(activation=opening, crowding=weight, steepness=steepness), threshold, patience)
    return _serve_in_order(instance, budget, strategy)


def _serve_in_order(instance: Instance, budget: Budget, strategy: Strategy) -> Solution:
    """Give each request, as it arrives, its cheapest route at the strategy's prices, or reject it."""
    construction = GreedyConstruction(instance)  # the greedy loop; its `engine` holds the decisions
    construction.run(strategy, stop=lambda: budget.spent)
    solution = solution_of_pass(construction.engine, budget)  # the routes, or else the reason why there are none
    meta = {"saw_future": False, "unproven": construction.unproven, "routing_seconds": round(construction.seconds, 6)}
    return replace(solution, meta={**solution.meta, **meta})


def hindsight(instance: Instance, budget: Budget, *, sweeps: int | None = None) -> Solution:
    """A solution and a bound for the whole trace. It knows every request in advance.

    It starts from the better solution of `congestion` and `per-request`, computes a Lagrangian lower bound, and then
    looks for better solutions by negotiated congestion: rerouting all requests while overloaded resources grow dearer.

    It runs for 10 s unless it is given a time limit or `sweeps`. That is about the number of passes over the requests
    for the bound, and again for the rerouting. With `sweeps` and no time limit, a seed always gives the same result.
    """
    sweeps = checked(Size | None, sweeps, "sweeps")
    if sweeps is None:
        budget = with_default_limit(budget, _HINDSIGHT_SECONDS)
    require_supported(instance, HINDSIGHT_RULES)  # refuses an instance that this method cannot handle
    best, objective = _best_online_solution(instance, budget)
    routes = best.routes
    bound = 0.0

    if instance.demands:
        timeline = Timeline(instance)  # the instance's arrays, and the times at which its loads can peak
        bound = lagrangian_bound(timeline, objective, budget, sweeps)
        if bound == inf:  # the relaxation is infeasible, although it lets a request be split over several routes
            return Solution(status="infeasible", routes=None, meta={"reason": "even split requests do not fit"})
        if can_negotiate(timeline) and bound < objective * (1 - _TOLERANCE):
            negotiation = Negotiation(timeline, np.random.default_rng(budget.seed))
            progress = _progress_meter(budget, _NEGOTIATION_SHARE, sweeps)
            # Each `negotiated` is a solution without overloads, as arrays, and `cost` is its objective.
            for cost, negotiated in negotiation.solutions(progress, stop=lambda: budget.spent):
                if cost < objective:
                    routes = negotiation.routes(negotiated)
                    objective = cost

    bound = max(0.0, bound)
    meta = {"saw_future": True, "bound_by": "hindsight"}
    if routes is None:
        return with_reason(Solution(status="unknown", routes=None, bound=bound, meta=meta), best.meta.get("reason"))
    return Solution(status="feasible", routes=routes, bound=bound, meta=meta)


def _best_online_solution(instance: Instance, budget: Budget) -> tuple[Solution, float]:
    """Return the better solution of `congestion` and `per-request`, and its objective.

    If both fail, the solution has only the reason for that, and the objective is `inf`.
    """
    construction = GreedyConstruction(instance)
    best = None
    objective = inf
    for strategy in (online_strategy(CROWDED, THRESHOLD, PATIENCE), _PER_REQUEST_STRATEGIES["objective"]):
        is_complete = construction.run(strategy, stop=lambda: budget.spent)  # false if it got no valid solution
        if is_complete and construction.objective < objective:
            best = construction.engine.solution()
            objective = construction.objective
    if best is None:
        return solution_of_pass(construction.engine, budget), inf
    return best, objective


def lagrangian_bound(timeline: Timeline, objective: float, budget: Budget, sweeps: int | None) -> float:
    """Raise the Lagrangian bound until it meets `objective` or its time is up. `inf` proves infeasibility."""
    worst = worst_objective(timeline.encoded)
    share = _BOUND_SHARE if can_negotiate(timeline) else _BOUND_SHARE_WITHOUT_NEGOTIATION
    progress = _progress_meter(budget, share, sweeps)
    bound = 0.0
    for bound in hindsight_bounds(timeline):
        if bound > worst * (1 + _TOLERANCE):  # no solution can cost this much
            return inf
        if progress() >= 1 or bound >= objective * (1 - _TOLERANCE):
            break
    return bound


def _progress_meter(budget: Budget, time_share: float, most_calls: int | None) -> Callable[[], float]:
    """Return a function that gives the share of a step that is done, from 0 to 1.

    It reaches 1 after `time_share` of the remaining time or, if that is sooner, at the call that follows `most_calls`
    earlier ones.
    """
    started = budget.elapsed
    seconds = time_share * budget.remaining
    calls = count()

    def progress() -> float:
        if budget.spent:
            return 1.0
        by_calls = next(calls) / (most_calls or inf)
        by_time = (budget.elapsed - started) / seconds
        return max(by_calls, by_time)

    return progress
