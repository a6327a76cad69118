"""Packing: rerouting the demands so that the loads of the open sites fit into few, whole function instances.

A *site* is a network function on a node, and a node's *slots* are its room for instances. The routes are annealed while
the counts of instances go from fractional to whole (`LocalSearch.anneal_at`). The sites were chosen with fractional
counts, so a node may turn out to need more slots than it has. Then its emptiest instances are squeezed out, or another
node is opened for its users.
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import split_resources

from .coverage import Coverage
from .feasibility import FeasibilitySearch
from .progress import Progress, Stretch

# These were tuned on `cost-validation`, `cost-large-validation` and random networks of 500 nodes.
_STEPS = 100  # the annealing's settings change about this often
_WORK_PER_ROUND = 2.5  # a round of the annealing, with its moves of several demands, reroutes each about this often
# Prices move more quickly in an annealing that is shorter than this many rounds, by a factor of up to the next number.
_UNHURRIED_ROUNDS = 400
_MOST_HASTE = 5
# Moves of several demands are slow. An annealing of fewer rounds than the first number makes none, and one of more than
# the second makes all.
_COMPOUND_MOVE_ROUNDS = (5, 35)

# From this share of the annealing on, and again after each further step of the next size, the slots are checked. A node
# gets relief if it is overloaded at two checks in a row although its slots are dear.
_FIRST_CHECK = 0.5
_CHECK_INTERVAL = 0.1
_LEAST_EXCESS = 0.3  # in instances
_DEAR_SLOT = 0.25  # as a share of the mean activation cost

# A node that has just been opened relieves another one too if it reaches this share of what the best closed one would.
_GOOD_ENOUGH_REACH = 0.5
_ROOM_PER_EXCESS = 1.5  # the slots that an overload of one instance is taken to need there
_NEW_SLOT_PRICE = 0.5  # as a share of the open nodes' median. At 0 a new node would draw far more than it holds.

_SMALL_OVERLOAD = 10  # in typical demands
_LEAST_REPAIR_ROUNDS = 2  # after the annealing
_REPAIR_SHARE = 0.1  # of the annealing's rounds, that are added to those
_REPAIR_TIME_SHARE = 0.3  # of the time left, after which no further one of those rounds begins
_MOST_SQUEEZES = 12
_SQUEEZES_BEFORE_OPENING = 2  # unless there is time for fewer rounds than the next number
_FEW_ROUNDS_LEFT = 10
_SQUEEZE_NOISE = 0.3  # the sigma of the noise on the choice of instances grows by this with each failure

# If a packing is cheap but leaves another kind of overload, the `FeasibilitySearch` moves sites to remove it. Its
# *patience* is the number of moves in a row that may fail, and it keeps the sites' fixed cost below a *ceiling*.
_ROUNDS_PER_PATIENCE = 40  # the patience is 1, plus 1 for every this many rounds of the packing
_CEILING_SLACK = 1e-6  # relative; the ceiling is this far above the current cost, to allow other sites of the same cost


class Packer:
    """Packs the open sites of one thread's search."""

    def __init__(
        self, progress: Progress, coverage: Coverage, feasibility: FeasibilitySearch, rng: np.random.Generator
    ) -> None:
        self._search = progress.search
        self._progress = progress
        self._coverage = coverage
        self._feasibility = feasibility
        self._rng = rng
        self._slots = split_resources(progress.search.problem, progress.search.solution.resources).slots  # a view

    def run(self, stretch: Stretch) -> float:
        """Pack until the stretch ends, and return the objective, or `inf` if an overload remains.

        The prices are left as they were before, since those of whole counts would mislead the next choice of sites.
        """
        search = self._search
        prices = search.solution.resources["price"].copy()
        self._anneal(stretch)
        self._repair(_LEAST_REPAIR_ROUNDS + int(_REPAIR_SHARE * stretch.rounds))
        self._progress.report_best()
        self._free_slots()
        if search.result.overload and search.result.cost < search.best_cost < inf:
            cost_ceiling = search.opening_cost * (1 + _CEILING_SLACK) or inf
            self._feasibility.run(1 + int(stretch.rounds / _ROUNDS_PER_PATIENCE), cost_ceiling)
        search.solution.resources["price"] = prices
        return inf if search.result.overload else search.result.cost

    def _anneal(self, stretch: Stretch) -> None:
        search = self._search
        slots = self._slots
        haste = min(_MOST_HASTE, max(1, _UNHURRIED_ROUNDS / max(1, stretch.rounds)))
        compound_share = float(np.interp(stretch.rounds, _COMPOUND_MOVE_ROUNDS, (0, 1)))
        rounds_per_step = 1 + int(stretch.rounds / _WORK_PER_ROUND / _STEPS)
        next_check = _FIRST_CHECK
        was_short = np.zeros(len(slots), bool)
        while (done := stretch.done) < 1:
            search.anneal_at(done, rounds_per_step, haste, compound_share)
            self._progress.report_best()
            if done >= next_check:
                next_check = done + _CHECK_INTERVAL
                is_short = slots["smoothed_load"] > slots["limit"] + _LEAST_EXCESS
                # Many nodes that are each a little short can share the cost of a new one.
                sharers = max(1.0, min(is_short.sum(), slots["limit"].min() / _ROOM_PER_EXCESS))
                is_short &= slots["price"] * sharers > _DEAR_SLOT * search.activation_costs.mean()
                self._relieve(is_short & was_short)
                was_short = is_short & ~was_short
        search.anneal_at(1.0, 1, haste, compound_share)

    def _repair(self, rounds: int) -> None:
        """Negotiate for at most this many rounds, but leave time to free the slots afterwards."""
        # Rerouting a few demands usually removes a small overload of links or cpu. Negotiating would first raise it.
        do_slots_fit = (self._slots["load"] <= self._slots["limit"]).all()
        if do_slots_fit and 0 < self._search.result.overload < _SMALL_OVERLOAD:
            self._search.repair_with_hard_limits()
        stretch = Stretch(self._progress, inf, _REPAIR_TIME_SHARE)
        for _ in range(rounds):
            result = self._search.repair_until_valid(1)
            if result.overload == 0 or stretch.done == 1:
                return

    def _free_slots(self) -> None:
        """Remove the overloads of slots, for as long as the result could still be this thread's best."""
        search = self._search
        for failures in range(_MOST_SQUEEZES):
            is_short = self._slots["load"] > self._slots["limit"]
            if not is_short.any() or search.result.cost >= search.best_cost or self._progress.is_stopped:
                return
            if failures >= _SQUEEZES_BEFORE_OPENING or self._progress.rounds_left() < _FEW_ROUNDS_LEFT:
                self._relieve(is_short)
            search.squeeze_instances(self._rng.lognormal(0, _SQUEEZE_NOISE * failures, search.open_sites.shape))
            if failures >= _SQUEEZES_BEFORE_OPENING:
                search.repair_until_valid(2 * failures)
            self._progress.report_best()

    def _relieve(self, nodes: BoolArray) -> None:
        """For each of these nodes, open the one that best suits those of its users that have few other open nodes.

        A node that has just been opened serves for others too, as far as its slots go.
        """
        if not nodes.any():
            return
        search = self._search
        hosts = self._coverage.hosts_in_use()
        choices = self._coverage.count_open()
        excesses = self._slots["load"] - self._slots["limit"]
        typical_price = np.median(self._slots["price"][search.open_sites.any(axis=1)])
        new_room = np.zeros(len(nodes))  # the slots of the nodes opened here that no excess has claimed
        for node in np.flatnonzero(nodes).tolist():
            users = np.flatnonzero((hosts == node).any(axis=1))
            reached = self._coverage.reached(users, 1 / choices[users] ** 2)
            may_open = search.may_open
            scores = reached * self._coverage.appeal * may_open.any(axis=1)
            if not scores.any():
                continue
            best_closed = int(scores.argmax())
            chosen = int((reached * (new_room > 0)).argmax())  # the best of the nodes just opened that have room
            is_good_enough = new_room[chosen] > 0 and reached[chosen] >= _GOOD_ENOUGH_REACH * reached[best_closed]
            if not is_good_enough:
                chosen = best_closed
                search.open_sites[chosen] |= may_open[chosen]
                new_room[chosen] = self._slots["limit"][chosen]
                self._slots["price"][chosen] = _NEW_SLOT_PRICE * typical_price
            new_room[chosen] -= _ROOM_PER_EXCESS * excesses[node]
