"""A quick first test of a set of sites: the congestion that remains even if demands may be split and take any walk.

A *site* is a node that may run the instance's one function, and the *congestion* is the highest load of any capacity,
divided by its limit. At any prices on the arcs and the sites, what the demands' cheapest walks pay, divided by what all
capacity is worth, is a lower bound on it. A cheapest walk is a shortest path to a site and another on from it, so a
step needs only two shortest-path trees for each site. The prices follow the loads by multiplicative weights.
"""

from math import exp, inf, sqrt
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Records, record
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.model import Problem

_TO_SITE, _FROM_SITE = 0, 1
# A step multiplies a price by exp(rate * the moving average of its relative overload). The rate starts at the first
# number, and falls with the square root of the steps, counted in units of the second.
_FIRST_RATE = 0.3
_STEPS_PER_UNIT = 20
_MEMORY = 5  # the steps that the moving average covers
_MOST_OVERLOAD = 3.0  # a relative overload counts as at most this
_LEAST_SHARE = 0.05  # a test starts from the prices of the one before, each raised by this share of an even price

CAPACITY = record(limit=float, price=float, load=float, trend=float)  # the limit is 0 if it never gets a price
TREE_NODE = record(distance=float, arc=int, rate=float)  # the arc leads towards the site; the rate starts or ends here


class WalkProblem(NamedTuple):
    ends: IntArray  # (2, arcs) the tails and the heads
    terminals: IntArray  # (2, demands) the sources and the targets
    rates: FloatArray  # (demands,)
    can_host: BoolArray  # (nodes, demands)
    capacities: Records  # (arcs + nodes,) those of the arcs, and then those of the sites


class WalkCongestion:
    """Tests one set of sites after another. `limits` has those of the arcs and then of the sites, with 0 for none."""

    def __init__(self, problem: Problem, can_host: BoolArray, limits: FloatArray) -> None:
        demands = problem.demands
        capacities = np.zeros(len(limits), CAPACITY)
        capacities["limit"] = limits
        self._problem = WalkProblem(
            ends=np.array([problem.arcs["tail"], problem.arcs["head"]], np.int64),
            terminals=np.array([demands["source"], demands["target"]], np.int64),
            rates=demands["rate"].copy(),
            can_host=np.ascontiguousarray(can_host),
            capacities=capacities,
        )
        self._trees = np.zeros((len(can_host), 2, len(can_host)), TREE_NODE)

    @property
    def prices(self) -> FloatArray:
        """(arcs + nodes,) Those at which the last test ended."""
        return np.asarray(self._problem.capacities["price"])

    def lower_bound(self, sites: IntArray, enough: float, most_steps: int) -> float:
        """Return a lower bound on the congestion, as soon as it is above `enough`; `inf` if a demand has no walk."""
        return _ascend(self._problem, self._trees, np.ascontiguousarray(sites), enough, most_steps)


@kernel
def _ascend(problem: WalkProblem, trees: Records, sites: IntArray, enough: float, most_steps: int) -> float:
    _restart_prices(problem, sites)
    best = 0.0
    for step in range(most_steps):
        worth = 0.0
        for capacity in problem.capacities:
            worth += capacity.price * capacity.limit
        best = max(best, _route_all(problem, trees, sites) / worth)
        if best > enough:
            break
        rate = _FIRST_RATE / sqrt(1 + step / _STEPS_PER_UNIT)
        for capacity in problem.capacities:
            if capacity.price:
                overload = min(_MOST_OVERLOAD, capacity.load / capacity.limit - 1)
                capacity.trend += (overload - capacity.trend) / _MEMORY
                capacity.price *= exp(rate * capacity.trend) / worth
    return best


@inlined
def _restart_prices(problem: WalkProblem, sites: IntArray) -> None:
    """Give every limited arc and each of these sites a price above 0, and other sites none."""
    num_arcs = problem.ends.shape[1]
    for index in range(len(problem.capacities)):
        capacity = problem.capacities[index]
        has_price = index < num_arcs
        for site in sites:
            has_price |= index == num_arcs + site
        capacity.trend = 0.0
        if has_price and capacity.limit:
            capacity.price += _LEAST_SHARE / (capacity.limit * num_arcs)
        else:
            capacity.price = 0.0


@inlined
def _route_all(problem: WalkProblem, trees: Records, sites: IntArray) -> float:
    """Put every demand on its cheapest walk. Sets the loads, and returns what the demands pay."""
    num_arcs = problem.ends.shape[1]
    for capacity in problem.capacities:
        capacity.load = 0.0
    for site in sites:
        for direction in (_TO_SITE, _FROM_SITE):
            _grow_tree(problem, trees[site, direction], site, direction)

    total = 0.0
    for demand in range(len(problem.rates)):
        source, target = problem.terminals[0, demand], problem.terminals[1, demand]
        least, cheapest = inf, NONE
        for site in sites:
            price = trees[site, _TO_SITE, source].distance + trees[site, _FROM_SITE, target].distance
            price += problem.capacities[num_arcs + site].price
            if price < least and problem.can_host[site, demand]:
                least, cheapest = price, site
        if cheapest == NONE:
            return inf
        rate = problem.rates[demand]
        total += rate * least
        trees[cheapest, _TO_SITE, source].rate += rate
        trees[cheapest, _FROM_SITE, target].rate += rate
        problem.capacities[num_arcs + cheapest].load += rate

    for site in sites:
        for direction in (_TO_SITE, _FROM_SITE):
            tree = trees[site, direction]
            for terminal in tree:
                arc = terminal.arc if terminal.rate else NONE
                while arc != NONE:
                    problem.capacities[arc].load += terminal.rate
                    arc = tree[problem.ends[1 - direction, arc]].arc
    return total


@inlined
def _grow_tree(problem: WalkProblem, tree: Records, site: int, direction: int) -> None:
    """Find the shortest paths to a site or from it, by the algorithm of Bellman and Ford."""
    for node in tree:
        node.distance = inf
        node.arc = NONE
        node.rate = 0.0
    tree[site].distance = 0.0
    has_changed = True
    while has_changed:
        has_changed = False
        for arc in range(problem.ends.shape[1]):
            far = tree[problem.ends[direction, arc]]
            distance = tree[problem.ends[1 - direction, arc]].distance + problem.capacities[arc].price
            if distance < far.distance:
                far.distance = distance
                far.arc = arc
                has_changed = True
