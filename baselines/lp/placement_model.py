"""The placement half of an integer program: where function instances run, and the capacities that demands share.

The other half, which routes the demands, is left to the caller. It may have a variable for each route or for each
flow, and meets this half only through the load that it puts on each resource. The variables here are integers:

    n[v, f]  the number of instances of function f on node v; together they are a *pool*
    o[v]     1 if node v is active, that is, runs anything
    w[v, f]  1 if node v takes one of the `max_sites[f]` *licences* to run f; only where `max_sites` is set
    m[f], t  the totals of n[:, f] and of o; bounding them or branching on them is stronger than on a single n or o

Their cost is that of installing instances and activating nodes. One instance of f serves a rate of capacity[f], node v
holds at most slots[v] instances, and most[v, f] is the upper bound of n[v, f]: what is allowed there, but no more than
would serve all of f's load. The model has these rows:

    network   load[r] <= limit[r]                        for each arc and each node resource, such as cpu
    pool      load[v, f] <= capacity[f] n[v, f]
    slots     sum over f of n[v, f] <= slots[v] o[v]
    licence   n[v, f] <= most[v, f] w[v, f],  and  sum over v of w[v, f] <= max_sites[f]
    total     sum over v of n[v, f] = m[f],   and  sum over v of o[v] = t

Network and pool rows are divided by their limit or capacity, so that their terms are of order 1.

The *resources* are, in this order, the arcs, the node resources, each node's slots, and the pools. The first two kinds
are the *network resources*. The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`, just above 1, so
limits are multiplied by it.

`model.variables(*shape)` adds variables, binary by default, and `model.rows(*shape)` adds empty constraints. Both
return arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments, and adds a term to each
row. A row with no finite bound is left out, and gets the index NO_ROW.
"""

from math import inf

import numpy as np
from scipy.sparse import csr_array

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.resources import join_resources, network_limits, split_network_resources

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import NO_ROW, Indices, LinearModel, Values


