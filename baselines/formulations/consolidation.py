"""The placement variables and constraints that the split-path and the placement-routing formulations share.

Both solve the consolidation problem: serve all demands with the fewest function instances, at most one of each function
on a node. The equation numbers are those of Addis, Carello and Gao, "On a Virtual Network Functions Placement and
Routing Problem: Some Properties and a Comparison of Two Formulations". A use is one position of one demand's chain.
Routes are simple paths. The entry points in `methods.py` refuse an instance with other limits, such as cpu or latency.

    y[i, f]  an instance of function f is open on node i
    z[u, i]  use u is served on node i

Below, `rate` is that of the use's demand, and capacity[f] is the most rate that one instance of f can serve.

    min  sum of install_cost y                                          (1)
    sum over i of z[u, i] = 1                                           (2)
    z[u, i] <= y[i, f], for a use u of f                                (3)
    sum over the uses u of f of rate z[u, i] <= capacity[f]             (4)

The paper has two valid inequalities. VI1 replaces (4). Its q[i, f] is capacity[f], reduced if less traffic than that
needs f or can pass node i.

    sum over the uses u of f of rate z[u, i] <= q[i, f] y[i, f]         (16) VI1
    sum over i of y[i, f] >= ceil(total load of f / capacity[f])        (17) VI2

`model.variables(*shape)` adds a block of binary variables, and `model.rows(*shape)` adds empty constraints. Both return
arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to each row.
A row without a finite bound is left out. `TOLERANCE_FACTOR` loosens a limit as much as the solution checker does.

`demands` and `tables` have the problem as arrays. `demands.function` and `demands.demand_of_use` have an item for each
use, `demands.load` is each function's total rate, and `tables.allowed[i, f]` says whether node i may run function f.
"""

import time
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance

from ..exact.controls import Controls
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import LinearModel, Values
from .articulation import Blocks, analyse_blocks, fixing_keeps_an_optimum
from .simple_paths import RouteArrays, SimplePathFormulation

# With `bin_packing`, a bin-packing problem is solved for each function. Together they get the paper's time limit of
# `_PACKING_SECONDS`, or `_PACKING_SHARE` of the time left if that is less.
_PACKING_SECONDS = 10.0
_PACKING_SHARE = 0.1

Articulation = Literal["none", "bound", "fix"]


class Strengthening(NamedTuple):
    """The optional additions that tighten the model."""

    vi1: bool = True
    """Whether (16) replaces (4)."""
    vi2: bool = True
    """Whether to add (17)."""
    bin_packing: bool = False
    """Whether to add (17), whatever `vi2` says, with a right side that can be higher: a bin-packing optimum."""
    articulation: Articulation = "none"
    """How to exploit the network's articulation points and blocks, which are its biconnected components.

    A demand with both ends in one block must be served in it, since a simple path cannot leave the block and return. If
    the block has just one articulation point, that is the best node to serve it on, since it can serve other blocks
    too. "bound" confines such demands to their blocks, and raises the right side of (17) to the number of those points.
    "fix" also forces an instance open on each of them.
    """


