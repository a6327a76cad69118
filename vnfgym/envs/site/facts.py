"""What Site-v0 works out once about an instance, and shares between all the episodes on it.

A *site* is a function on a node. A function with `max_sites` has that many *licences*, one for each of its open sites.
A *turn* is a part of an episode in which the agent chooses the nodes of some functions together.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import BoolArray, FloatArray, IntArray
from vnfgym.engine.local_search.completion import SiteNeeds
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import total_needs, with_fixed_ends
from vnfgym.engine.model import Problem
from vnfgym.engine.node_advice import node_advice
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.split_routing import SplitRelaxation
from vnfgym.envs.stopping import Stopped
from vnfgym.envs.supply import PreparedInstance
from vnfgym.problem import Report, Solution

_FIRST_ITERATIONS = 48  # of the split-routing relaxation
# A step's features that sum over demands and nodes use a *sample* of the demands, of about this many cells in all.
_MOST_SAMPLE_CELLS = 100_000
_LEAST_SAMPLE = 300
_TINY = 1e-300  # keeps a divisor above 0

_by_instance: "WeakKeyDictionary[PreparedInstance, SiteFacts]" = WeakKeyDictionary()


class SiteFacts:
    """Arrays that never change. Nodes, arcs, functions and demands are in the instance's order.

    On a large instance they take seconds, so the work raises `Stopped` once `stop` returns true.
    """

    def __init__(self, prepared: PreparedInstance, stop: Callable[[], bool]) -> None:
        def check_stop() -> None:
            if stop():
                raise Stopped

        self.instance = prepared.instance
        self.problem = problem = prepared.encoded
        # The results of some recent repairs, by their seed, rounds and sites.
        self.latest_repairs: dict[tuple[int, int | None, bytes], tuple[Solution | None, Report | None]] = {}
        check_stop()
        search = LocalSearch(self.instance, np.random.default_rng(0))  # It routes nothing, so it draws nothing.
        check_stop()
        self.needs = SiteNeeds(search, stop)
        check_stop()
        self.possible_sites = search.possible_sites  # (nodes, functions)
        self.activation_costs = search.activation_costs  # (nodes,) weighted as in the objective
        self.least_instances = search.least_instances  # (functions,) the fewest that can serve every demand
        self.needs_in_all = total_needs(problem, problem.demands)  # (node resources,) of all the demands together
        self.turns = _turns(problem, self.possible_sites)
        self.slots = np.minimum(problem.nodes["slots"], self.least_instances.sum())  # (nodes,) that could be of use
        self.num_hosts = self.needs.hosts.sum(axis=1)  # (demands,) the nodes that each reaches
        mean_costs = problem.functions["mean_install_cost"]
        self.instance_cost = problem.header["weights"][INSTALL] * mean_costs.sum() / max(1, len(mean_costs))

        self.advice = node_advice(problem, lambda: self.needs.hosts, stop)
        check_stop()
        problem = with_fixed_ends(problem)  # All that follows is an estimate.
        self.relaxation = SplitRelaxation(problem, self.possible_sites, self.needs.capacity_check.throughput)
        # The split routing with every site open.
        self.free_routing = self.relaxation.solve(self.possible_sites, self.relaxation.nothing(), _FIRST_ITERATIONS)
        check_stop()

        sample, self.rates = _sample_demands(problem)  # (sample,) the traffic that each sampled demand stands for
        self.hosts = self.needs.hosts[sample].astype(np.float32)  # (sample, nodes) 1 where it could run a function
        function_rates = self.rates[:, None] * self.needs.uses[sample]
        # (sample, functions) its share of the fewest instances.
        self.instances = self.least_instances * function_rates / np.maximum(function_rates.sum(axis=0), _TINY)

        arcs = problem.arcs
        sources = problem.demands["source"][sample]
        targets = problem.demands["target"][sample]
        num_nodes = len(problem.nodes)
        # An entry is its arc's index plus 1, since a sparse matrix takes 0 for no arc.
        arc_numbers = csr_array((np.arange(len(arcs)) + 1, (arcs["tail"], arcs["head"])), shape=(num_nodes, num_nodes))
        hops, predecessors = shortest_path(arc_numbers, unweighted=True, return_predecessors=True)
        self.long_detour = 2.0 * hops[np.isfinite(hops)].max() + 1  # in hops; more than any detour
        self.hops: FloatArray = hops  # (nodes, nodes)
        hops = np.minimum(hops, 2 * self.long_detour).astype(np.float32)  # so that no difference is inf - inf
        detours = hops[sources] + hops[:, targets].T - hops[sources, targets][:, None]
        # (sample, nodes) the hops that passing a node adds to a demand's shortest path.
        self.detours = np.where(self.hosts, np.minimum(detours, self.long_detour), self.long_detour)

        # (arcs,) the load if every demand took a shortest path. They all walk back from their targets together.
        self.path_loads = np.zeros(len(arcs))
        nodes = targets.copy()
        while len(walking := np.flatnonzero(predecessors[sources, nodes] >= 0)):
            tails = predecessors[sources[walking], nodes[walking]]
            np.add.at(self.path_loads, arc_numbers[tails, nodes[walking]] - 1, self.rates[walking])
            nodes[walking] = tails

    def __deepcopy__(self, memo: object) -> "SiteFacts":
        return self


def facts_of(prepared: PreparedInstance, stop: Callable[[], bool]) -> SiteFacts:
    """Return the facts of an instance, which are kept for as long as the prepared instance is."""
    if prepared not in _by_instance:
        _by_instance[prepared] = SiteFacts(prepared, stop)
    return _by_instance[prepared]


def _sample_demands(problem: Problem) -> tuple[IntArray, FloatArray]:
    """Return all the demands and their rates or, on a large instance, some that are evenly spaced by traffic."""
    rates = problem.demands["rate"]
    size = max(_LEAST_SAMPLE, _MOST_SAMPLE_CELLS // len(problem.nodes))
    if len(rates) <= size:
        return np.arange(len(rates)), rates
    picks = np.searchsorted(np.cumsum(rates), (np.arange(size) + 0.5) * rates.sum() / size)
    sample, counts = np.unique(picks, return_counts=True)
    return sample, counts * rates.sum() / size


def _turns(problem: Problem, possible_sites: BoolArray) -> list[BoolArray]:
    """Return the functions of each turn, as masks: first all that need no choice of licences, then each that does."""
    is_used = possible_sites.any(axis=0)
    is_licensed = problem.functions["max_sites"] < possible_sites.sum(axis=0)
    turns = [np.arange(len(problem.functions)) == function for function in np.flatnonzero(is_licensed)]
    if (is_used & ~is_licensed).any() or not turns:
        turns.insert(0, is_used & ~is_licensed)
    return turns
