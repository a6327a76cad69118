"""The main loop of the method `search` where the routes affect the cost: choose the sites, pack them, and repeat.

A *site* is a network function on a node, and routes may use only the open ones. The true cost of a set of sites is slow
to find, since its loads must be *packed* into whole function instances (`packing.py`). So each *cycle* first improves
the sites with fractional numbers of instances, and then packs. Sites are improved in two ways:

- *Trials* (`site_trials.py`) reroute only the demands that a move touches. They are quick at any size.
- *Annealing* (`site_annealing.py`) reroutes all demands after each move. It judges better where a few nodes carry
  everything, so it follows the trials there if time allows.

Cycles grow longer, and the last is fitted to the time that is left. Lengths are in *rounds*: a round is the work of
rerouting every demand once.
"""

from collections.abc import Iterator
from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.route_table import RouteTable

from .coverage import Coverage
from .feasibility import FeasibilitySearch
from .groundwork import Groundwork
from .packing import Packer
from .progress import Progress, Stretch
from .proposals import MoveProposer
from .site_annealing import SiteAnnealing
from .site_trials import SiteTrials

# These were tuned on `cost-validation`, `cost-mixed-validation` and `cost-large-validation`.
_FIRST_PACKING_ROUNDS = 12  # it gives an early solution
_FIRST_PACKING_SHARE = 0.1  # of the time left, at most
_FIRST_CYCLE_ROUNDS = 300
_MOST_CYCLE_ROUNDS = 8000
_CYCLE_GROWTH = 2
_SITES_SHARE = 0.5  # of a cycle; the packing has the rest
_SITES_SHARE_WITHOUT_PACKING = 0.9  # where no site needs a second instance, so that packing only polishes the routes
_ROUNDS_FOR_FULL_SITES_SHARE = 20  # with time for fewer, the share of the sites shrinks in proportion
# The last packing leaves time to remove its overload: this many rounds, held within these shares of the time left.
_RESERVED_ROUNDS = 6
_RESERVED_SHARES = (0.1, 0.5)
_MOST_NODES_FOR_ANNEALING = 20  # that are open
_LEAST_ANNEALING_ROUNDS = 150  # with fewer it would try too few moves
_ANNEALING_SHARE = 0.6  # of the time for sites, where it runs


class Cycles:
    """Looks for the cheapest sites and routes of one thread's search."""

    def __init__(
        self,
        progress: Progress,
        groundwork: Groundwork,
        proposer: MoveProposer,
        feasibility: FeasibilitySearch,
        rng: np.random.Generator,
    ) -> None:
        self._search = progress.search
        self._progress = progress
        self._groundwork = groundwork
        coverage = Coverage(progress.search, groundwork.hosts(progress), groundwork.node_advice(progress))
        self._trials = SiteTrials(progress, proposer, coverage, rng)
        self._annealing = SiteAnnealing(progress, proposer, rng)
        self._packer = Packer(progress, coverage, feasibility, rng)

    def pack_quickly(self) -> None:
        """Pack the current sites in a few rounds, which usually makes the routes valid."""
        self._packer.run(Stretch(self._progress, _FIRST_PACKING_ROUNDS, _FIRST_PACKING_SHARE))

    def drop_least_used_nodes(self) -> None:
        """Go from a start with every site open to one with few."""
        self._annealing.drop_least_used_nodes()

    def run(self) -> NoReturn:
        """Make cycles until `Progress` raises `SearchFinished`."""
        search = self._search
        progress = self._progress
        # `decided_sites` marks the sites that cost something to open, or whose number is limited. With none of those,
        # and no cost for activating a node, all sites can stay open and only the packing matters.
        sites_share = _SITES_SHARE if search.activation_costs.any() or search.decided_sites.any() else 0.0
        if sites_share and search.has_only_single_sites:
            sites_share = _SITES_SHARE_WITHOUT_PACKING
        other_starts = self._other_starts() if sites_share and search.is_mixed else iter(())
        rounds = _FIRST_CYCLE_ROUNDS
        while True:
            is_last = progress.rounds_left() < (1 + _CYCLE_GROWTH) * rounds
            length = inf if is_last else rounds
            best_before = search.best_cost
            share = sites_share * min(1.0, progress.rounds_left() / _ROUNDS_FOR_FULL_SITES_SHARE)
            has_annealed = share > 0 and self._improve_sites(share * length, share)
            packing = Stretch(progress, (1 - share) * length, self._packing_share())
            if has_annealed:
                elite = self._annealing.archive.most_promising()
                search.restore(elite.snapshot)
                cost = self._packer.run(packing)
                elite.record_packing(cost)
            else:
                cost = self._packer.run(packing)
            progress.end_iteration()

            if search.best_cost >= best_before and (start := next(other_starts, None)) is not None:
                search.start_from(start)
            elif not has_annealed and not progress.adopt_incumbent() and cost > search.best_cost:
                search.start_from(search.solution.best)
            rounds = min(_MOST_CYCLE_ROUNDS, rounds * _CYCLE_GROWTH)

    def _packing_share(self) -> float:
        """Return the most of the time left that a packing may take."""
        return 1 - float(np.clip(_RESERVED_ROUNDS / max(1, self._progress.rounds_left()), *_RESERVED_SHARES))

    def _other_starts(self) -> Iterator[RouteTable]:
        """Yield the constructions to start afresh from after a cycle that gains nothing.

        The worst comes first, since it differs most. Where the best one rejects every demand, no single move may pay.
        """
        yield from reversed(self._groundwork.constructions(self._progress)[1:])

    def _improve_sites(self, rounds: float, time_share: float) -> bool:
        """Run the trials, and the annealing if it is worth while. Returns whether the annealing ran."""
        search = self._search
        progress = self._progress
        whole = Stretch(progress, rounds, time_share)
        has_few_nodes = search.open_sites.any(axis=1).sum() <= _MOST_NODES_FOR_ANNEALING
        has_time = _ANNEALING_SHARE * whole.rounds >= _LEAST_ANNEALING_ROUNDS
        anneals = bool(has_few_nodes and has_time and not search.has_only_single_sites)
        trials_share = 1 - _ANNEALING_SHARE if anneals else 1.0
        self._trials.run(Stretch(progress, trials_share * rounds, trials_share * time_share))
        if anneals:
            self._annealing.run(whole)
        return anneals
