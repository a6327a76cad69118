"""The restricted master of NFV_CG and NFV_CG+ (Huin et al., equations 7 to 10, 17 and 20), solved by GLOP.

    y[p]     the share of its demand that takes route p; each demand's add up to 1
    b[v, f]  node v has a licence for function f

    minimise the cost of y, subject to   load of y <= capacity, on each arc and each cpu
                                         sum over v of b[v, f] <= max_sites[f]
                                         a demand's share that runs a position on v <= b[v, f]       (a link)

A link comes once it is broken. The first two kinds of row may be exceeded at a penalty, so any pool gives prices. A
demand with one route is a constant and stays out of the program.
"""

from copy import copy, deepcopy
from math import inf
from typing import Any, Self

import numpy as np
from scipy.sparse import block_array, csr_array, eye_array

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.duals import DualPrices
from vnfgym.engine.magnitudes import chain_functions, typical_objective
from vnfgym.engine.resources import first_pool_resource

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Program, Values
from ..exact.math_opt import Basis, simplex
from ..lp.route_columns import RouteColumns, rejection_columns
from .pricer import Pricer

_IDLE_ROUNDS = 4  # after which a route outside the basis is dropped
_MOST_NEW_LINKS = 3000
_LICENCE_PENALTY = 0.05  # of every demand's cost
_LINK_IDLE_ROUNDS = 12
_MARGIN = 1e-11  # of the size of a bound's terms, for rounding


