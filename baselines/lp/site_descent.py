"""First-improvement local search over sets of sites. A *site* is a node on which a given function may run.

A set's score is a Lagrangian bound on the cost of serving the demands through it, with the capacities relaxed. Such a
bound holds at any prices. So scoring a neighbour starts from the current set's prices, and raises the bound by
subgradient ascent. The score is the highest bound reached, so scoring stops as soon as a bound shows that the neighbour
is no better, which usually takes a step or two.

A lower score is better. The caller supplies the neighbours and the Lagrangian, a function that takes prices and returns
the bound there with a subgradient. A deadline is a value of `time.time()`.
"""

import time
from collections.abc import Callable, Iterable
from itertools import islice
from typing import NamedTuple

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.subgradient import AscentParams, Lagrangian, ascend

from ..exact.linear import Values

IMPROVEMENT_FACTOR = 1 - 2e-5
"""A score counts as better than another only if it is below this multiple of it."""

_MOST_ASCENT_STEPS = 80  # for one set; more give a more exact score
_MOST_NEIGHBOURS = 300  # a set is a local optimum once this many have failed


class ScoredSites(NamedTuple):
    """A set of sites with its score, of which lower is better."""

    sites: BoolArray  # (nodes, functions)
    score: float  # the best Lagrangian bound that the ascent reached
    prices: Values  # of the relaxed capacities, at which the score was reached


Scorer = Callable[[BoolArray, Values, float], ScoredSites]
"""A function that scores sites, given first prices and a cutoff. It may stop once the score reaches the cutoff."""

Neighbours = Callable[[ScoredSites], Iterable[BoolArray]]
"""A function that lists the neighbours of a set, the most promising first."""


def score_by_ascent(
    sites: BoolArray, lagrangian: Lagrangian, prices: Values, params: AscentParams, cutoff: float
) -> ScoredSites:
    """Score the sites by subgradient ascent on their Lagrangian. It starts from `prices`, and stops at the cutoff."""
    # `ascend` yields the best bound so far with its prices, at least once. `params` sets the lengths of its steps.
    for bound, best_prices in islice(ascend(lagrangian, prices, params), _MOST_ASCENT_STEPS):
        scored = ScoredSites(sites, bound, best_prices)
        if bound >= cutoff:
            break
    return scored


def descend(start: ScoredSites, score: Scorer, neighbours: Neighbours, deadline: float) -> ScoredSites:
    """Move to the first better neighbour until there is none or time runs out, and return the last set."""
    current = start
    while True:
        cutoff = IMPROVEMENT_FACTOR * current.score
        for sites in islice(neighbours(current), _MOST_NEIGHBOURS):
            if time.time() >= deadline:
                return current
            candidate = score(sites, current.prices, cutoff)
            if candidate.score < cutoff:
                current = candidate
                break
        else:  # no neighbour was better
            return current
