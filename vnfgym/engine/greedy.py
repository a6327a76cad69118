"""Greedy construction: give each demand in turn its cheapest route on what is left of the network.

The methods `first-fit`, `greedy`, `amortised`, `per-request` and `congestion` are all this one loop. They differ in
their `Strategy`: what counts as cheap, and when a demand is rejected although it has a route. A *dead end* is a demand
that has no route on an instance that allows no rejection.

A `Pricing` is the set of weights by which a route is priced. There are two routers. The *general* one supports every
rule. The *layered* one is an exact branch and bound for walks whose cost is the sum of their steps. An `Engine` holds
the arrays of a batch of instances. Here it has only one, so the index on the batch axis is always 0.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, Record
from vnfgym.engine.batch import DemandOrder, Engine
from vnfgym.engine.decisions import commit_route, leave_unserved
from vnfgym.engine.encoding import encode
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.model import Problem, problem_at
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.partial_route import follow_route
from vnfgym.engine.routes import DROPPED, REJECTED
from vnfgym.engine.routing import label_setting
from vnfgym.engine.routing.dispatch import RouteRequest, route_at_pricing
from vnfgym.engine.routing.label_setting import THOROUGH, Effort
from vnfgym.engine.routing.layered_branching import LayeredRouter, new_layered_router
from vnfgym.engine.routing.pricing import Pricing, crowding_price, for_demand
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.state import State, current_demand, is_finished, state_at
from vnfgym.problem import clock
from vnfgym.problem.instance import Instance

# The names of the rules that an instance may use. They are those of the general router, which does all the checking.
SUPPORTED_RULES = label_setting.SUPPORTED_RULES

_MOST_BRANCHES = 1 << 12  # of the layered router, for one demand
# One call of the compiled loop decides a few demands, and then `stop` is asked. Their number is this constant divided
# by the number of arcs, so that a call stays short on a large network. The layered router is quicker, so it gets more.
_ARCS_PER_CALL = 2_000
_ARCS_PER_CALL_WHEN_LAYERED = 20_000
_MOST_DEMANDS_PER_CALL = 16


class Strategy(NamedTuple):
    """How a greedy construction routes and rejects."""

    pricing: Pricing
    """What a route is charged. Its `crowding`, the weight of a price on full resources, is scaled for each demand."""
    effort: Effort = THOROUGH
    """How hard the general router tries."""
    threshold: float = 1.0
    """A demand is rejected if its route's price is above this times the cost of rejecting it. `inf` means never."""
    serves_ties: bool = True
    """Whether a demand is served when its route's price is exactly at that threshold.

    The layered router looks only for routes below the threshold, so it never finds a tie.
    """
    patience: float = 0.0
    """The crowding price is multiplied by (the demand's duration / the mean duration so far) ** patience.

    More keeps long stays off full resources.
    """
    tries_layered_router: bool = False
    """Whether the layered router takes the demands that it supports. It is quicker, and breaks ties differently."""


def online_strategy(pricing: Pricing, threshold: float = inf, patience: float = 0.0) -> Strategy:
    """Return a strategy as the methods for arriving requests use it: by the layered router, and rejecting ties."""
    return Strategy(pricing, THOROUGH, threshold, serves_ties=False, patience=patience, tries_layered_router=True)


def _never() -> bool:
    return False


