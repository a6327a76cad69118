"""The loop of column generation (Dantzig-Wolfe decomposition) for a linear program with a variable for each route.

A round solves the restricted master, which has only some routes, and then looks for each demand's cheapest route at the
master's dual prices. A route that is cheaper than all of its demand's known ones has a negative reduced cost, and joins
the master. Each round also proves a Lagrangian bound, so the loop is of use even if it stops early.
"""

import time
from collections.abc import Iterator
from itertools import count
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray

from .simplex_master import SimplexMaster

_MOST_NEW_ROUTES = 1000  # in a round; more make each solve longer, and save few rounds
_LEAST_SAVING = 1e-12  # a new route must be cheaper than the demand's known ones by this share
# The master may exceed a capacity. An excess of one mean demand rate costs `penalty` times a typical demand's cost.
# If new routes would save less than _STALLED_SHARE of the penalties paid, the penalty is too low to drive the excess
# out. It is then multiplied by _PENALTY_FACTOR, unless it has reached _MOST_PENALTY.
_STALLED_SHARE = 0.1
_PENALTY_FACTOR = 4
_MOST_PENALTY = 1e7


def generation_rounds(
    master: SimplexMaster, is_free: BoolArray, deadline: float, most_rounds: float = inf
) -> Iterator[float]:
    """Run column generation until nothing is left to add, and yield the lower bound of each round.

    `is_free` is a mask of the demands for which cheaper routes are sought. A bound sums over those demands alone, so it
    is a bound on the whole instance only if all are free. The deadline is a value of `time.time()`.

    The bound `inf` means that some demand has no valid route at all. Pricing has limited effort, so it may find no
    first route for a demand and yet not prove that there is none. Then nothing is yielded.
    """
    pricer = master.pricer
    # The master needs a first route for each demand. `price` takes a cutoff for each demand. It returns the price of a
    # route below that, or `inf`, and a lower bound on any route's price. `routes` then fetches the routes found.
    unrouted = np.flatnonzero(master.routes_per_demand() == 0)
    prices, lower_bounds = pricer.price(master.dual_prices(), unrouted, np.full(len(unrouted), inf))
    master.add_routes(pricer.routes(unrouted[prices < inf]))
    if np.isinf(prices).any():
        if np.isinf(lower_bounds).any():
            yield inf
        return

    demands = np.flatnonzero(is_free)
    for number in count(1):
        if time.time() >= deadline or not master.solve(deadline):
            return
        cheapest_known = np.full(master.num_demands, inf)
        np.minimum.at(cheapest_known, master.routes.demands, master.route_prices())
        cutoffs = cheapest_known[demands] * (1 - _LEAST_SAVING)
        prices, lower_bounds = pricer.price(master.dual_prices(), demands, cutoffs)
        savings = np.where(prices < inf, cutoffs - prices, 0)
        yield master.lagrangian_bound(lower_bounds)
        if number >= most_rounds:
            return

        # If a function may run on only so many nodes, the master also chooses those nodes. A *linking row* lets a
        # demand run the function on a node only as far as that node is chosen. These rows too are added as needed.
        new_rows = master.add_violated_links()
        # `is_exceeded` is whether the master's solution pays any penalty.
        is_stalled = master.is_exceeded and new_rows == 0 and savings.sum() <= _STALLED_SHARE * master.penalties_paid
        if is_stalled and master.penalty < _MOST_PENALTY:
            master.penalty *= _PENALTY_FACTOR
        elif new_rows == 0 and not savings.any():
            return
        master.drop_idle()  # the routes and linking rows that recent solutions have not used
        best_first = demands[np.argsort(-savings, kind="stable")]
        master.add_routes(pricer.routes(best_first[: min(_MOST_NEW_ROUTES, np.count_nonzero(savings))]))
