"""The restricted master of the route LP: the routes and cuts found so far, and a point that is near its optimum.

Being restricted and solved only roughly, it proves nothing itself: bounds come from its duals, in `generation.py`.
"""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from ...exact.linear import Indices, Values
from ...lp.placement_model import Box
from ...lp.route_columns import RouteColumns
from .cuts import Cuts, Separator
from .multipliers import ROW, Simplices, columns_of, descend

_SWEEPS = 50
_IDLE_ROUNDS = 6  # after which an unused route is dropped
_LINK_STIFFNESS = 8.0  # times what each demand would pay if they all shared the variable's cost


class Duals(NamedTuple):
    """What a unit of each row's left side costs, so not negative on an inequality."""

    frame: Values
    cuts: Cuts
    by_cut: Values


@dataclass(frozen=True)
class Master:
    """It never changes, so a branch can go on from its parent."""

    separator: Separator
    pool: RouteColumns
    shares: Values  # (routes,)
    idle: Indices  # (routes,) rounds since each was last used
    variables: Values
    frame_duals: Values
    linked: Indices  # the marks whose link has a dual
    link_duals: Values
    residuals: Cuts
    residual_duals: Values
    estimate: float = inf  # its objective, with what its excesses would cost at the duals

    def with_routes(self, routes: RouteColumns, usable: Indices | None = None) -> Self:
        """These routes too, and of its own only those in recent use. Each demand's shares add up to 1 again."""
        kept = np.flatnonzero((self.idle < _IDLE_ROUNDS) | self.pool.rejects) if usable is None else usable
        pool = self.pool[kept] + routes
        shares = np.concatenate([self.shares[kept] + 1e-300, np.full(len(routes), 1e-100)])
        shares /= np.bincount(pool.demands, shares)[pool.demands]
        idle = np.concatenate([self.idle[kept], np.zeros(len(routes), np.int64)])
        return replace(self, pool=pool, shares=np.where(shares > 1e-12, shares, 0), idle=idle)

    def with_residuals(self) -> Self:
        kept = np.flatnonzero(self.residual_duals > 1e-4 * self.separator.frame.worth)
        new = self.separator.residuals(self.shares @ self.pool.marks, self.variables)
        duals = np.concatenate([self.residual_duals[kept], np.zeros(len(new))])
        return replace(self, residuals=self.residuals[kept] + new, residual_duals=duals)

    def improved(self, box: Box) -> tuple[Self, Duals]:
        """After some sweeps within the box; and the mean duals of those sweeps."""
        separator, frame, pool = self.separator, self.separator.frame, self.pool
        start, demands = self.variables.clip(*box), separator.shape[0]
        by_mark = np.zeros(len(separator.pools))
        by_mark[separator.could_bind(pool.marks.indices.astype(np.int64), start)] = 1e-300
        by_mark[self.linked] = self.link_duals
        linked = np.flatnonzero(by_mark)
        cuts = separator.links(linked) + self.residuals
        by_variable = csr_array(vstack([frame.by_variable, cuts.by_variable], format="csr").T)
        by_route = csr_array(hstack([pool.loads @ frame.by_load_transposed, pool.marks @ cuts.by_mark.T], format="csr"))

        rows, ends = np.zeros(by_route.shape[1], ROW), np.cumsum([len(frame.row_upper), len(linked)])
        rows["dual"] = np.concatenate([self.frame_duals, by_mark[linked], self.residual_duals])
        rows["least"][: ends[0]] = np.where(frame.row_lower > -inf, -inf, 0)
        shared = np.maximum(frame.cost[separator.variables[linked]], frame.worth) / demands
        rows["stiffness"] = np.concatenate(
            [
                frame.stiffness(self.frame_duals),
                _LINK_STIFFNESS * shared + by_mark[linked],
                np.full(len(self.residuals), 0.1 * frame.worth),
            ]
        )
        upper = np.concatenate([frame.row_upper, cuts.upper])
        rows["pressure"] = rows["dual"] + rows["stiffness"] * (start @ by_variable + self.shares @ by_route - upper)
        variables, routes = columns_of(by_variable, frame.cost, start), columns_of(by_route, pool.costs, self.shares)
        members = np.argsort(pool.demands, kind="stable")
        first = np.searchsorted(pool.demands[members], np.arange(demands + 1))
        descend(variables, *box, routes, Simplices(first, members, np.zeros(len(pool))), rows, _SWEEPS)

        frame_duals, link_duals, residual_duals = np.split(rows["dual"].copy(), ends)
        priced, excess = link_duals > 1e-6 * shared, (rows["pressure"] - rows["dual"]) / rows["stiffness"]
        objective = frame.cost @ variables.values + pool.costs @ routes.values
        master = replace(
            self,
            shares=routes.values,
            idle=np.where(routes.values > 0, 0, self.idle + 1),
            variables=variables.values,
            frame_duals=frame_duals,
            linked=linked[priced],
            link_duals=link_duals[priced],
            residual_duals=residual_duals,
            estimate=float(objective + np.maximum(0, rows["dual"] * excess).sum()),
        )
        return master, Duals(rows["mean"][: ends[0]].copy(), cuts, rows["mean"][ends[0] :].copy())

    @property
    def duals(self) -> Duals:
        cuts = self.separator.links(self.linked) + self.residuals
        return Duals(self.frame_duals, cuts, np.concatenate([self.link_duals, self.residual_duals]))


def first_master(separator: Separator, pool: RouteColumns) -> Master:
    """With equal shares for each demand's routes, and the variables that they need."""
    frame, none = separator.frame, np.zeros(0, np.int64)
    shares = 1 / np.bincount(pool.demands)[pool.demands]
    variables, duals = np.zeros(len(frame.cost)), np.zeros(len(frame.row_upper))
    counts = (frame.by_load @ (shares @ pool.loads))[frame.pooled]
    variables[frame.counts], variables[frame.active] = counts, counts.any(axis=1)
    variables[frame.totals] = [*counts.sum(axis=0), counts.any(axis=1).sum()]
    duals[frame.pooled] = frame.cost[frame.counts]
    idle = np.zeros(len(pool), np.int64)
    return Master(
        separator, pool, shares, idle, variables, duals, none, np.zeros(0), separator.links(none), np.zeros(0)
    )
