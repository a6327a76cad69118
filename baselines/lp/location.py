"""The facility location model that chooses where each function may run, when not all its possible hosts may run it.

A function f may run on at most `max_sites[f]` nodes, its *sites*, and each of those takes a *licence*. The model is the
first step of NFV_Algo+ (Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning", equations 23 to 27).
It ignores link capacities and the order of a chain. A *group* is all the demands with the same source and target, and
a *use* of f is one place in a demand's chain that names f. Group k has uses[f, k] of them. A *trip* goes from a group's
source to its target by way of one node.

    b[v, f]     1 if node v has a licence for function f
    x[k, f, v]  the share of group k's uses of f that run on v

    minimise    sum of uses[f, k] (hops(source of k, v) + hops(v, target of k)) x[k, f, v]
    subject to  sum over v of x[k, f, v] = 1
                x[k, f, v] <= b[v, f]
                the cpu that x takes on v <= cpu[v]
                sum over v of b[v, f] <= max_sites[f]

In the paper x is binary and belongs to one demand. Here it is a share of a group, since only b is kept.

The model has many optima, since it places each function on its own, and the paper does not say which to take. We take
one with licences on the fewest nodes, so that a chain does not zigzag between sites that are equally good.

`LocationModel` builds the integer program for a solver. It also solves it heuristically, by a greedy start and then the
swap (or interchange) local search that is usual for the p-median problem.
"""

from collections.abc import Iterator
from itertools import permutations
from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU
from vnfgym.engine.subgradient import AscentParams

from ..exact.linear import Indices, LinearModel, Values
from .site_descent import ScoredSites, descend, score_by_ascent

_TIE_BREAK = 1e-7  # the cost of a node that has licences, as a share of the objective; too small to outweigh a detour
_UNREACHABLE_HOPS_PER_NODE = 4  # a trip that does not exist counts as this many hops for each node of the network
_BASE_SAVING = 0.01  # in hops per use; among sites that save nothing, it makes the greedy start prefer those with cpu
# Sites are scored by subgradient ascent on a price for each node's cpu.
_PRICE_STEP = 0.2  # the ascent's first step is this times `typical_cpu_price`
_PRICE_CEILING = 4.0  # the highest price is this times `typical_cpu_price`, times the hops of the longest trip
_TINY = 1e-300  # makes 0 / 0 count as 1


