"""Building a whole solution, one cheapest route at a time."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import DROPPED, REJECTED, REJECTION, Problem, Scratch, State, problem_at, state_at
from vnfgym.engine.batch import DemandOrder, Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.partial_route import commit_route, follow_route, is_finished, leave_unserved
from vnfgym.engine.routing.label_setting import THOROUGH, Effort, cheapest_route
from vnfgym.engine.routing.lower_bounds import Pricing, prune, whole_chain
from vnfgym.engine.rules import current_demand, relative_duration
from vnfgym.problem.instance import Instance

MARGINAL = Pricing()
AMORTISED = Pricing(install=0.05, share=0.95, activation=0.06)
SHORTEST = Pricing(install=1e-4, activation=1e-4, linear=1e-2, hop=1.0)
LEAST_LOADED = Pricing(install=1e-3, activation=1e-3, linear=1e-3, hop=0.1, congestion=1.0)
FIRST_FIT = Pricing(install=0.0, activation=0.0, linear=0.0, hop=1.0, lateness=1e-5)
# These two are what `crowding_for` takes, as benchmarks/tune_congestion.py finds them.
CROWDED = Pricing(steepness=5.0, crowding=0.3)
PATIENCE = 0.75

_WORTH = 4.0  # of a demand that cannot be rejected, in units
_ARCS_BETWEEN_LOOKS = 2_000  # the clock is read after about this many arcs times demands


class Strategy(NamedTuple):
    pricing: Pricing
    effort: Effort = THOROUGH
    rejects_dear_routes: bool = True  # where rejection has a price, and that is less than the route's


@inlined
def crowding_price(problem: Problem, state: State, weight: float, patience: float) -> float:
    """`Pricing.crowding` for the current demand: a full limit costs `weight` times what its rate would be worth.

    A demand that stays longer than those before it pays more, by that ratio to the power of `patience`.
    """
    head, stay = problem.header, relative_duration(problem, state)
    typical_rate = (state.header.decided_rate + current_demand(problem, state).rate) / (state.header.decided + 1)
    worth = head.weights[REJECTION] if head.may_reject else _WORTH * head.demand_cost / typical_rate
    return float(weight * worth * head.typical_limit * (stay**patience if stay < inf else 1.0))


def construct(
    instance: Instance,
    strategy: Strategy,
    order: DemandOrder = "largest",
    seed: int = 0,
    stop: Callable[[], bool] = lambda: False,
) -> Engine | None:
    """The engine once every demand is decided, or `None` at a dead end."""
    engine = construct_until_dead_end(instance, strategy, order, seed, stop)
    return None if engine.state.header["dropped"][0] else engine


def construct_until_dead_end(
    instance: Instance, strategy: Strategy, order: DemandOrder, seed: int, stop: Callable[[], bool]
) -> Engine:
    """The engine once every demand is decided, or soon after one is dropped.

    When told to stop it rejects the remaining demands, which is a dead end unless rejection has a price.
    """
    engine = Engine()
    engine.load(0, instance, encode(instance), order, np.random.default_rng(seed))
    chunk = max(1, min(16, _ARCS_BETWEEN_LOOKS // max(1, len(instance.arcs))))
    progress = engine.state.header
    while progress["demand"][0] < len(instance.demands) and not progress["dropped"][0]:
        engine.reserve(chunk)
        stopped = stop()
        _construct(
            engine.problem, engine.state, engine.scratch, strategy, len(instance.demands) if stopped else chunk, stopped
        )
    return engine


@kernel
def _construct(
    problems: Problem, states: State, scratch: Scratch, strategy: Strategy, count: int, stopped: bool
) -> None:
    for slot in range(len(problems.header)):
        problem, state = problem_at(problems, slot), state_at(states, slot)
        for _ in range(count):
            if is_finished(problem, state):
                break
            price, limit = inf, inf
            if not stopped:
                goal = whole_chain(problem, state)
                prune(problem, state, scratch, goal)
                price = cheapest_route(problem, state, scratch, goal, strategy.pricing, strategy.effort)
            if problem.header.may_reject and strategy.rejects_dear_routes:
                limit = problem.header.weights[REJECTION] * current_demand(problem, state).rate
            if price < inf and price <= limit:
                follow_route(problem, state, scratch.route)
                commit_route(problem, state)
            else:
                leave_unserved(problem, state, REJECTED if problem.header.may_reject else DROPPED)
