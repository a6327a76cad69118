"""What Site-v0 works out once about an instance, and shares between all the episodes on it.

A *site* is a function on a node. A function with `max_sites` has that many *licences*, one for each of its open sites.
A *turn* is a part of an episode in which the agent chooses the nodes of some functions together.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.completion import SiteNeeds
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU, total_needs
from vnfgym.envs.supply import PreparedInstance

_by_instance: "WeakKeyDictionary[PreparedInstance, SiteFacts]" = WeakKeyDictionary()


class SiteFacts:
    """Arrays that never change. Nodes, arcs, functions and demands are in the instance's order."""

    def __init__(self, prepared: PreparedInstance) -> None:
        self.instance = prepared.instance
        self.problem = problem = prepared.encoded
        search = LocalSearch(self.instance, np.random.default_rng(0))  # It routes nothing, so it draws nothing.
        self.needs = SiteNeeds(search)
        self.possible_sites = search.possible_sites  # (nodes, functions)
        self.activation_costs = search.activation_costs  # (nodes,) weighted as in the objective
        self.least_instances = search.least_instances  # (functions,) the fewest that can serve every demand
        function_loads, _ = function_use(problem, problem.demands)  # (functions,) the total rate through each
        self.cpu_needed = total_needs(problem, function_loads)[CPU]  # by all the demands together
        self.turns = _turns(problem, self.possible_sites)

        arcs = problem.arcs
        sources = problem.demands["source"]
        targets = problem.demands["target"]
        num_nodes = len(problem.nodes)
        # An entry is its arc's index plus 1, since a sparse matrix takes 0 for no arc.
        arc_numbers = csr_array((np.arange(len(arcs)) + 1, (arcs["tail"], arcs["head"])), shape=(num_nodes, num_nodes))
        hops, predecessors = shortest_path(arc_numbers, unweighted=True, return_predecessors=True)
        self.long_detour = 2.0 * hops[np.isfinite(hops)].max() + 1  # in hops; more than any detour
        self.hops: FloatArray = hops  # (nodes, nodes)
        hops = np.minimum(hops, 2 * self.long_detour).astype(np.float32)  # so that no difference is inf - inf
        detours = hops[sources] + hops[:, targets].T - hops[sources, targets][:, None]
        # (demands, nodes) the hops that passing a node adds to a demand's shortest path.
        self.detours = np.where(self.needs.hosts, np.minimum(detours, self.long_detour), self.long_detour)

        # (arcs,) the load if every demand took a shortest path. They all walk back from their targets together.
        self.path_loads = np.zeros(len(arcs))
        nodes = targets.copy()
        while len(walking := np.flatnonzero(predecessors[sources, nodes] >= 0)):
            tails = predecessors[sources[walking], nodes[walking]]
            np.add.at(self.path_loads, arc_numbers[tails, nodes[walking]] - 1, problem.demands["rate"][walking])
            nodes[walking] = tails

    def __deepcopy__(self, memo: object) -> "SiteFacts":
        return self


def facts_of(prepared: PreparedInstance) -> SiteFacts:
    """Return the facts of an instance, which are kept for as long as the prepared instance is."""
    if prepared not in _by_instance:
        _by_instance[prepared] = SiteFacts(prepared)
    return _by_instance[prepared]


def _turns(problem: Problem, possible_sites: BoolArray) -> list[BoolArray]:
    """Return the functions of each turn, as masks: first all that need no choice of licences, then each that does."""
    is_used = possible_sites.any(axis=0)
    is_licensed = problem.functions["max_sites"] < possible_sites.sum(axis=0)
    turns = [np.arange(len(problem.functions)) == function for function in np.flatnonzero(is_licensed)]
    if (is_used & ~is_licensed).any() or not turns:
        turns.insert(0, is_used & ~is_licensed)
    return turns
