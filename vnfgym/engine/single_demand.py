"""Routing each demand on its own, at prices that the caller sets.

The route keeps every rule that concerns one demand alone: its latency limit, its order, its conflicts and the allowed
hosts. Capacities that demands share are left to the prices, as in a Lagrangian relaxation. The local search and
column generation both need exactly that. The engine's state stays empty throughout.

This class only holds the arrays. To route a demand, a kernel (a compiled function) takes them, names the demand with
`dispatch.select_demand`, writes the prices of arcs and hosts into `table`, and calls `dispatch.route_on_empty_network`.
"""

from math import inf
from typing import Any

import numpy as np

from vnfgym.engine.batch import Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import peak_rates
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL, RUNNING
from vnfgym.engine.routing.dispatch import TableRouters, new_table_routers
from vnfgym.engine.routing.host_trie import compact_trie, expand_trie
from vnfgym.engine.state import State
from vnfgym.problem.instance import Instance
from vnfgym.problem.requirements import VERSION_2_RULES, rule_mask

# The names of the rules that an instance may use, such as "max_latency": all those in version 2 of the instance format.
# An instance that uses a rule added later is refused.
SUPPORTED_RULES = VERSION_2_RULES

_MOST_STORED_STEPS = 4_000_000  # of all routes together, with a step for each visit to a node; that is 96 MB
_DETOUR_FACTOR = 2  # a row always has room for this many times the hops that two nodes can be apart


class SingleDemandRouter:
    """The arrays that such routing needs, for one offline instance with its demands as listed."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.encoded = encode(instance, SUPPORTED_RULES)  # the instance as arrays
        if not instance.objective.utilisation:  # that term depends on capacities even where they do not bind
            _remove_loose_capacities(self.encoded)
        if instance.objective.running:
            _charge_running_costs_up_front(self.encoded)
        self.engine = Engine()
        # The engine can hold a batch of instances, and this is its only one. Nothing here draws a random number.
        self.engine.load(slot=0, instance=instance, encoded=self.encoded, order="listed", rng=np.random.default_rng(0))
        # The engine's `scratch` is the working memory of the router that can take any demand.
        routers = new_table_routers(self.encoded, self.engine.scratch, keeps_reach=True)
        # The prices for one demand. With `keeps_reach` it also remembers where each demand can run its functions.
        self.table = routers.table
        # The arrays of a quicker router for simple paths over free arcs, which searches sequences of hosts. It keeps
        # the sequences that are known to be possible in a large cache, the host-sequence trie.
        self._host_search = routers.host_search
        # The most steps that a stored route may have. On a large instance that leaves out very long walks.
        affordable = _MOST_STORED_STEPS // max(1, len(instance.demands))
        self.width = min(self.engine.longest_route, max(len(instance.nodes), affordable))

    def leave_out_long_paths(self) -> None:
        """Lower `width` where rows with room for any simple path would take too much memory. For heuristics only."""
        num_nodes = len(self.encoded.nodes)
        affordable = _MOST_STORED_STEPS // max(1, len(self.encoded.demands))
        if affordable >= num_nodes:
            return
        from scipy.sparse import csr_array  # imported here, since the environments start sooner without scipy
        from scipy.sparse.csgraph import dijkstra

        arcs = self.encoded.arcs
        graph = csr_array((np.ones(len(arcs)), (arcs["tail"], arcs["head"])), shape=(num_nodes, num_nodes))
        # No two nodes are further apart than the way to node 0 and the way on from it. That is `inf` if there is none.
        hops = dijkstra(graph.T, indices=[0]).max() + dijkstra(graph, indices=[0]).max()
        self.width = int(min(self.width, max(affordable, _DETOUR_FACTOR * (hops + 1))))

    @property
    def arrays(self) -> tuple[Problem, State, TableRouters]:
        """The first three arguments of a kernel that routes with this router."""
        return self.engine.problem, self.engine.state, TableRouters(self.engine.scratch, self.table, self._host_search)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the part of the host-sequence trie that is not in use, which is most of it."""
        trie, sizes = compact_trie(self._host_search.trie)  # the parts in use, and the arrays' full lengths
        return {**vars(self), "_host_search": self._host_search._replace(trie=trie), "_trie_sizes": sizes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        sizes = state.pop("_trie_sizes")
        vars(self).update(state)
        self._host_search = self._host_search._replace(trie=expand_trie(self._host_search.trie, sizes))


def _charge_running_costs_up_front(problem: Problem) -> None:
    """Add what a node or an instance costs to run up to the horizon to the cost of activating or installing it.

    All these costs are weighted afterwards, so their weights become 1. The objective stays the same if no demand leaves
    before the horizon. Otherwise it is too high, by what `local_search.idle_time` works out.
    """
    weights = problem.header["weights"]
    horizon = problem.header["horizon"]
    nodes, functions, pools = problem.nodes, problem.functions, problem.pools
    nodes["running_cost"] *= weights[RUNNING]
    functions["running_cost"] *= weights[RUNNING]
    nodes["activation_cost"] = weights[ACTIVATION] * nodes["activation_cost"] + horizon * nodes["running_cost"]
    to_horizon = horizon * functions["running_cost"]
    pools["install_cost"] = weights[INSTALL] * pools["install_cost"] + to_horizon * pools["allowed"]
    functions["mean_install_cost"] = weights[INSTALL] * functions["mean_install_cost"] + to_horizon
    weights[[INSTALL, ACTIVATION]] = 1.0


def _remove_loose_capacities(problem: Problem) -> None:
    """Remove each arc capacity that all the traffic together cannot reach. That may allow a quicker router."""
    demands = problem.demands
    most_crossings = np.where(problem.header["simple_paths"], 1, demands["length"] + 1)  # of one arc by one demand
    capacities = problem.arcs["capacity"]
    capacities[capacities >= peak_rates(problem.layers, demands) @ most_crossings] = inf
    if np.isinf(capacities).all():
        # Each demand has a bit mask of the rules that it is subject to, by which its router is chosen.
        demands["rules"] &= ~rule_mask({"link capacity"})
