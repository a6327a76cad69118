"""The path formulation of Mouaci, Gourdin, Ljubić and Perrot, and the arc-flow formulation that they compare it with.

Both minimise the cost of function instances and active nodes. The equation numbers are those of section IV of "Virtual
Network Functions Placement and Routing Problem: Path formulation". A use is one position of one demand's chain; below,
p and q are uses of demand k, u and v are nodes, and f is a function.

    a[k, uv]  demand k crosses the arc from u to v
    x[p, u]   use p has run at or before node u
    y[p, u]   use p runs on node u
    z[u, f]   the number of instances of function f on node u
    w[u]      node u is activated

    min  sum of install_cost z + sum of activation_cost w
    sum over u of y[p, u] >= 1                                          (2)
    sum over f of z[u, f] <= slots[u] w[u]                              (3)
    sum over the uses p of f of rate y[p, u] <= capacity[f] z[u, f]     (4)
    y[p, u] + y[q, u] <= 1, if p and q conflict                         (5)
    a[k, uv] - 1 + x[p, v] - x[p, u] <= y[p, v]                         (6)
    x[q, u] <= x[p, u], if p must precede q                             (7)
    y[p, u] <= x[p, u]                                                  (8)
    x = 0 on the source, and 1 on the target                            (9), (10)
    y[p, u] <= sum over v of a[k, vu]                                   (11)
    y[p, u] <= w[u]                                                     (12)

The two formulations differ only in the constraints that make a[k] a path. slots[u] is the most instances on node u,
capacity[f] is the most rate that one instance serves, and `rate` is that of the use's demand. Uses that conflict must
not share a node. (2) lets a use run on several nodes, and the first on the path is then taken as its host. By (8) and
(9), nothing runs on a demand's source. Link capacities and cpu are not modelled, and a path's latency is that of its
links alone. The methods refuse an instance for which any of this matters (see `baselines/supported_rules.py`).

`model.variables(*shape)` adds a block of variables, binary unless `upper` says otherwise, and `model.rows(*shape)` adds
empty constraints. Both return arrays of indices. `model.add(rows, variables, coefficients=1)` broadcasts its arguments,
and adds a term to each row. Limits are multiplied by `TOLERANCE_FACTOR`, the tiny excess that the checker allows.

`demands` and `tables` have the problem as arrays. `demands.function` and `demands.demand_of_use` have an item for each
use, and `demands.conflicts` and `demands.precedences` list pairs of uses. `tables.allowed[u, f]` says whether node u
may run function f, and `tables.max_per_node[f]` is the most instances of f on a node. An arc runs from its `tail` to
its `head`.
"""

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance, Solution, check

from ..exact.controls import Controls
from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Values
from .path_lists import list_paths
from .simple_paths import RouteArrays, SimplePathFormulation


class PrecedenceFormulation(SimplePathFormulation):
    """The variables and the constraints (2) to (12), which both formulations share."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        demands, tables, model, weights = self.demands, self.tables, self.model, instance.objective
        # (functions,) An instance's capacity is capped at its function's total load, `demands.load`. That loses no
        # solution, and gives (4) a finite coefficient even for a function of unlimited capacity.
        positive_load = np.where(demands.load > 0, demands.load, 1)  # 1 for an unused function, to avoid 0 / 0
        self.capacity = np.minimum(tables.function_capacity, positive_load) * TOLERANCE_FACTOR
        # The instances that the whole load needs. The tolerance in `capacity` is cancelled, to err on the high side.
        enough = np.ceil(demands.load / self.capacity * TOLERANCE_FACTOR)
        most = np.minimum(enough, tables.max_per_node) * tables.allowed
        self.most_instances = np.minimum(most, tables.slots[:, None])  # (nodes, functions)

        self.flows = self.new_flows("a", np.arange(len(demands)))  # `flows.crossings` is a, as (demands, arcs)
        install_cost = weights.install * tables.install_cost
        self.counts = model.variables(*install_cost.shape, cost=install_cost, upper=self.most_instances, name="z")
        self.activated = model.variables(self.num_nodes, cost=weights.activation * tables.activation_cost, name="w")
        may_run = tables.allowed.T[demands.function]  # (uses, nodes)
        self.runs = model.variables(demands.num_uses, self.num_nodes, upper=may_run, name="y")
        self.done = model.variables(demands.num_uses, self.num_nodes, name="x")

        runs_somewhere = model.rows(demands.num_uses, 1, lower=1)
        model.add(runs_somewhere, self.runs)  # (2)
        self._limit_capacities()
        kept_apart = model.rows(len(demands.conflicts), 1, self.num_nodes, upper=1)
        model.add(kept_apart, self.runs[demands.conflicts])  # (5)
        self._keep_order()
        self.host_only_on_the_path(self.runs, at_source=False)  # (11)
        self._add_at_most(self.runs, self.activated)  # (12)

    def _add_at_most(self, lesser: Indices, greater: Indices) -> None:
        """Add `lesser <= greater` for two blocks of variables. `greater` is broadcast."""
        rows = self.model.rows(*lesser.shape, upper=0)
        self.model.add(rows, lesser, 1)
        self.model.add(rows, greater, -1)

    def _limit_capacities(self) -> None:
        """Add (3) and (4). A node with no limit on slots gets as many as it could fill."""
        demands, model = self.demands, self.model
        slots = np.where(np.isfinite(self.tables.slots), self.tables.slots, self.most_instances.sum(axis=1))
        slots_used = model.rows(self.num_nodes, upper=0)
        model.add(slots_used[:, None], self.counts)
        model.add(slots_used, self.activated, -slots)

        load = model.rows(*self.counts.shape, upper=0)
        model.add(load.T[demands.function], self.runs, demands.rate[demands.demand_of_use, None])
        model.add(load, self.counts, -self.capacity)

    def _keep_order(self) -> None:
        """Add (6) to (10)."""
        demands, tables, model, done = self.demands, self.tables, self.model, self.done
        # (6): along the path, x turns from 0 to 1 only on a node where the use runs.
        turns_at_host = model.rows(demands.num_uses, len(tables.tail), upper=1)
        model.add(turns_at_host, self.flows.crossings[demands.demand_of_use])
        model.add(turns_at_host, done[:, tables.head], 1)
        model.add(turns_at_host, done[:, tables.tail], -1)
        model.add(turns_at_host, self.runs[:, tables.head], -1)

        earlier, later = demands.precedences.T
        self._add_at_most(done[later], done[earlier])  # (7)
        self._add_at_most(self.runs, done)  # (8)
        for end_node, value in ((demands.source, 0), (demands.target, 1)):  # (9), (10)
            fixed = model.rows(demands.num_uses, lower=value, upper=value)
            model.add(fixed, done[np.arange(demands.num_uses), end_node[demands.demand_of_use]])

    def has_run(self, values: Values) -> NDArray[np.bool_]:
        """Return x as a (uses, nodes) mask. The base class takes the first such node of the path as a use's host."""
        return np.asarray(values[self.done] > 0.5)

    def hint(self, start: Solution) -> dict[int, float]:
        """Return the value of each variable in the valid solution `start`, for the solver to begin from."""
        return dict(enumerate(self._values(start, self.route_arrays(start)).tolist()))

    def _values(self, start: Solution, routes: RouteArrays) -> Values:
        """Return the value of every variable in the solution `start`, whose routes are also given as arrays."""
        demands, tables = self.demands, self.tables
        values = np.zeros(self.model.variable_count)
        values[self.flows.crossings] = routes.crossed
        values[self.runs[np.arange(demands.num_uses), routes.host]] = 1
        values[self.activated[routes.host]] = 1
        # A use's `stage` is the index of its host in the path. A node off the path has the index -1.
        values[self.done] = routes.index_in_path[demands.demand_of_use] >= routes.stage[:, None]
        instance_counts = check(self.instance, start).counts  # the solution checker's z, by node id and function id
        for (node, function), count in instance_counts.items():
            values[self.counts[tables.node[node], tables.function[function]]] = count
        return values


