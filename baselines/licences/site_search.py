"""`auto`'s search under licence limits, in a worker process: swap sites as the routing itself judges them."""

import time
from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.problem import Instance, Solution

from ..columns.algorithm import Provisioning
from ..exact.controls import Controls, partial_deadline
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values
from ..exact.worker_jobs import ResultCallback
from ..lp.location import Location
from ..lp.site_descent import BETTER, Judged, descend, judged
from ..lp.subgradient import AscentParams
from .locate_route import locate

_KICKS, _KICKS_AMONG = 2, 200  # random moves from a local optimum, among the likeliest
_MOST_VAIN_KICKS = 30


def search_sites(
    instance: Instance, start: Solution | None, published: bool, controls: Controls, tell: ResultCallback
) -> None:
    """With `published` it first does all that `locate-route` does. Without, it first proves a bound."""
    search, end = _SiteSearch(Provisioning(instance, tell, start)), controls.deadline
    found, rng = search.found, np.random.default_rng([controls.seed, published])
    if published:
        search.route(locate(found.problem, False, controls._replace(deadline=partial_deadline(0.25, end)))[0], end)
    else:
        found.prove_by_one_site(partial_deadline(0.4, end))
    search.route(search.location.searched(partial_deadline(0.2, end)), end)
    last, current, vain = partial_deadline(0.8, end), search.best, 0
    while time.time() < last and vain < _MOST_VAIN_KICKS and not found.is_within(0.0):
        current, vain = (
            descend(search.judge(current.sites, current.prices, inf), search.judge, search.moves, last),
            vain + 1,
        )
        if current.value < BETTER * search.best.value and search.route(current.sites, end):
            vain = 0
        current = search.best
        for _ in range(_KICKS):
            near = list(islice(search.moves(current), _KICKS_AMONG)) or [current.sites]
            current = current._replace(sites=near[rng.integers(len(near))])
    if found.objective * BETTER > search.best.value:
        found.seen = search.routes
        found.choose_among_seen(controls)


class _SiteSearch:
    def __init__(self, found: Provisioning) -> None:
        self.found, self.location, limits = found, Location(found.problem, weighted=True), found.pricer.limits
        self._limits, self._arcs = np.where(np.isfinite(limits), limits * TOLERANCE_FACTOR, 0), len(found.problem.arcs)
        self.best, self.routes = Judged(found.allowed, inf, np.zeros(len(limits))), found.seen
        least, rate = found.pricer.relaxed(self.best.prices, found.allowed)[0], found.problem.demands["rate"].sum()
        by_rate = np.repeat([1.0, self.location.loads.sum() / rate or 1.0], [self._arcs, len(found.problem.nodes)])
        doubling = np.isfinite(limits) * (least if 0 < least < inf else 1.0) / rate / by_rate  # of a route's price
        self._stride = AscentParams(0.05 * doubling, 3, 2, 4 * doubling)
        hops = rate * self.location.lengths.min(axis=1).mean()
        self._in_hops = hops / least * self.location.cpu_price * by_rate[-1] if 0 < least < inf else 0.0

    def route(self, sites: BoolArray, deadline: float) -> bool:
        """By column generation. Returns whether these sites are the best so far."""
        self.found.seen = []
        master = self.found.route(sites, deadline)
        if is_best := master.value < self.best.value or self.best.value == inf:
            self.best, self.routes = (
                Judged(sites, master.value, master.tolls.clip(max=self._stride.ceiling)),
                self.found.seen,
            )
        return is_best

    def judge(self, sites: BoolArray, tolls: Values, cutoff: float) -> Judged:
        def lagrangian(tolls: Values) -> tuple[float, Values]:
            total, loads = self.found.pricer.relaxed(tolls, sites)
            return total - float(tolls @ self._limits), loads - self._limits

        return judged(
            sites, lagrangian, tolls * np.append(np.ones(self._arcs), sites.any(axis=1)), self._stride, cutoff
        )

    def moves(self, at: Judged) -> Iterator[BoolArray]:
        return (moved for _, moved in self.location.swaps(at.sites, at.prices[self._arcs :] * self._in_hops))