class SimplexMaster:
    def __init__(self, pricer: Pricer, sites: BoolArray, seen: list[RouteColumns]) -> None:
        """Functions may run only on these sites. Every route that it is given goes to `seen` too."""
        self.pricer, self.sites, problem = pricer, sites.copy(), pricer.router.encoded
        self.pool, self.demands = rejection_columns(pricer.router), len(problem.demands)
        self.everyone, self._seen = np.ones(self.demands, bool), seen
        seen.append(self.pool)
        self.shares: Values = np.ones(len(self.pool))
        self.idle = np.zeros(len(self.pool), np.int64)
        self.limited = np.flatnonzero(np.isfinite(pricer.limits))
        self.room = pricer.limits[self.limited]  # a dive may leave itself less
        self.licences = np.minimum(problem.functions["max_sites"], len(problem.nodes))
        self.taken, self.held = np.zeros(sites.shape, bool), np.zeros(sites.shape)  # the lower bound of b, and b
        self.links, self.link_prices, self._link_idle = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)
        self.tolls, self.value, self.excess = np.zeros(len(pricer.limits)), inf, np.zeros(0)
        self._chains = np.pad(chain_functions(problem), ((0, 0), (0, 1)), constant_values=NONE)
        # Costs and loads are in units of a typical demand's, to suit GLOP's tolerances.
        self._cost_unit = typical_objective(problem, problem.demands) / self.demands
        self._rate_unit = float(problem.demands["rate"].mean())
        self.penalty, self.paid_in_penalties = 0.25, 0.0
        self._basic = {"routes": np.ones(len(self.pool), bool), "links": np.zeros(0, bool)}
        self._basic |= {
            "limits": np.ones(len(self.limited) + len(self.licences), bool),
            "demands": np.zeros(self.demands, bool),
        }
        self._basic["others"] = np.zeros(len(self._basic["limits"]) + sites.size, bool)

    def copy(self) -> Self:
        twin = copy(self)
        twin.tolls, twin.sites, twin._basic = self.tolls.copy(), self.sites.copy(), deepcopy(self._basic)
        return twin

    @property
    def is_exceeded(self) -> bool:
        return bool((self.excess > 1e-7).any())

    def add(self, routes: RouteColumns) -> None:
        self._seen.append(routes)
        is_first = np.bincount(self.pool.demands, minlength=self.demands)[routes.demands] == 0
        self.pool, self.shares = self.pool + routes, np.append(self.shares, is_first)
        self.idle = np.append(self.idle, np.zeros(len(routes), np.int64))
        self._basic["routes"] = np.append(self._basic["routes"], is_first)

    def keep(self, wanted: BoolArray) -> None:
        kept = np.flatnonzero(wanted)
        self.pool, self.shares, self.idle = self.pool[kept], self.shares[kept], self.idle[kept]
        self._basic["routes"] = self._basic["routes"][kept]

    def drop_idle(self) -> None:
        self.keep((self.idle < _IDLE_ROUNDS) | self.pool.rejects)
        self._keep_links(self._link_idle < _LINK_IDLE_ROUNDS)

    def close(self, closed: BoolArray) -> None:
        """Forbid these sites too. A demand may then have no route."""
        self.sites &= ~closed
        self.keep(self.pool.loads[:, first_pool_resource(self.pricer.router.encoded) :] @ (~self.sites).ravel() == 0)
        self._keep_links((self.sites & self.is_scarce).ravel()[self._sites_of(self.links)])

    @property
    def is_scarce(self) -> BoolArray:
        """For each function, whether it has more sites than licences."""
        return np.asarray(self.sites.sum(axis=0) > self.licences)

    def add_broken_links(self) -> int:
        if not self.is_scarce.any():
            return 0
        used = csr_array(csr_array(self.shares[None]) @ self.pool.marks)
        is_position = self._chains.ravel()[used.indices // len(self.sites)] != NONE
        marks, shares = used.indices[is_position].astype(np.int64), used.data[is_position]
        excess = (shares - self.held.ravel()[self._sites_of(marks)]) * self.is_scarce[
            self._sites_of(marks) % self.sites.shape[1]
        ]
        broken = np.flatnonzero((excess > 1e-6) & ~np.isin(marks, self.links))
        weights = self.pricer.router.encoded.demands["rate"][marks[broken] // (self._chains.shape[1] * len(self.sites))]
        new = marks[broken[np.argsort(-excess[broken] * weights, kind="stable")[:_MOST_NEW_LINKS]]]
        self.links, self.link_prices = np.append(self.links, new), np.append(self.link_prices, np.zeros(len(new)))
        self._link_idle = np.append(self._link_idle, np.zeros(len(new), np.int64))
        self._basic["links"] = np.append(self._basic["links"], np.ones(len(new), bool))
        return len(new)

    def solve(self, deadline: float) -> bool:
        """Every demand must have a route. Returns whether it ended in time."""
        pool, basic, elastic = self.pool, self._basic, len(self.limited) + len(self.licences)
        is_contested = np.bincount(pool.demands, minlength=self.demands) > 1
        free, contested = np.flatnonzero(is_contested[pool.demands]), np.flatnonzero(is_contested)
        fixed: Values = np.where(is_contested[pool.demands], 0.0, 1.0)
        loads, marks = csr_array(pool.loads[:, self.limited] / self._rate_unit), pool.marks[:, self.links]
        counted = csr_array(np.tile(np.eye(len(self.licences)), len(self.sites)) * self.is_scarce[:, None])
        rows, columns = np.arange(len(self.links)), self._sites_of(self.links)
        linked = csr_array((-np.ones(len(rows)), (rows, columns)), shape=(len(rows), self.sites.size))
        slack = -eye_array(elastic, format="csr")
        blocks: list[list[Any]] = [
            [loads[free].T, slack[: len(self.limited)], None],
            [None, slack[len(self.limited) :], counted],
            [marks[free].T, None, linked],
            [pool.serving(self.demands)[contested][:, free], None, None],
        ]
        upper = np.concatenate([self.room / self._rate_unit - fixed @ loads, self.licences, -(fixed @ marks)])
        penalties = self.penalty * np.repeat(
            [1.0, _LICENCE_PENALTY * self.demands], [len(self.limited), len(self.licences)]
        )
        program = Program(
            np.concatenate([pool.costs[free] / self._cost_unit, penalties, np.zeros(self.sites.size)]),
            np.concatenate([np.zeros(len(free) + elastic), self.taken.ravel()]),
            np.concatenate([np.full(len(free) + elastic, inf), self.sites.ravel()]),
            csr_array(block_array(blocks, format="csr")),
            np.concatenate([np.full(len(upper), -inf), np.ones(len(contested))]),
            np.concatenate([upper, np.ones(len(contested))]),
        )
        start = Basis(
            np.concatenate([basic["routes"][free], basic["others"]]),
            np.concatenate([basic["limits"], basic["links"], basic["demands"][contested]]),
        )
        if (vertex := simplex(program, start, deadline)) is None:
            return False

        self.shares, basic["routes"], basic["demands"] = fixed, fixed > 0, np.zeros(self.demands, bool)
        self.shares[free], self.excess, held = np.split(vertex.values, [len(free), len(free) + elastic])
        basic["routes"][free], basic["others"] = np.split(vertex.basis.variables, [len(free)])
        basic["limits"], basic["links"], basic["demands"][contested] = np.split(
            vertex.basis.rows, [elastic, len(upper)]
        )
        prices = np.maximum(0, vertex.prices) * self._cost_unit
        self.held, self.link_prices = held.reshape(self.sites.shape), prices[elastic : len(upper)]
        self.tolls[self.limited] = prices[: len(self.limited)] / self._rate_unit
        self.paid_in_penalties = float(penalties @ self.excess * self._cost_unit)
        value = float(pool.costs @ self.shares) + self.paid_in_penalties
        has_moved, self.value = abs(value - self.value) > 1e-9 * value, value  # dropping while stalled could cycle
        self.idle = np.where(basic["routes"], 0, self.idle + has_moved)
        self._link_idle = np.where(basic["links"], self._link_idle + has_moved, 0)
        return True

    def prices(self) -> DualPrices:
        own = None
        if self.link_prices.any():
            own = np.zeros((*self._chains.shape, len(self.sites)))
            own.ravel()[self.links] = self.link_prices
        return self.pricer.prices(self.tolls, self.sites, own)

    def route_prices(self) -> Values:
        """Of the routes in the pool."""
        pool = self.pool
        return np.asarray(
            pool.costs + pool.loads[:, : len(self.tolls)] @ self.tolls + pool.marks[:, self.links] @ self.link_prices
        )

    def bound(self, floors: Values) -> float:
        """The Lagrangian bound on all solutions within its sites, given each demand's least price."""
        paid = np.bincount(self._sites_of(self.links), self.link_prices, self.sites.size).reshape(self.sites.shape)
        dearest = -np.sort(-paid, axis=0) * (np.arange(len(paid))[:, None] < self.licences)
        refund = self.tolls[self.limited] @ self.pricer.limits[self.limited] * TOLERANCE_FACTOR + dearest.sum()
        return float(floors.sum() * (1 - _MARGIN) - refund * (1 + _MARGIN))

    def _sites_of(self, marks: Indices) -> Indices:
        nodes, functions = self.sites.shape
        return np.asarray(marks % nodes * functions + self._chains.ravel()[marks // nodes])

    def _keep_links(self, wanted: BoolArray) -> None:
        self.links, self.link_prices, self._link_idle = (
            self.links[wanted],
            self.link_prices[wanted],
            self._link_idle[wanted],
        )
        self._basic["links"] = self._basic["links"][wanted]