class LocationModel:
    """The location model of one instance. A set of sites is a boolean array of shape (nodes, functions)."""

    trip_hops: Values  # (groups, nodes) from the group's source to its target, by way of the node
    uses: Values  # (functions, groups) the weight in the objective
    cpu_loads: Values  # (functions, groups) the cpu that the function needs for the group
    allowed: BoolArray  # (nodes, functions) the possible sites
    licences: Indices  # (functions,) the number of sites to choose
    cpu: Values  # (nodes,) each node's limit, but no more than the total load
    typical_cpu_price: float  # the price at which the total load costs as much as one more hop for every use

    def __init__(self, problem: Problem, *, weighted: bool) -> None:
        """Each use of a function counts once, as in the paper, or if `weighted` by its demand's rate."""
        demands = problem.demands
        hops = _hop_distances(problem)
        ends = np.column_stack([demands["source"], demands["target"]])
        if (hops == hops.T).all():  # then a demand's direction does not matter
            ends = np.sort(ends)
        group_ends, group_of = np.unique(ends, axis=0, return_inverse=True)
        trip_hops = hops[group_ends[:, 0]] + hops.T[group_ends[:, 1]]
        self.trip_hops = np.minimum(trip_hops, _UNREACHABLE_HOPS_PER_NODE * len(hops))

        chains = chain_functions(problem)  # (demands, positions) the function there, or NONE past the chain's end
        demand, position = np.nonzero(chains != NONE)
        function_and_group = (chains[demand, position], group_of.ravel()[demand])
        counts = np.zeros((len(problem.functions), len(group_ends)))
        rates = np.zeros_like(counts)
        np.add.at(counts, function_and_group, 1)
        np.add.at(rates, function_and_group, demands["rate"][demand])
        self.uses = rates if weighted else counts
        self.cpu_loads = rates * problem.function_needs[:, CPU, None]  # the need is per unit of rate

        max_sites = problem.functions["max_sites"]  # `inf` if there is no limit
        self.allowed = problem.pools["allowed"] & (max_sites > 0)  # `pools` has shape (nodes, functions)
        self.licences = np.minimum(max_sites, self.allowed.sum(axis=0)).astype(np.int64)
        self.cpu = np.minimum(problem.node_limits[:, CPU], self.cpu_loads.sum())
        self.typical_cpu_price = self.uses.sum() / (self.cpu_loads.sum() or 1)

    @property
    def size(self) -> int:
        """The number of variables x in the integer program."""
        return int(np.count_nonzero(self.uses, axis=1) @ self.allowed.sum(axis=0))

    def integer_program(self) -> tuple[LinearModel, Indices]:
        """Return the integer program, and its variables b, of shape (nodes, functions).

        `model.variables(*shape)` adds variables, binary by default, and `model.rows(*shape)` adds empty constraints.
        Both return arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a
        term to each row.
        """
        model = LinearModel()
        has_licence = model.variables(*self.allowed.shape, upper=self.allowed)
        # Each function takes all of its licences, since one more site never lengthens a trip.
        model.add(model.rows(len(self.licences), lower=self.licences, upper=self.licences), has_licence)
        cpu_rows = model.rows(len(self.cpu), upper=self.cpu)
        for function, uses in enumerate(self.uses):
            nodes = np.flatnonzero(self.allowed[:, function])
            groups = np.flatnonzero(uses)
            costs = uses[groups, None] * self.trip_hops[np.ix_(groups, nodes)]
            shares = model.variables(*costs.shape, cost=costs, integer=False)
            share_needs_licence = model.rows(*costs.shape, upper=0)
            model.add(model.rows(len(groups), lower=1, upper=1)[:, None], shares)
            model.add(share_needs_licence, shares)
            model.add(share_needs_licence, has_licence[nodes, function], -1)
            model.add(cpu_rows[nodes], shares, self.cpu_loads[function, groups, None])

        # The tie-break: each node that has any licence costs a little.
        typical_objective = (self.uses @ self.trip_hops.mean(axis=1)).sum()
        is_used = model.variables(len(self.cpu), cost=_TIE_BREAK * typical_objective)
        licence_uses_node = model.rows(*has_licence.shape, upper=0)
        model.add(licence_uses_node, has_licence)
        model.add(licence_uses_node, is_used[:, None], -1)
        return model, has_licence

    def local_search(self, deadline: float) -> BoolArray:
        """Return sites that no swap improves, or the best so far if time runs out.

        A deadline is a value of `time.time()`. The score of some sites is their Lagrangian bound, maximised over the
        prices of cpu. So a swap that saves nothing at the current prices cannot lower the score, and is skipped.
        """

        def promising_swaps(current: ScoredSites) -> Iterator[BoolArray]:
            return (sites for least_change, sites in self.swaps(current.sites, current.prices) if least_change < 0)

        start = self._score(self._greedy_sites(), cpu_prices=np.zeros(len(self.cpu)), cutoff=inf)
        # `descend` keeps moving to the first neighbour with a better score. `ScoredSites` has sites, score and prices.
        return descend(start, self._score, promising_swaps, deadline).sites

    def with_shared_sites(self, sites: BoolArray) -> BoolArray:
        """Break the ties of a local search: a function takes another's sites, if that frees a node at no cost."""
        current = self._score(sites, cpu_prices=np.zeros(len(self.cpu)), cutoff=inf)
        for follower, leader in permutations(range(len(self.uses)), 2):  # pairs of functions
            moved = current.sites.copy()
            moved[:, follower] = moved[:, leader]
            is_allowed = self.licences[follower] == self.licences[leader] and (moved <= self.allowed).all()
            frees_a_node = moved.any(axis=1).sum() < current.sites.any(axis=1).sum()
            if is_allowed and frees_a_node:
                candidate = self._score(moved, current.prices, cutoff=inf)
                if candidate.score <= current.score * (1 + _TIE_BREAK):
                    current = candidate
        return current.sites

    def swaps(self, sites: BoolArray, cpu_prices: Values) -> Iterator[tuple[float, BoolArray]]:
        """Yield the change in cost at these prices, and the new sites, for each swap. The most promising come first.

        A swap moves licences from an old node to a new one: either one function's, or those of every function that has
        a site on the old node and could have a new one on the other.
        """
        num_nodes, num_functions = sites.shape
        every_function = num_functions  # the index of the swaps that move all licences
        # Each of these three has shape (functions + 1, old node, new node).
        changes, closing_costs, attracted_cpu = np.zeros((3, num_functions + 1, num_nodes, num_nodes))
        for function in np.flatnonzero(sites.any(axis=0)).tolist():
            old = np.flatnonzero(sites[:, function])
            effects = self._swap_effects(function, old, cpu_prices)
            changes[function, old], closing_costs[function, old], attracted_cpu[function, old] = effects
        can_move = sites.T[:, :, None] & (self.allowed & ~sites).T[:, None]  # (functions, old node, new node)
        for table in (changes, closing_costs, attracted_cpu):
            table[every_function] = (table[:every_function] * can_move).sum(axis=0)

        # A node with little cpu can take only a part of what it attracts, and so brings only that part of its saving.
        savings = changes - closing_costs  # from opening the new site; a saving is negative
        estimates = closing_costs + savings * (self.cpu + _TINY) / (np.maximum(attracted_cpu, self.cpu) + _TINY)
        can_move_several = can_move.sum(axis=0) > 1
        # A move is (kind, old node, new node), where the kind is a function or `every_function`.
        moves = np.argwhere(np.concatenate([can_move, [can_move_several]]))
        order = np.argsort(estimates[tuple(moves.T)], kind="stable")
        for kind, old_node, new_node in moves[order].tolist():
            functions = can_move[:, old_node, new_node] if kind == every_function else kind
            moved = sites.copy()
            moved[old_node, functions] = False
            moved[new_node, functions] = True
            yield changes[kind, old_node, new_node], moved

    def _swap_effects(self, function: int, old: Indices, cpu_prices: Values) -> tuple[Values, Values, Values]:
        """Return the effects of moving a function's licence from each of its sites, `old`, to each node.

        They are the change in cost, the cost of only closing the old site, and the cpu load that the new one attracts.
        All three broadcast to the shape (old sites, nodes). Each group uses its cheapest site at the prices.
        """
        loads = self.cpu_loads[function]
        costs = self.uses[function][:, None] * self.trip_hops + np.outer(loads, cpu_prices)  # (groups, nodes)
        # The dearest node stands in for the second site of a function that has only one.
        ranked = np.sort(np.column_stack([costs[:, old], costs.max(axis=1)]), axis=1)
        cheapest = ranked[:, :1]
        second = ranked[:, 1:2]
        serves = costs[:, old].argmin(axis=1) == np.arange(len(old))[:, None]  # (old sites, groups)

        # (groups, nodes) A group's cost once that node opens, if its present site stays open, and if it closes.
        if_site_stays = np.minimum(costs, cheapest)
        if_site_closes = np.minimum(costs, second)
        changes = (if_site_stays - cheapest).sum(axis=0) + serves @ (if_site_closes - if_site_stays)
        closing_costs = (serves @ (ranked[:, 1] - ranked[:, 0]))[:, None]
        # The new site wins the groups for which it beats their present site. Of the closed site's groups, it also wins
        # those for which it beats their second choice.
        attracted_anyway = loads @ (costs < cheapest)
        attracted_from_old = (serves * loads) @ ((costs < second) & (costs >= cheapest))
        return changes, closing_costs, attracted_anyway + attracted_from_old

    def _greedy_sites(self) -> BoolArray:
        """Give out each function's licences one by one, each to the node that saves most, as far as its cpu goes."""
        sites = np.zeros(self.allowed.shape, bool)
        # Split the total cpu load into as many equal parts as the most licences that any function has. `cpu_fit` is the
        # share of one part, at most 1, for which each node has the cpu.
        cpu_fit = np.ones(len(self.cpu))
        if self.cpu_loads.any():
            cpu_fit = np.minimum(1, self.cpu * self.licences.max(initial=1) / self.cpu_loads.sum())
        for function, uses in enumerate(self.uses):
            shortest_trip = self.trip_hops.max(axis=1) + 1.0  # (groups,) via the sites so far; at first, too long
            for _ in range(self.licences[function]):
                hops_saved = uses @ np.maximum(0, shortest_trip[:, None] - self.trip_hops)
                savings = (hops_saved + _BASE_SAVING * uses.sum()) * cpu_fit
                is_free = self.allowed[:, function] & ~sites[:, function]
                node = np.where(is_free, savings, -1).argmax()
                sites[node, function] = True
                shortest_trip = np.minimum(shortest_trip, self.trip_hops[:, node])
        return sites

    def _score(self, sites: BoolArray, cpu_prices: Values, cutoff: float) -> ScoredSites:
        """Score the sites by the model's Lagrangian bound, with the cpu limits relaxed.

        The prices have a ceiling, so sites with too little cpu pay a penalty and still get a finite score. The ascent
        starts from `cpu_prices`, and stops early once the score reaches `cutoff`. A lower score is better.
        """
        functions = np.flatnonzero(sites.any(axis=0))
        hosts = [np.flatnonzero(sites[:, function]) for function in functions]
        trip_costs = [
            self.uses[f][:, None] * self.trip_hops[:, nodes] for f, nodes in zip(functions, hosts, strict=True)
        ]

        def lagrangian(prices: Values) -> tuple[float, Values]:
            bound = -float(prices @ self.cpu)
            excess = -self.cpu  # each node's load less its limit, which is the subgradient
            for function, nodes, trip_cost in zip(functions, hosts, trip_costs, strict=True):
                costs = trip_cost + np.outer(self.cpu_loads[function], prices[nodes])
                chosen = costs.argmin(axis=1)
                bound += costs[np.arange(len(chosen)), chosen].sum()
                excess = excess + np.bincount(nodes[chosen], self.cpu_loads[function], len(prices))
            return bound, excess

        params = AscentParams(
            steps=np.full(len(cpu_prices), _PRICE_STEP * self.typical_cpu_price),
            memory=3,  # subgradients that the direction averages
            patience=2,  # steps without a gain, after which the steps shrink
            ceiling=_PRICE_CEILING * self.trip_hops.max() * self.typical_cpu_price,
        )
        first_prices = cpu_prices * sites.any(axis=1)  # a node with no site has no load, and so no price
        return score_by_ascent(sites, lagrangian, first_prices, params, cutoff)


def _hop_distances(problem: Problem) -> Values:
    """Return the number of arcs on a shortest path from each node to each other, or `inf` where there is none."""
    num_nodes = len(problem.nodes)
    ends = (problem.arcs["tail"], problem.arcs["head"])
    graph = csr_array((np.ones(len(problem.arcs)), ends), shape=(num_nodes, num_nodes))
    return np.asarray(shortest_path(graph, method="D"))  # Dijkstra's algorithm