class PlacementModel:
    """The model as matrices, with x for its variables, and `loads` for the routing's load on each resource.

    minimise    cost @ x
    subject to  row_lower <= by_load @ loads + by_variable @ x <= row_upper
                lower <= x <= upper
    """

    cost: Values  # (variables,)
    lower: Values  # (variables,)
    upper: Values  # (variables,)
    by_variable: csr_array  # (rows, variables)
    by_load: csr_array  # (rows, resources)
    row_lower: Values  # (rows,)
    row_upper: Values  # (rows,)

    # The indices of the variables.
    counts: Indices  # (nodes, functions) n
    active: Indices  # (nodes,) o
    licences: Indices  # (nodes, functions) w, or NONE for a function with no `max_sites`
    totals: Indices  # (functions + 1,) m, and then t

    # The indices of some rows.
    network_rows: Indices  # (network resources,) NO_ROW for a resource with no limit
    pool_rows: Indices  # (nodes, functions)
    total_rows: Indices  # (functions + 1,)

    network_units: Values  # (network resources,) what each network row was divided by
    capacity: Values  # (functions,) of one instance, capped at the function's total load, times `TOLERANCE_FACTOR`
    typical_instance_cost: float  # an estimate of the objective, divided by the number of instances needed

    def __init__(self, problem: Problem) -> None:
        functions = problem.functions  # a record of limits for each; `problem.pools` has one for each node and function
        total_load, _ = function_use(problem, problem.demands)  # (functions,) the rate that all demands send to each
        # The cap makes an unlimited capacity finite. It is 1 for a function with no load, so that it can be a divisor.
        self.capacity = np.minimum(functions["capacity"], np.where(total_load > 0, total_load, 1)) * TOLERANCE_FACTOR
        # The factor 1 - 1e-12 keeps a rounding error from adding an instance. `most` is enough for the whole load even
        # without the checker's tolerance, so it takes that factor out of the capacity again.
        least_instances = np.ceil(total_load / self.capacity * (1 - 1e-12))
        most = np.minimum(np.ceil(total_load / self.capacity * TOLERANCE_FACTOR), functions["max_per_node"])
        most = np.minimum(most, problem.nodes["slots"][:, None]) * problem.pools["allowed"]
        licensed = np.flatnonzero(np.isfinite(functions["max_sites"]))  # the functions that have a limit

        model = LinearModel()
        self._add_variables(model, problem, most, licensed)
        self._add_rows(model, problem, most, licensed)
        matrices = model.matrices()
        self.cost = matrices.cost
        self.upper = matrices.upper
        self.lower = np.zeros(len(self.cost))
        if not problem.header["may_reject"]:  # then all of the load must be served
            self.lower[self.totals[:-1]] = np.minimum(least_instances, most.sum(axis=0))
        self.by_variable = matrices.matrix
        self.by_load = self._load_matrix(problem, model.row_count)
        self.row_lower = matrices.row_lower
        self.row_upper = matrices.row_upper
        # The header's "scale" is a rough estimate of the objective.
        self.typical_instance_cost = float(problem.header["scale"]) / max(1, least_instances.sum())

    def require(self, instances: Values, active_nodes: int) -> None:
        """Raise the lower bounds of the totals to these numbers of each function's instances, and of active nodes."""
        lower = np.maximum(self.lower[self.totals], [*instances, active_nodes])
        self.lower[self.totals] = np.minimum(lower, self.upper[self.totals])

    def _add_variables(self, model: LinearModel, problem: Problem, most: Values, licensed: Indices) -> None:
        num_nodes, num_functions = most.shape
        weights = problem.header["weights"]  # of the objective's terms
        self.counts = model.variables(*most.shape, cost=weights[INSTALL] * problem.pools["install_cost"], upper=most)
        self.active = model.variables(num_nodes, cost=weights[ACTIVATION] * problem.nodes["activation_cost"])
        self.licences = np.full(most.shape, NONE)
        self.licences[:, licensed] = model.variables(num_nodes, len(licensed))
        self.totals = model.variables(num_functions + 1, upper=[*most.sum(axis=0), num_nodes])

    def _add_rows(self, model: LinearModel, problem: Problem, most: Values, licensed: Indices) -> None:
        num_nodes = len(problem.nodes)
        limits = network_limits(problem) * TOLERANCE_FACTOR
        self.network_units = np.where((limits > 0) & (limits < inf), limits, 1)
        self.network_rows = model.rows(len(limits), upper=limits / self.network_units)

        self.pool_rows = model.rows(*most.shape, upper=0)
        model.add(self.pool_rows, self.counts, -1)

        slot_rows = model.rows(num_nodes, upper=0)
        model.add(slot_rows[:, None], self.counts)
        # The coefficient of o is capped at the most instances of use on the node, since its slots may be unlimited.
        model.add(slot_rows, self.active, -np.minimum(problem.nodes["slots"], most.sum(axis=1)))

        licence_rows = model.rows(num_nodes, len(licensed), upper=0)
        model.add(licence_rows, self.counts[:, licensed])
        model.add(licence_rows, self.licences[:, licensed], -most[:, licensed])
        max_sites_rows = model.rows(len(licensed), upper=problem.functions["max_sites"][licensed])
        model.add(max_sites_rows, self.licences[:, licensed])

        self.total_rows = model.rows(len(self.totals), lower=0, upper=0)
        model.add(self.total_rows[:-1], self.counts)
        model.add(self.total_rows[-1], self.active)
        model.add(self.total_rows, self.totals, -1)

    def _load_matrix(self, problem: Problem, num_rows: int) -> csr_array:
        """Return `by_load`. The slots' columns are empty, because a route takes no slots by itself."""
        # `join_resources` lays out the values of each kind of resource in one array of shape (resources,). So `rows`
        # has the row that limits each resource, and `units` has what that row was divided by.
        arc_rows, node_rows = split_network_resources(problem, self.network_rows)
        rows = join_resources(problem, arc_rows, node_rows, slots=NO_ROW, pools=self.pool_rows).astype(np.int64)
        arc_units, node_units = split_network_resources(problem, self.network_units)
        units = join_resources(problem, arc_units, node_units, pools=self.capacity)
        resources = np.flatnonzero(rows != NO_ROW)
        return csr_array((1 / units[resources], (rows[resources], resources)), shape=(num_rows, len(rows)))
