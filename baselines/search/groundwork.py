"""What the threads of the method `search` work out once, and share. The first thread that asks does the work.

A *construction* is the solution of a one-pass heuristic such as `greedy`. The *relaxation* is that of facility location
(`engine/facility_location.py`), which chooses nodes and function instances and forgets the routes between them.
"""

import threading
from collections.abc import Callable

# The network's map imports NetworkX and SciPy's graphs when it is first made, which would use up a short budget.
import networkx  # noqa: F401
import scipy.sparse.csgraph  # noqa: F401

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.local_search.guides import SitePrediction
from vnfgym.engine.node_advice import NodeAdvice, node_advice
from vnfgym.engine.possible_hosts import possible_hosts
from vnfgym.engine.route_table import RouteTable, route_table_of, trimmed
from vnfgym.problem import Solution

from ..lp.lower_bound import Bound, objective_step, rounded_up
from .constructions import constructions
from .progress import Progress

_CONSTRUCTIONS_SHARE = 0.5  # once less than this share of the time is left, no further construction begins


class Groundwork:
    """`offer` is given the solution of each construction. A policy's `prediction` brings the relaxation with it."""

    def __init__(self, offer: Callable[[Solution], None], prediction: SitePrediction | None = None) -> None:
        self.prediction = prediction
        self._offer = offer
        self._construction_lock = threading.Lock()
        self._constructions: list[RouteTable] | None = None
        self._relaxation_lock = threading.RLock()
        self._hosts: BoolArray | None = None if prediction is None else prediction.needs.hosts
        self._node_advice: NodeAdvice | None = None

    def constructions(self, progress: Progress) -> list[RouteTable]:
        """Return the routes of the constructions that have found a solution, the best first."""
        with self._construction_lock:
            if self._constructions is None:
                self._constructions = self._construct(progress)
            return list(self._constructions)

    def _construct(self, progress: Progress) -> list[RouteTable]:
        router = progress.search.router
        enough = _CONSTRUCTIONS_SHARE * progress.seconds_left  # `inf` without a time limit
        by_objective = {}
        for solution in constructions(
            router.instance, lambda: progress.is_stopped, lambda: progress.seconds_left < enough
        ):
            self._offer(solution)
            by_objective[solution.objective or 0.0] = trimmed(route_table_of(router, solution))
        return [by_objective[objective] for objective in sorted(by_objective)]

    def hosts(self, progress: Progress) -> BoolArray:
        """Return a (demands, nodes) mask with every node on which a demand could run a function, and some others."""
        with self._relaxation_lock:
            if self._hosts is None:
                solution = progress.search.solution
                network = solution.windows.network if solution.uses_windows.any() else None
                self._hosts = possible_hosts(progress.search.router, network, stop=lambda: progress.is_stopped)
            return self._hosts

    def node_advice(self, progress: Progress) -> NodeAdvice:
        """Return what the relaxation says of the nodes. Its bound goes to the incumbent.

        With a policy's prediction, each weight is the mean of the relaxation's and the policy's.
        """
        with self._relaxation_lock:
            if self._node_advice is None:
                self._node_advice = self._relax(progress)
            return self._node_advice

    def _relax(self, progress: Progress) -> NodeAdvice:
        problem = progress.search.problem
        step = objective_step(problem)

        def prove(bound: float) -> None:
            progress.incumbent.prove(Bound(rounded_up(bound, step), "facility location"))

        if self.prediction is None:
            return node_advice(problem, lambda: self.hosts(progress), lambda: progress.is_stopped, prove)
        advice = self.prediction.advice
        if advice.weights.any():
            prove(advice.bound)
            return advice._replace(weights=(advice.weights + self.prediction.weights) / 2)
        return advice
