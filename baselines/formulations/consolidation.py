"""The part that SP and PR have in common, with the equation numbers of Addis, Carello and Gao's comparison of the two.

y[i, f]  function f is open on node i                min sum of y                       (1)
z[u, i]  use u is served on node i                   sum over i of z[u, i] = 1          (2)
                                                     z[u, i] <= y[i, f]                 (3)
                                                     sum over u of d z[u, i] <= q       (4)
VI1      in place of (4): sum over u of d z[u, i] <= q'[i] y[i, f]                      (16)
VI2      sum over i of y[i, f] >= ceil(total load / q)                                  (17)
"""

import time
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.problem import Instance

from ..exact.controls import Controls
from ..exact.formulation import SLACK
from ..exact.linear import LinearModel, Values
from .articulation import Blocks, blocks_of, fixing_keeps_an_optimum
from .simple_paths import SimplePaths, Taken

_PACKING_SECONDS, _PACKING_SHARE = 10.0, 0.1  # the paper's limit, unless that is over this share of the time

Articulation = Literal["none", "bound", "fix"]


class Strengthening(NamedTuple):
    vi1: bool = True
    vi2: bool = True
    bin_packing: bool = False
    articulation: Articulation = "none"


class Sites(SimplePaths):
    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance)
        demands, tables, model = self.demands, self.tables, self.model
        blocks = None if options.articulation == "none" else blocks_of(tables, demands)
        may_serve = tables.allowed.T[demands.function] & (True if blocks is None else blocks.may_serve)
        may_serve[np.arange(len(may_serve)), demands.source[demands.owner]] &= instance.rules.host_at_source

        cost = instance.objective.install * tables.install_cost
        self.opened = model.variables(*cost.shape, cost=cost, upper=tables.allowed, name="y")
        self.served = model.variables(*may_serve.shape, upper=may_serve, name="z")
        self.assigned = model.rows(len(may_serve), lower=1, upper=1)
        model.add(self.assigned[:, None], self.served)
        needs_site = model.rows(*may_serve.shape, upper=0)
        model.add(needs_site, self.served)
        model.add(needs_site, self.opened.T[demands.function], -1)
        self._limit_service(options.vi1)

        self.fixed = np.zeros(cost.shape, bool)
        self.least_sites = self._counted() * options.vi2
        if options.bin_packing:
            self.least_sites = np.array([self._packed(function, controls) for function in range(cost.shape[1])])
        if blocks is not None:
            self._use_articulation_points(blocks, options.articulation == "fix")
        model.add(
            model.rows(cost.shape[1], lower=np.where(self.least_sites > 0, self.least_sites, -np.inf)), self.opened
        )

    def _limit_service(self, vi1: bool) -> None:
        demands, model = self.demands, self.model
        capacity = np.broadcast_to(self.tables.function_capacity * SLACK, self.opened.shape)
        load = model.rows(*capacity.shape, upper=0 if vi1 else capacity)
        model.add(load.T[demands.function], self.served, demands.rate[demands.owner, None])
        if vi1:
            model.add(load, self.opened, -self._reachable_load())

    def _reachable_load(self) -> Values:
        """(nodes, functions) q' of (15): a site serves no more than its links carry and what starts or ends on it."""
        demands, tables, nodes = self.demands, self.tables, self.nodes
        leaving = np.bincount(tables.tail, tables.capacity, nodes) + np.bincount(demands.target, demands.rate, nodes)
        entering = np.bincount(tables.head, tables.capacity, nodes) + np.bincount(demands.source, demands.rate, nodes)
        uses = np.zeros((len(demands), len(tables.function)))
        np.add.at(uses, (demands.owner, demands.function), 1)
        by_links = np.maximum(leaving, entering)[:, None] * uses.max(axis=0, initial=1)
        return np.asarray(np.minimum(by_links, np.minimum(tables.function_capacity, demands.load)) * SLACK)

    def _counted(self) -> Values:
        load = self.demands.load
        return np.asarray(np.maximum(load > 0, np.ceil(load / (self.tables.function_capacity * SLACK) * (1 - 1e-12))))

    def _packed(self, function: int, controls: Controls) -> float:
        """The optimum of BPP, in their paper on matheuristics: the fewest sites of capacity q' that hold all uses."""
        from ..exact.back_ends import optimise  # only a worker loads OR-Tools

        rates, model = self.demands.rate[self.demands.owner[self.demands.function == function]], LinearModel()
        opened = model.variables(self.nodes, cost=1, upper=self.tables.allowed[:, function])
        served, load = model.variables(len(rates), self.nodes), model.rows(self.nodes, upper=0)
        model.add(model.rows(len(rates), 1, lower=1, upper=1), served)
        model.add(load, served, rates[:, None])
        model.add(load, opened, -self._reachable_load()[:, function])
        seconds = min(_PACKING_SECONDS, _PACKING_SHARE * (controls.deadline - time.time())) / len(self.tables.function)
        solved = optimise(model, {}, controls._replace(deadline=time.time() + seconds, floor=0.0))
        if solved.bound >= solved.objective - 0.5:
            return min(solved.objective, self.nodes + 1)
        return float(self._counted()[function])

    def _use_articulation_points(self, blocks: Blocks, fix: bool) -> None:
        self.least_sites = np.maximum(self.least_sites, blocks.points.sum(axis=0))
        self.facts["articulation_points"] = int(blocks.points.any(axis=1).sum())
        if fix:
            self.fixed = blocks.points & self.tables.allowed
            self.model.add(self.model.rows(int(self.fixed.sum()), lower=1), self.opened[self.fixed])
            self.is_exact = not self.fixed.any() or fixing_keeps_an_optimum(self.instance, self.tables, self.demands)

    def has_run(self, values: Values) -> NDArray[np.bool_]:
        return np.asarray(values[self.served] > 0.5)

    def site_values(self, taken: Taken) -> Values:
        """Of all variables: those of y and z as in a solution, and the rest 0."""
        values = np.zeros(self.model.variable_count)
        values[self.served[np.arange(len(taken.host)), taken.host]] = 1
        values[self.opened[taken.host, self.demands.function]] = values[self.opened[self.fixed]] = 1
        return values
