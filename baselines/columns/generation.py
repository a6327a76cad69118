"""Column generation on the simplex master, and the dives that make its solution whole."""

import time
from collections.abc import Callable, Iterator
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import first_pool_resource

from ..exact.linear import Indices
from ..lp.route_columns import RouteColumns
from .simplex_master import SimplexMaster

_MOST_NEW_ROUTES = 1000  # a round; more make each solve longer, and save few rounds
_MOST_PENALTY = 1e7
_NEAR = 1e-12
_DIVE_STEPS, _DIVE_ROUNDS, _LICENCE_ROUNDS = 60, 8, 8


def converge(master: SimplexMaster, free: BoolArray, deadline: float, rounds: float = inf) -> Iterator[float]:
    """Solve, price these demands and add their routes, until none is left to add.

    It yields the bound of each round, which holds if all demands are free: `inf` if one of them has no route.
    """
    pricer, demands = master.pricer, np.flatnonzero(free)
    lacking = np.flatnonzero(np.bincount(master.pool.demands, minlength=len(free)) == 0)
    prices, floors = pricer.price(master.prices(), lacking, np.full(len(lacking), inf))
    master.add(pricer.routes(lacking[prices < inf]))
    if np.isinf(prices).any():
        yield from [inf] if np.isinf(floors).any() else []
        return
    while time.time() < deadline and master.solve(deadline):
        known = np.full(len(free), inf)
        np.minimum.at(known, master.pool.demands, master.route_prices())
        cutoffs = known[demands] * (1 - _NEAR)
        prices, floors = pricer.price(master.prices(), demands, cutoffs)
        gains = np.where(prices < inf, cutoffs - prices, 0)
        yield master.bound(floors)
        if (rounds := rounds - 1) <= 0:
            return
        links = master.add_broken_links()
        is_stuck = master.is_exceeded and not links and gains.sum() <= 0.1 * master.paid_in_penalties
        if is_stuck and master.penalty < _MOST_PENALTY:
            master.penalty *= 4
        elif not (links or gains.any()):
            return
        master.drop_idle()
        master.add(
            pricer.routes(demands[np.argsort(-gains, kind="stable")[: min(_MOST_NEW_ROUTES, np.count_nonzero(gains))]])
        )


def _settle(master: SimplexMaster, free: BoolArray, deadline: float, rounds: float) -> bool:
    bounds = list(converge(master, free, deadline, rounds))
    return bool(bounds) and bounds[-1] < inf


def choose_sites(master: SimplexMaster, deadline: float) -> None:
    """Give each function's licences to its likeliest sites, a few at a time, until it has no other site."""
    while master.is_scarce.any():
        used = (master.shares @ master.pool.loads)[first_pool_resource(master.pricer.router.encoded) :].reshape(
            master.sites.shape
        )
        scores = np.where(master.sites, master.held + master.taken + 1e-3 * used / max(used.max(), 1e-300), -1.0)
        ranks = np.argsort(np.argsort(-scores, axis=0, kind="stable"), axis=0)
        sure = (master.held > 1 - 1e-6).sum(axis=0)
        count = (
            master.licences
            if time.time() >= deadline
            else np.minimum(master.licences, np.maximum(sure, master.taken.sum(axis=0)) + 1)
        )
        master.taken = (ranks < count) & master.sites & master.is_scarce
        master.close(~master.taken & master.is_scarce & (count == master.licences))
        if master.is_scarce.any():
            _settle(master, master.everyone, deadline, _LICENCE_ROUNDS)


def dive(master: SimplexMaster, deadline: float, offer: Callable[[RouteColumns], None], seed: int = 0) -> None:
    """Offer whole solutions. No function may have more sites than licences.

    Each step fixes the larger demands to their main routes, and the smaller ones then make up for the rounding. Where
    they cannot, the step is taken again with less room on what was overloaded. With a seed other than 0 a demand's
    main route is drawn by its share, so that another dive ends elsewhere.
    """
    rng = np.random.default_rng(seed) if seed else None
    rates, limits = master.pricer.router.encoded.demands["rate"], master.room.copy()
    free, earlier, rounds = master.everyone, list[tuple[SimplexMaster, BoolArray]](), inf
    for _ in range(_DIVE_STEPS):
        if not _settle(master, free, deadline, rounds):
            return
        main, rounds = _main_routes(master, rng), _DIVE_ROUNDS
        overloads = master.pool.loads[main].sum(axis=0)[master.limited] - limits * (1 + 0.5e-9)
        split = master.shares[main] < 1 - 1e-7
        if fits := (overloads <= 0).all():
            offer(master.pool[main])
        if split.any() and not master.is_exceeded:
            earlier.append((master.copy(), free))
            free, master.room = free & (rates <= rates[split].max() / 2), limits.copy()
            master.keep(free[master.pool.demands] | np.isin(np.arange(len(master.pool)), main))
        elif fits or not earlier:
            return
        else:
            # If no demand was left to make up for it, the next rounding would only overload other limits.
            margins = np.where(overloads > 0, overloads, 0.0 if free.any() else overloads.max())
            master, free = earlier.pop()
            master.room = np.maximum(0, master.room - 1.2 * margins - 1e-7 * limits * (margins > 0))


def _main_routes(master: SimplexMaster, rng: np.random.Generator | None) -> Indices:
    """For each demand, its route with the largest share, or one drawn by the shares."""
    lots = master.shares if rng is None else master.shares / rng.exponential(size=len(master.shares))
    order = np.lexsort((-lots, master.pool.demands))
    return order[np.searchsorted(master.pool.demands[order], np.arange(master.demands))]