class GreedyConstruction:
    """One instance, for which a solution can be constructed again and again. `engine` holds the latest one."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.encoded = encode(instance, SUPPORTED_RULES)  # the instance as arrays
        self.engine = Engine()
        self.unproven = 0  # the number of demands in the last run whose decision is not proven to be the best
        self.seconds = 0.0  # that the last run took to route
        self._layered_router = new_layered_router(self.encoded, _MOST_BRANCHES)

    def run(
        self, strategy: Strategy, stop: Callable[[], bool] = _never, order: DemandOrder = "listed", seed: int = 0
    ) -> bool:
        """Decide every demand afresh, and return whether no dead end came. Soon after a dead end it gives up.

        Once `stop` returns true it leaves the remaining demands unserved, which is a dead end too unless the instance
        allows rejection. `order` is "listed", "largest" or "smallest" rate first, or "random" by the seed. Online, the
        order is always that of arrival.
        """
        engine = self.engine
        engine.load(0, self.instance, self.encoded, order, np.random.default_rng(seed))  # at index 0 of the batch
        header = engine.state.header[0]  # a view: "demand" is the next to decide, and "dropped" counts the dead ends
        num_demands = len(self.instance.demands)
        arcs_per_call = _ARCS_PER_CALL_WHEN_LAYERED if strategy.tries_layered_router else _ARCS_PER_CALL
        demands_per_call = max(1, min(_MOST_DEMANDS_PER_CALL, arcs_per_call // max(1, len(self.encoded.arcs))))

        self.unproven = 0
        started = clock.now()
        while header["demand"] < num_demands and not header["dropped"]:
            engine.reserve(demands_per_call)  # memory for their routes, which the kernel cannot allocate
            is_stopped = stop()
            count = num_demands if is_stopped else demands_per_call  # once stopped, one call leaves all others unserved
            self.unproven += _decide_demands(
                engine.problem, engine.state, engine.scratch, self._layered_router, strategy, count, is_stopped
            )
        self.seconds = clock.now() - started
        return not header["dropped"]

    @property
    def objective(self) -> float:
        """The objective of the last run."""
        return float(self.engine.state.header["terms"][0] @ self.encoded.header["weights"])


def construct(instance: Instance, strategy: Strategy, order: DemandOrder = "largest") -> Engine | None:
    """Return an engine in which every demand is decided, or `None` after a dead end."""
    construction = GreedyConstruction(instance)
    return construction.engine if construction.run(strategy, order=order) else None


@inlined
def rejection_threshold(problem: Problem, demand: Record, threshold: float) -> float:
    """Return the price of a route above which a demand is rejected: `threshold` times the cost of rejecting it."""
    if problem.header.may_reject and threshold < inf:
        return float(threshold * problem.header.weights[REJECTION] * demand.value)
    return inf


@routine
def serve_or_reject(problem: Problem, state: State, scratch: Scratch, is_served: bool) -> None:
    """Decide the current demand: serve it by `scratch.route`, or reject it, or drop it where that is not allowed."""
    if is_served:
        follow_route(problem, state, scratch.route)  # the scratch is the routers' working memory
        commit_route(problem, state, scratch.uses)  # add it to the loads, and move on to the next demand
    else:
        leave_unserved(problem, state, REJECTED if problem.header.may_reject else DROPPED, scratch.uses)


@kernel
def _decide_demands(
    problems: Problem,
    states: State,
    scratch: Scratch,
    layered_router: LayeredRouter,
    strategy: Strategy,
    count: int,
    is_stopped: bool,
) -> int:
    """Decide up to `count` more demands. Returns for how many of them the decision is not proven to be the best."""
    problem = problem_at(problems, 0)
    state = state_at(states, 0)
    unproven = 0
    for _ in range(count):
        if is_finished(problem, state):
            break
        threshold = rejection_threshold(problem, current_demand(problem, state), strategy.threshold)
        price = inf
        is_proven = False
        if not is_stopped:
            crowding = crowding_price(problem, state, strategy.pricing.crowding, strategy.patience)
            # Set the crowding price. The 0.0 and NONE turn off two unused fields, `reserve` and `favourite`.
            pricing = for_demand(strategy.pricing, crowding, 0.0, NONE)
            # No route above the threshold is needed. False says that no earlier search has prepared the scratch.
            request = RouteRequest(pricing, strategy.effort, threshold, strategy.tries_layered_router, False)
            # The price is `inf` if no route was found.
            # `is_proven` says that no route is cheaper, which only the layered router proves.
            price, is_proven, _ = route_at_pricing(problem, state, scratch, layered_router, request)
        if not is_proven:
            unproven += 1
        is_tie = price == threshold and price < inf
        serve_or_reject(problem, state, scratch, price < threshold or (is_tie and strategy.serves_ties))
    return unproven
