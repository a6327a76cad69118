"""The best few sets of open sites that the method `search` has seen, and the choice of which to work on next.

A *site* is a network function on a node, and routes may use only the open ones. A set of sites enters the archive with
an *estimate* of its cost, in which the numbers of function instances may be fractional. *Packing* reroutes the demands
so that their loads fit into whole instances. It gives a true cost, usually a little higher.

Packing is slow and random, so the archive chooses between packing a new set and packing a good one again. The caller
(`cycles.py`) does the packing, and records the outcome in the `Elite`.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch, Snapshot

_LEAST_ELITES = 2
_MOST_ELITES = 12
# A route is stored as a row of steps, one for each node on it. To save memory on large problems, the archive keeps only
# as many sets as have this many steps in all their routes together, but never fewer than _LEAST_ELITES.
_MOST_STORED_STEPS = 4_000_000

# A set's *packing ratio* is its packed cost divided by its estimate. The next packing of any set is expected to cost
# its estimate times the lowest ratio in the archive. This value is used instead if it is lower, or if no packing has
# yet succeeded.
_WORST_EXPECTED_RATIO = 1.03
# One of these multiplies that expected cost, depending on whether the set has been packed before.
_UNPACKED_FACTOR = 0.999  # lowering it tries new sets sooner
_PACKED_FACTOR = 1.02  # raising it gives up sooner on a set that packed badly
_PENALTY_PER_PACKING = 0.0003  # the share that each earlier packing adds; raising it spreads packings over more sets
_NOISE = 0.001  # the relative standard deviation of the noise on each expected cost


@dataclass
class Elite:
    """One set of sites in the archive."""

    snapshot: Snapshot  # the latest state of the search that had these sites open
    estimate: float  # of its cost, with fractional numbers of instances
    packed_cost: float = inf  # the best objective of any packing that left no capacity overloaded
    times_packed: int = 0  # counting those that failed

    def record_packing(self, cost: float) -> None:
        """Note a packing's objective, which is `inf` if it failed."""
        self.times_packed += 1
        self.packed_cost = min(self.packed_cost, cost)


class EliteArchive:
    """Keeps the sets of sites that have the lowest estimates."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._elites: dict[bytes, Elite] = {}  # by the bits of their open sites

    def add(self, search: LocalSearch, estimate: float) -> None:
        """Store the search's open sites. A known set averages its old and new estimate, since estimates are noisy.

        This first closes, in `search` itself, the sites that cost something and carry nothing.
        """
        search.close_unused()
        snapshot = search.snapshot()
        key = np.packbits(search.open_sites).tobytes()
        if key in self._elites:
            elite = self._elites[key]
            elite.snapshot = snapshot
            elite.estimate = (elite.estimate + estimate) / 2
        else:
            self._elites[key] = Elite(snapshot, estimate)

        fitting_in_memory = _MOST_STORED_STEPS // max(1, snapshot.routes.steps.size)
        if len(self._elites) > max(_LEAST_ELITES, min(_MOST_ELITES, fitting_in_memory)):
            worst = max(self._elites, key=lambda sites: self._elites[sites].estimate)
            del self._elites[worst]

    def most_promising(self) -> Elite:
        """Return the set whose next packing is expected to cost least."""
        elites = self._elites.values()
        ratios = [elite.packed_cost / elite.estimate for elite in elites if 0 < elite.estimate < inf]
        best_ratio = min([_WORST_EXPECTED_RATIO, *ratios])
        return min(elites, key=lambda elite: self._noisy_expected_cost(elite, best_ratio))

    def _noisy_expected_cost(self, elite: Elite, packing_ratio: float) -> float:
        if elite.times_packed == 0:
            cost = _UNPACKED_FACTOR * packing_ratio * elite.estimate
        else:  # a set is expected to do at least as well as it has done before
            cost = min(elite.packed_cost, _PACKED_FACTOR * packing_ratio * elite.estimate)
        return cost * (1 + _NOISE * self._rng.normal() + _PENALTY_PER_PACKING * elite.times_packed)
