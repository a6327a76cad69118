"""The path formulation of Mouaci, Gourdin, Ljubić and Perrot (section IV), and its compact rival.

    a[k, uv]  demand k crosses the arc       x[p, u]  use p has run at or before node u       y[p, u]  it runs on u
    z[u, f]   instances                      w[u]     the node is activated

    min  sum of install cost z + sum of activation cost w
    sum over u of y[p, u] >= 1                                  (2)
    sum over f of z[u, f] <= slots[u] w[u]                      (3)
    sum over p of rate y[p, u] <= capacity[f] z[u, f]           (4)
    y[p, u] + y[q, u] <= 1, if they conflict                    (5)
    a[k, uv] - 1 + x[p, v] - x[p, u] <= y[p, v]                 (6)
    x[q, u] <= x[p, u], if p comes before q                     (7)
    y[p, u] <= x[p, u]                                          (8)
    x = 0 on the source, and 1 on the target                    (9), (10)
    y[p, u] <= sum over v of a[k, vu]                           (11)
    y[p, u] <= w[u]                                             (12)

The two differ only in what makes a[k] a path.
"""

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance, Solution, check

from ..exact.controls import Controls
from ..exact.formulation import SLACK
from ..exact.linear import Indices, Values
from .path_lists import list_paths
from .simple_paths import SimplePaths, Taken


class Precedence(SimplePaths):
    def __init__(self, instance: Instance) -> None:
        super().__init__(instance)
        demands, tables, model, weights = self.demands, self.tables, self.model, instance.objective
        self.flows = self.new_flows("a", np.arange(len(demands)))
        self.capacity = np.minimum(tables.function_capacity, np.where(demands.load > 0, demands.load, 1)) * SLACK
        self.most = np.minimum(np.ceil(demands.load / self.capacity * SLACK), tables.max_per_node) * tables.allowed
        self.most = np.minimum(self.most, tables.slots[:, None])
        self.counts = model.variables(
            *self.most.shape, cost=weights.install * tables.install_cost, upper=self.most, name="z"
        )
        self.activated = model.variables(self.nodes, cost=weights.activation * tables.activation_cost, name="w")
        self.runs = model.variables(len(demands.owner), self.nodes, upper=tables.allowed.T[demands.function], name="y")
        self.done = model.variables(*self.runs.shape, name="x")

        model.add(model.rows(len(self.runs), 1, lower=1), self.runs)
        self._limit_capacities()
        model.add(model.rows(len(demands.apart), 1, self.nodes, upper=1), self.runs[demands.apart])
        self._keep_order()
        self.host_only_on_the_path(self.runs, at_source=False)
        self._at_most(self.runs, self.activated)

    def _at_most(self, lesser: Indices, greater: Indices) -> None:
        rows = self.model.rows(*lesser.shape, upper=0)
        self.model.add(rows, lesser, 1)
        self.model.add(rows, greater, -1)

    def _limit_capacities(self) -> None:
        demands, model, slots = self.demands, self.model, self.tables.slots
        housed = model.rows(self.nodes, upper=0)
        model.add(housed[:, None], self.counts)
        model.add(housed, self.activated, -np.where(np.isfinite(slots), slots, self.most.sum(axis=1)))
        load = model.rows(*self.counts.shape, upper=0)
        model.add(load.T[demands.function], self.runs, demands.rate[demands.owner, None])
        model.add(load, self.counts, -self.capacity)

    def _keep_order(self) -> None:
        demands, tables, model, done = self.demands, self.tables, self.model, self.done
        rising = model.rows(len(done), len(tables.tail), upper=1)
        model.add(rising, self.flows.crossings[demands.owner])
        model.add(rising, done[:, tables.head], 1)
        model.add(rising, done[:, tables.tail], -1)
        model.add(rising, self.runs[:, tables.head], -1)
        self._at_most(done[demands.ordered[:, 1]], done[demands.ordered[:, 0]])
        self._at_most(self.runs, done)
        for end, value in ((demands.source, 0), (demands.target, 1)):
            model.add(model.rows(len(done), lower=value, upper=value), done[np.arange(len(done)), end[demands.owner]])

    def has_run(self, values: Values) -> NDArray[np.bool_]:
        return np.asarray(values[self.done] > 0.5)

    def hint(self, start: Solution) -> dict[int, float]:
        return dict(enumerate(self._values(start, self.taken(start)).tolist()))

    def _values(self, start: Solution, taken: Taken) -> Values:
        values, tables = np.zeros(self.model.variable_count), self.tables
        values[self.flows.crossings] = taken.crossed
        values[self.runs[np.arange(len(taken.host)), taken.host]] = values[self.activated[taken.host]] = 1
        values[self.done] = taken.step[self.demands.owner] >= taken.stage[:, None]
        for (node, function), count in check(self.instance, start).counts.items():
            values[self.counts[tables.node[node], tables.function[function]]] = count
        return values


class PrecedenceFlow(Precedence):
    """a[k] is a unit of flow that meets no node twice, within the latency limit. The paper gives no rows for this."""

    def __init__(self, instance: Instance, _: Controls) -> None:
        super().__init__(instance)
        self.conserve_flow(self.unit_supply(self.flows.owner, self.flows.owner))
        self.forbid_revisits()
        latency = self.model.rows(len(self.demands), 1, upper=self.demands.max_latency[:, None] * SLACK)
        self.model.add(latency, self.flows.crossings, self.tables.latency)


class PathChoice(Precedence):
    """Each demand takes one listed path (1), and a[k, uv] is the sum of its paths over the arc.

    The paper writes that sum out in (6) and (11). Naming it changes neither the optimum nor the relaxation.
    """

    def __init__(self, instance: Instance, controls: Controls, max_paths: int) -> None:
        self.paths = paths = list_paths(instance, max_paths, controls)
        super().__init__(instance)
        model, crossings, entries = self.model, self.flows.crossings, paths.arcs.tocoo()
        self.chosen = model.variables(len(paths.owner), name="lambda")
        model.add(model.rows(len(self.demands), lower=1, upper=1)[paths.owner], self.chosen)
        summed = model.rows(*crossings.shape, lower=0, upper=0)
        model.add(summed, crossings, -1)
        model.add(summed[paths.owner[entries.row], entries.col], self.chosen[entries.row])
        self.is_exact = paths.are_all
        self.facts = {"paths": len(paths.owner), "most_paths": int(np.bincount(paths.owner).max(initial=0))}

    def _values(self, start: Solution, taken: Taken) -> Values:
        values, (owner, arcs, _) = super()._values(start, taken), self.paths
        entries = arcs.tocoo()
        shared = np.bincount(entries.row, taken.crossed[owner[entries.row], entries.col], len(owner))
        values[self.chosen] = shared == taken.crossed.sum(axis=1)[owner]
        return values
