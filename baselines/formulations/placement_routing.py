"""PR, the placement and routing formulation of Addis, Carello and Gao: section 3 of their comparison with SP.

x[k] is the flow of demand k, and p[k, i] the position of node i on its path. Beside the rows of `consolidation.py`:

    sum over k of d x[k, a] <= u                                        (6)
    out - in of x[k] = 1 on the source, -1 on the target                (11)
    z[u, i] <= the flow into i, unless i is the source                  (12)
    p[k, j] >= p[k, i] + x[k, ij] - |N| (1 - x[k, ij])                  (13)

The paper says that p can also order a chain, and gives no rows for it. Ours: t[u] is p on the node that serves use u,
and t[u] <= t[v] where u comes before v.
"""

import numpy as np

from vnfgym.problem import Instance, Solution

from ..exact.controls import Controls
from .consolidation import Sites, Strengthening


class PlacementRouting(Sites):
    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance, controls, options)
        each = np.arange(len(self.demands))
        self.flows = self.new_flows("x", each)
        self.conserve_flow(self.unit_supply(each, each))
        self.limit_link_load()
        self.host_only_on_the_path(self.served, at_source=True)
        self._label_positions()
        self._keep_order()

    def _label_positions(self) -> None:
        model, tables, nodes = self.model, self.tables, self.nodes
        self.labels = model.variables(len(self.demands), nodes, upper=nodes - 1, integer=False, name="p")
        rising = model.rows(*self.flows.crossings.shape, upper=nodes)
        model.add(rising, self.labels[:, tables.tail], 1)
        model.add(rising, self.labels[:, tables.head], -1)
        model.add(rising, self.flows.crossings, nodes + 1)

    def _keep_order(self) -> None:
        model, demands, nodes = self.model, self.demands, self.nodes
        self.timed, pairs = np.unique(demands.ordered, return_inverse=True)
        self.times = model.variables(len(self.timed), upper=nodes - 1, integer=False, name="t")
        for sign in (1, -1):
            equal = model.rows(len(self.timed), nodes, upper=nodes)
            model.add(equal, self.times[:, None], sign)
            model.add(equal, self.labels[demands.owner[self.timed]], -sign)
            model.add(equal, self.served[self.timed], nodes)
        model.add(model.rows(len(demands.ordered), 1, upper=0), self.times[pairs.reshape(-1, 2)], [1, -1])

    def hint(self, start: Solution) -> dict[int, float]:
        taken = self.taken(start)
        values = self.site_values(taken)
        values[self.flows.crossings], values[self.labels] = taken.crossed, np.maximum(0, taken.step)
        values[self.times] = taken.stage[self.timed]
        return dict(enumerate(values.tolist()))
