"""A bound on the number of sites, by ruling out every set of a given size.

It applies where every demand must visit one function, and the objective counts the *sites*, the nodes that run it. More
sites take no route away, so if no set of k sites can carry the demands, every solution has more than k.

A set is ruled out by prices on the capacities at which the demands' cheapest routes pay more than all capacity is
worth. Three tests follow each other, each slower and stronger than the one before:

1. The sites' own links must have room for all the traffic.
2. The demands must fit if they may be split, and may take any walk (`walk_congestion.py`).
3. They must fit if they may be split, over valid routes (`congestion_lp.py`).

A set that passes all three is likely to have a solution. It goes to the local search, with the routes of the last test.
"""

import time
from collections.abc import Iterator
from itertools import chain, combinations
from math import comb

import numpy as np

from vnfgym.engine.arrays import FloatArray, IntArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL, ROUTE_TERMS
from vnfgym.engine.resources import join_resources, split_resources
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.engine.throughput import throughput

from ..exact.formulation import TOLERANCE_FACTOR
from ..lp.lower_bound import Advice, Bound
from .congestion_lp import MOST_CONGESTION, CongestionLp
from .walk_congestion import WalkCongestion

_MOST_NODES = 100  # on more, few sizes of sets could be listed
_MOST_DEMANDS = 3000  # each is a row of the linear program
_MOST_SETS = 1_000_000  # of one size
_MOST_ADVICE = 4  # the sets of one size that go to the search
_WALK_STEPS = 600  # after this many steps of the second test, a set goes on to the third
_REASON = "sets of sites"


def suits_site_sets(problem: Problem) -> bool:
    """Return whether the objective is a multiple of the number of sites of one function, and links have limits."""
    if len(problem.functions) != 1 or not 0 < len(problem.demands) <= _MOST_DEMANDS or len(problem.nodes) > _MOST_NODES:
        return False
    function = problem.functions[0]
    needs_one_instance = function["max_per_node"] <= 1 or function["capacity"] >= problem.demands["rate"].sum()
    costs = _site_costs(problem)
    counts_sites = needs_one_instance and costs.min() == costs.max() > 0
    has_other_costs = problem.header["weights"][ROUTE_TERMS].any() or problem.header["may_reject"]
    has_link_limits = (np.isfinite(problem.arcs["capacity"]) & (problem.arcs["capacity"] > 0)).any()
    return bool(counts_sites and not has_other_costs and has_link_limits and (problem.demands["length"] == 1).all())


def prepare_site_sets(problem: Problem) -> None:
    """Compile or load the kernel, so that the worker process finds it in the cache."""
    WalkCongestion(problem, np.zeros((0, 0), bool), np.zeros(0)).lower_bound(np.zeros(0, np.int64), 0.0, most_steps=0)


def rule_out_site_sets(
    router: SingleDemandRouter, bound: float, objective: float, deadline: float
) -> Iterator[Bound | Advice]:
    """Yield ever higher bounds from `bound` on, and sets that could cost less than `objective`.

    `vnfgym.engine.duals.find_all_reach` must have run on the router. The deadline is a value of `time.time()`.
    """
    site_cost = float(_site_costs(router.encoded)[0])
    sifter = _Sifter(router)
    size = max(1, int(bound / site_cost + 0.5))
    while (size + 0.5) * site_cost < objective and 0 < comb(len(sifter.candidates), size) <= _MOST_SETS:
        are_all_ruled_out = True
        for count, advice in enumerate(sifter.survivors(size, deadline), 1):
            are_all_ruled_out = False
            if advice is not None:
                yield advice
            if count == _MOST_ADVICE:
                break
        if time.time() >= deadline:
            return
        size += 1
        if are_all_ruled_out:
            yield Bound(size * site_cost, _REASON)


def _site_costs(problem: Problem) -> FloatArray:
    weights = problem.header["weights"]
    install = weights[INSTALL] * problem.pools["install_cost"][:, 0]
    return np.asarray(install + weights[ACTIVATION] * problem.nodes["activation_cost"])


class _Sifter:
    """Puts sets of sites through the three tests."""

    def __init__(self, router: SingleDemandRouter) -> None:
        self._problem = problem = router.encoded
        can_host = router.table.reach["positions"].T != 0  # (nodes, demands)
        self.candidates = np.flatnonzero(can_host.any(axis=1))
        site_limit = problem.functions[0]["capacity"] * TOLERANCE_FACTOR
        self._most_traffic = np.minimum(throughput(problem, np.arange(len(problem.demands))), site_limit)  # (nodes,)
        self._lp = CongestionLp(router)
        limits = split_resources(problem, self._lp.limits)
        self._walks = WalkCongestion(problem, can_host, np.concatenate([limits.arcs, limits.pools[:, 0]]))

    def survivors(self, size: int, deadline: float) -> Iterator[Advice | None]:
        """Yield for each set of this size that is not ruled out: advice if its demands fit when split, else `None`."""
        for sites in self._sets_with_enough_links(size):
            if time.time() >= deadline:
                yield None
                return
            if self._walks.lower_bound(sites, MOST_CONGESTION, _WALK_STEPS) > MOST_CONGESTION:
                continue
            arc_prices, site_prices = np.split(self._walks.prices, [len(self._problem.arcs)])
            prices = join_resources(self._problem, arcs=arc_prices, pools=site_prices[:, None])
            result = self._lp.solve(sites, prices, deadline)
            if result.lower_bound <= MOST_CONGESTION:
                is_site = np.isin(np.arange(len(self._problem.nodes)), sites)
                yield None if result.routes is None else Advice(is_site[:, None], result.routes, result.prices)

    def _sets_with_enough_links(self, size: int) -> IntArray:
        """Return the (sets, size) sets that pass the first test, those with the most room first."""
        every_set = chain.from_iterable(combinations(self.candidates.tolist(), size))
        sets = np.fromiter(every_set, np.int64).reshape(-1, size)
        room = self._most_traffic[sets].sum(axis=1) / self._problem.demands["rate"].sum()
        most_room_first = np.argsort(-room, kind="stable")
        return sets[most_room_first[: np.count_nonzero(room >= 1 - 1e-12)]]
