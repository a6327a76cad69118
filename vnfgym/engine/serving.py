"""Serving requests as they arrive, each by its cheapest route on what is left of the network."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import DROPPED, NONE, REJECTED, REJECTION, Problem, Scratch, State, problem_at, state_at
from vnfgym.engine.batch import Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.greedy import crowding_price
from vnfgym.engine.jit import kernel
from vnfgym.engine.partial_route import commit_route, follow_route, is_finished, leave_unserved
from vnfgym.engine.routing.dispatch import LayeredRouter, new_layered_router, toured_route
from vnfgym.engine.routing.label_setting import THOROUGH, cheapest_route
from vnfgym.engine.routing.lower_bounds import Pricing, for_demand, prune, whole_chain
from vnfgym.engine.rules import current_demand
from vnfgym.problem import clock
from vnfgym.problem.instance import Instance

_MOST_BRANCHES = 1 << 12
_ARCS_BETWEEN_LOOKS = 20_000


class Admission(NamedTuple):
    pricing: Pricing  # its `crowding` is the weight of `crowding_for`
    threshold: float = inf  # a request is rejected unless its route's price is below this times that of rejecting it
    patience: float = 0.0


class Server:
    """One instance, whose demands can be served again and again: online by arrival, and offline as listed."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.encoded, self.engine = instance, encode(instance), Engine()
        self.touring = new_layered_router(self.encoded, _MOST_BRANCHES)
        self.unproven = 0  # the requests of the last run whose route, or lack of one, may not be the best
        self.seconds = 0.0  # that the last run took to route

    def run(self, admission: Admission, stop: Callable[[], bool] = lambda: False) -> bool:
        """Decide every request afresh, and say whether no dead end came. When told to stop it rejects the rest."""
        self.engine.load(0, self.instance, self.encoded, "listed", np.random.default_rng(0))
        self.unproven, started = 0, clock.now()
        engine, progress, count = self.engine, self.engine.state.header, len(self.instance.demands)
        chunk = max(1, min(16, _ARCS_BETWEEN_LOOKS // max(1, len(self.encoded.arcs))))
        while progress["demand"][0] < count and not progress["dropped"][0]:
            engine.reserve(chunk)
            stopped = stop()
            bundles = (engine.problem, engine.state, engine.scratch, self.touring)
            self.unproven += _serve(*bundles, admission, count if stopped else chunk, stopped)
        self.seconds = clock.now() - started
        return not progress["dropped"][0]

    @property
    def objective(self) -> float:
        return float(self.engine.state.header["terms"][0] @ self.encoded.header["weights"])


@kernel
def _serve(
    problems: Problem,
    states: State,
    scratch: Scratch,
    touring: LayeredRouter,
    admission: Admission,
    count: int,
    stopped: bool,
) -> int:
    problem, state, unproven = problem_at(problems, 0), state_at(states, 0), 0
    for _ in range(count):
        if is_finished(problem, state):
            break
        demand, limit, price, is_proven = current_demand(problem, state), inf, inf, False
        if problem.header.may_reject and admission.threshold < inf:
            limit = admission.threshold * problem.header.weights[REJECTION] * demand.rate
        crowding = crowding_price(problem, state, admission.pricing.crowding, admission.patience)
        pricing = for_demand(admission.pricing, crowding, 0.0, NONE)
        if demand.tourable and not stopped:
            price, is_proven = toured_route(problem, state, scratch, touring, pricing, limit)
        if not (is_proven or price < limit or stopped):
            goal = whole_chain(problem, state)
            prune(problem, state, scratch, goal)
            price = cheapest_route(problem, state, scratch, goal, pricing, THOROUGH)
        unproven += not is_proven
        if price < limit:
            follow_route(problem, state, scratch.route)
            commit_route(problem, state)
        else:
            leave_unserved(problem, state, REJECTED if problem.header.may_reject else DROPPED)
    return unproven