class ConsolidationFormulation(SimplePathFormulation):
    """The model in this module's docstring. A subclass adds the routing."""

    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance)
        demands, tables, model = self.demands, self.tables, self.model
        num_functions = len(tables.function)
        blocks = None if options.articulation == "none" else analyse_blocks(tables, demands)
        may_serve = tables.allowed.T[demands.function]  # (uses, nodes)
        if blocks is not None:
            may_serve &= blocks.may_serve  # confines a demand to the block that holds both its ends, if one does
        if not instance.rules.host_at_source:
            may_serve[np.arange(demands.num_uses), demands.source[demands.demand_of_use]] = False

        cost = instance.objective.install * tables.install_cost
        self.opened = model.variables(self.num_nodes, num_functions, cost=cost, upper=tables.allowed, name="y")
        self.served = model.variables(demands.num_uses, self.num_nodes, upper=may_serve, name="z")
        self.served_once = model.rows(demands.num_uses, lower=1, upper=1)  # (2)
        model.add(self.served_once[:, None], self.served)
        needs_instance = model.rows(demands.num_uses, self.num_nodes, upper=0)  # (3)
        model.add(needs_instance, self.served)
        model.add(needs_instance, self.opened.T[demands.function], -1)
        self._limit_instance_load(options.vi1)

        self.is_fixed_open = np.zeros(cost.shape, bool)  # (nodes, functions) where y is forced to be 1
        self.least_instances = np.zeros(num_functions)  # (functions,) the right side of (17)
        if options.bin_packing:
            self.least_instances = np.array([self._packing_bound(f, controls) for f in range(num_functions)])
        elif options.vi2:
            self.least_instances = self._load_bound()
        if blocks is not None:
            self._use_articulation_points(blocks, fix=options.articulation == "fix")
        enough = model.rows(num_functions, lower=np.where(self.least_instances > 0, self.least_instances, -np.inf))
        model.add(enough, self.opened)

    def _limit_instance_load(self, vi1: bool) -> None:
        """Add (16) if `vi1` is true, and otherwise (4)."""
        demands, model = self.demands, self.model
        load = model.rows(*self.opened.shape, upper=0 if vi1 else self.tables.function_capacity * TOLERANCE_FACTOR)
        model.add(load.T[demands.function], self.served, demands.rate[demands.demand_of_use, None])
        if vi1:
            model.add(load, self.opened, -self._effective_capacity())

    def _effective_capacity(self) -> Values:
        """Return the (nodes, functions) array q, the paper's (15).

        It is the least of the function's capacity, the function's total load, and the traffic that can pass the node.
        """
        demands, tables = self.demands, self.tables

        def sum_by_node(nodes: NDArray[np.int64], amounts: Values) -> Values:
            return np.bincount(nodes, amounts, self.num_nodes).astype(float)

        # All that passes a node leaves it by an arc or ends there, and enters it by an arc or starts there. So each
        # sum limits that traffic, and the larger one, which is used, is a valid limit too.
        leaving = sum_by_node(tables.tail, tables.capacity) + sum_by_node(demands.target, demands.rate)
        entering = sum_by_node(tables.head, tables.capacity) + sum_by_node(demands.source, demands.rate)
        # A chain that repeats a function can load one instance several times as it passes.
        repeats = np.zeros((len(demands), len(tables.function)))
        np.add.at(repeats, (demands.demand_of_use, demands.function), 1)
        passing = np.maximum(leaving, entering)[:, None] * repeats.max(axis=0, initial=1)
        return np.asarray(np.minimum(passing, np.minimum(tables.function_capacity, demands.load)) * TOLERANCE_FACTOR)

    def _load_bound(self) -> Values:
        """Return the right side of (17) for each function. It is at least 1 if the function has any load."""
        load = self.demands.load
        # The margin keeps a rounding error from overstating the bound.
        filled = np.ceil(load / (self.tables.function_capacity * TOLERANCE_FACTOR) * (1 - 1e-12))
        return np.where(load > 0, np.maximum(1, filled), 0.0)

    def _packing_bound(self, function: int, controls: Controls) -> float:
        """Return the fewest instances of capacity q that hold all the function's uses, or `_load_bound` if time ends.

        This is the bin-packing problem (BPP) of the same authors' "ILP based heuristics for a Virtual Network Function
        placement and routing problem".
        """
        from ..exact.back_ends import optimise  # imported here, so that only the solvers' process loads OR-Tools

        demands = self.demands
        rates = demands.rate[demands.demand_of_use[demands.function == function]]
        model = LinearModel()
        opened = model.variables(self.num_nodes, cost=1, upper=self.tables.allowed[:, function])
        served = model.variables(len(rates), self.num_nodes)
        load = model.rows(self.num_nodes, upper=0)
        served_once = model.rows(len(rates), 1, lower=1, upper=1)
        model.add(served_once, served)
        model.add(load, served, rates[:, None])
        model.add(load, opened, -self._effective_capacity()[:, function])

        seconds = min(_PACKING_SECONDS, _PACKING_SHARE * (controls.deadline - time.time())) / len(self.tables.function)
        # A lower bound that is known for the whole problem does not hold for this one, so it is reset.
        packing_controls = controls._replace(deadline=time.time() + seconds, lower_bound=0.0)
        solved = optimise(model, hint={}, controls=packing_controls)
        is_proven = solved.bound >= solved.objective - 0.5  # the objective is a whole number
        if is_proven:
            # If no packing exists the objective is `inf`. Asking for more instances than there are nodes makes (17)
            # just as infeasible, with a finite number.
            return min(solved.objective, self.num_nodes + 1)
        return float(self._load_bound()[function])

    def _use_articulation_points(self, blocks: Blocks, fix: bool) -> None:
        """Raise `least_instances` to the number of marked points and, with `fix`, open an instance on each of them.

        `blocks.points[i, f]` is true if node i is the only articulation point of a block that must run function f.
        """
        self.least_instances = np.maximum(self.least_instances, blocks.points.sum(axis=0))
        # `facts` is the statistics of the model that the user sees.
        self.facts["articulation_points"] = int(blocks.points.any(axis=1).sum())
        if fix:
            self.is_fixed_open = blocks.points & self.tables.allowed
            must_open = self.model.rows(int(self.is_fixed_open.sum()), lower=1)
            self.model.add(must_open, self.opened[self.is_fixed_open])
            if self.is_fixed_open.any():  # a model that may have lost the optimum is not exact, and reports no bound
                self.is_exact = fixing_keeps_an_optimum(self.instance, self.tables, self.demands)

    def has_run(self, values: Values) -> NDArray[np.bool_]:
        """Return z as a (uses, nodes) mask, from which the base class reads the node that serves each use."""
        return np.asarray(values[self.served] > 0.5)

    def placement_values(self, routes: RouteArrays) -> Values:
        """Return a value for every variable: those of y and z for these routes, and 0 for the rest.

        `routes.host` has the node that serves each use.
        """
        values = np.zeros(self.model.variable_count)
        values[self.served[np.arange(self.demands.num_uses), routes.host]] = 1
        values[self.opened[routes.host, self.demands.function]] = 1
        values[self.opened[self.is_fixed_open]] = 1
        return values