class PrecedenceFlow(PrecedenceFormulation):
    """The arc-flow formulation: a[k] is a unit of flow that meets no node twice, within the latency limit.

    The paper gives no equations for this model, so these constraints are our reconstruction.
    """

    def __init__(self, instance: Instance, _: Controls) -> None:
        super().__init__(instance)
        each_demand = np.arange(len(self.demands))
        # Each demand has one flow, which both starts at its source and ends at its target.
        self.conserve_flow(first_flow=each_demand, last_flow=each_demand)
        self.forbid_revisits()
        latency = self.model.rows(len(self.demands), 1, upper=self.demands.max_latency[:, None] * TOLERANCE_FACTOR)
        self.model.add(latency, self.flows.crossings, self.tables.latency)


class PathChoice(PrecedenceFormulation):
    """The path formulation: each demand takes one of its `max_paths` shortest paths within its latency limit.

        sum over the paths r of demand k of lambda[r] = 1                   (1)
        a[k, uv] = sum over those that cross uv of lambda[r]

    The paper has no variables a, and writes that sum in their place in (6) and (11). Adding them changes neither the
    optimum nor the relaxation.
    """

    def __init__(self, instance: Instance, controls: Controls, max_paths: int) -> None:
        # `paths.demand` has each path's demand, and `paths.arcs` is the sparse (paths, arcs) incidence matrix.
        self.paths = list_paths(instance, max_paths, controls)
        super().__init__(instance)
        model, paths = self.model, self.paths
        self.chosen = model.variables(len(paths.demand), name="lambda")
        one_path = model.rows(len(self.demands), lower=1, upper=1)
        model.add(one_path[paths.demand], self.chosen)

        entries = paths.arcs.tocoo()  # a row is a path, and a column an arc
        sum_of_paths = model.rows(*self.flows.crossings.shape, lower=0, upper=0)
        model.add(sum_of_paths, self.flows.crossings, -1)
        model.add(sum_of_paths[paths.demand[entries.row], entries.col], self.chosen[entries.row])

        self.is_exact = paths.is_complete  # if a list was cut short, the model may lack the optimum
        # The user sees these statistics: the number of paths in all, and the most that one demand has.
        self.facts = {"paths": len(paths.demand), "most_paths": int(np.bincount(paths.demand).max(initial=0))}

    def _values(self, start: Solution, routes: RouteArrays) -> Values:
        values = super()._values(start, routes)
        # Both are simple paths with the same ends, so a listed path equals the route if it has all the route's arcs.
        # A route that is not listed leaves all its demand's lambda at 0.
        demand_of_path = self.paths.demand
        entries = self.paths.arcs.tocoo()
        is_on_route = routes.crossed[demand_of_path[entries.row], entries.col]
        shared_arcs = np.bincount(entries.row, is_on_route, len(demand_of_path))
        values[self.chosen] = shared_arcs == routes.crossed.sum(axis=1)[demand_of_path]
        return values
