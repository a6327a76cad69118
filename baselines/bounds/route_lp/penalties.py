"""The penalty parameters with which the method of multipliers (`multipliers.py`) solves the route LP's master.

The route LP has a variable for each route, and its *master* is the part with the routes found so far. Its rows are
those of the *placement*, the model of where functions run, and the cuts of `cuts.py`. A row's penalty is how much one
unit of excess raises its price. A higher penalty enforces the row sooner, but makes every step that changes the row
shorter. The penalties affect only the speed of convergence, never whether a bound is valid.

The placement has these rows: a *network row* for each limit of an arc or a node resource, divided by that limit; a
*pool row* for the load on one function's instances on one node; and *total rows*, which add up the instances of each
function and, in the last, the active nodes. A *linking cut* lets one demand use a node only as far as a variable of the
placement allows. A *residual cut* is a residual capacity inequality, which rounds up the load on one pool.
"""

import numpy as np

from vnfgym.engine.model import Problem

from ...exact.linear import NO_ROW, Values
from ...lp.placement_model import PlacementModel

# As shares of the typical cost of one function instance.
_DEFAULT_PENALTY = 0.01  # for the placement's rows that have no penalty of their own
_POOL_PENALTY = 0.03  # for the load on one function's instances on one node
_RESIDUAL_CUT_PENALTY = 0.1  # for every residual cut

_ACTIVE_TOTAL_PENALTY = 0.1  # for the count of active nodes, as a share of the mean cost of activating one
_NETWORK_PENALTY = 0.1  # times one demand's typical cost, times the number of demands that fit within the limit
_LINKING_PENALTY = 8.0  # times the cost of the cut's placement variable, divided by the number of demands
_DUAL_SHARE = 0.01  # each of the placement's rows adds this share of its dual's size to its penalty


class Penalties:
    """The penalties for one problem. Most grow with their row's dual, to stay in proportion to its price."""

    def __init__(self, problem: Problem, placement: PlacementModel) -> None:
        instance_cost = placement.typical_instance_cost
        self.residual_cut = _RESIDUAL_CUT_PENALTY * instance_cost
        self._base = np.full(len(placement.row_upper), _DEFAULT_PENALTY * instance_cost)  # (the placement's rows,)
        self._base[placement.pool_rows] = _POOL_PENALTY * instance_cost
        # `placement.active` has the indices of the variables that activate the nodes.
        self._base[placement.total_rows[-1]] = max(
            _DEFAULT_PENALTY * instance_cost, _ACTIVE_TOTAL_PENALTY * placement.cost[placement.active].mean()
        )

        # A limit that many demands share is filled in small steps, so it can bear a higher penalty.
        is_limited = placement.network_rows != NO_ROW  # a resource with no limit has no row
        self._network_rows = placement.network_rows[is_limited]
        num_demands = max(1, len(problem.demands))
        # The share of each limit (`network_units`) that a demand of mean rate takes. Its inverse is the number of
        # demands that fit, which is kept between 1 and all of them. "demand_cost" estimates one demand's cost.
        share_per_demand = problem.demands["rate"].sum() / placement.network_units[is_limited] / num_demands
        demands_that_fit = np.maximum(1, 1 / np.maximum(share_per_demand, 1 / num_demands))
        self._base[self._network_rows] = _NETWORK_PENALTY * problem.header["demand_cost"] * demands_that_fit

    def of_placement_rows(self, duals: Values) -> Values:
        """Return the penalty of each of the placement's rows, given their duals."""
        penalties = self._base.copy()
        # Network rows add their whole dual, on top of every row's share. They are inequalities, so it is at least 0.
        penalties[self._network_rows] += duals[self._network_rows]
        return np.asarray(penalties + _DUAL_SHARE * np.abs(duals))

    def of_linking_cuts(self, cost_per_demand: Values, duals: Values) -> Values:
        """Return the penalties of some linking cuts.

        For each cut, `cost_per_demand` is the cost of its variable divided by the number of demands.
        """
        return _LINKING_PENALTY * cost_per_demand + duals
