"""`Trial`: a change of the open sites that is judged by rerouting only the demands that it touches.

A *site* is a function on a node, and routes may use only the open ones. The compiled part is in `trials.py`.

    trial = Trial(search)
    trial.begin()
    trial.close(sites)  # a (nodes, functions) mask
    change = trial.reroute(TrialStage(...))
    trial.end(keeps=change < 0)

The *energy* is the objective plus a penalty on each capacity, and a capacity with a price charges for load below its
limit too. That is right while the capacity exists. But closing a site would seem to save this charge, and a new site,
which has no price yet, would draw far more than it holds. So during a trial the capacities of the changed sites are
*walls*: free up to their limit, and dear beyond it.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray, IntArray, Records
from vnfgym.engine.local_search.repair import RepairResult
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.local_search.trials import TrialStage, end_trial, new_trial_log, run_trial
from vnfgym.engine.resources import split_resources


class Trial:
    """One trial at a time on a `LocalSearch`, whose last repair must have been `round_before_trials`."""

    def __init__(self, search: LocalSearch) -> None:
        self._search = search
        self._log = new_trial_log(len(search.problem.demands), search.router.width)
        self._indices = split_resources(search.problem, np.arange(len(search.solution.resources)))
        self._open_before = search.open_sites.copy()
        self._fixed_cost_before = 0.0
        self._energy = 0.0  # the change so far
        self._walls: list[tuple[IntArray, Records]] = []  # resources, and what they were before they became walls

    def compile(self) -> None:
        """Compile the kernels with Numba now, or load them from the cache, so that no thread has to."""
        self.begin()
        self.reroute(TrialStage(inf, np.zeros(0, np.int64), 0, 0, 0))
        self.end(keeps=False)

    def begin(self) -> None:
        np.copyto(self._open_before, self._search.open_sites)
        self._fixed_cost_before = self._fixed_cost()
        self._energy = 0.0

    def open(self, sites: BoolArray) -> None:
        """Open these (nodes, functions) sites, which the next stage offers to demands."""
        search = self._search
        walls = self._raise_walls(sites, search.open_sites)
        resources = search.solution.resources
        resources["price_jump"][walls] += resources["base_price"][walls]
        search.open_sites[sites] = True
        search.solution.sites["on_trial"][sites] = True

    def close(self, sites: BoolArray) -> None:
        """Close these (nodes, functions) sites, whose users the next stage reroutes."""
        search = self._search
        search.open_sites[sites] = False
        self._raise_walls(sites, search.open_sites)

    @property
    def fixed_saving(self) -> float:
        """What the sites that were in use, and are now closed, cost to have open."""
        is_kept = self._search.open_sites & (self._search.solution.sites["users"] > 0)
        return self._fixed_cost_before - self._search.cost_of_opening(is_kept)

    @property
    def net_saving(self) -> float:
        """The same, less what the new sites will cost if they are used."""
        sites = self._search.solution.sites
        is_wanted = sites["open"] & ((sites["users"] > 0) | sites["on_trial"])
        return self._fixed_cost_before - self._search.cost_of_opening(is_wanted)

    def reroute(self, stage: TrialStage) -> float:
        """Run a stage. Returns how much the energy and the fixed costs have risen since `begin`, or `inf`."""
        search = self._search
        self._energy += run_trial(*search.router.arrays, search.solution, self._log, stage)
        return self._energy + self._fixed_cost() - self._fixed_cost_before

    def end(self, keeps: bool) -> None:
        """Keep the new sites and routes, or go back to the old ones. Kept walls stand until the next repair."""
        search = self._search
        search.solution.sites["on_trial"] = False
        if not keeps:
            np.copyto(search.open_sites, self._open_before)
            resources = search.solution.resources
            for indices, before in reversed(self._walls):
                for field in ("price_jump", "price_at_limit", "ramp_start"):
                    resources[field][indices] = before[field]
        self._walls.clear()
        cost, estimate, overload = end_trial(search.router.engine.problem, search.solution, self._log, keeps)
        search.result = RepairResult(cost, estimate, overload, overload)

    def _fixed_cost(self) -> float:
        return self._search.cost_of_opening(self._search.solution.sites["users"] > 0)

    def _raise_walls(self, sites: BoolArray, other_sites: BoolArray) -> IntArray:
        """Make walls of the sites' pools, and of the slots of their nodes that have none of the other sites."""
        whole_nodes = sites.any(axis=1) & ~other_sites.any(axis=1)
        indices = np.concatenate([self._indices.pools[sites], self._indices.slots[whole_nodes]])
        resources = self._search.solution.resources
        self._walls.append((indices, resources[indices]))
        resources["price_jump"][indices] += resources["price_at_limit"][indices]
        resources["price_at_limit"][indices] = 0.0
        resources["ramp_start"][indices] = 0.0
        return indices
