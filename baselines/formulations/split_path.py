"""SP, the split-path formulation of Addis, Carello and Gao: section 3 and appendix B of their comparison with PR.

A demand with n functions has n + 1 legs, and x[k, s] is the flow of leg s. Beside the rows of `consolidation.py`:

    sum over k and s of d x[k, s, a] <= u                                         (5)
    out - in of x[k, s] on node i = w[k, s - 1, i] - w[k, s, i]                   (7), (8)
    over all its legs a demand enters and leaves a node at most once              (9), (10)

w[k, s, i] says that its s-th service is on i. Before the first it is 1 on the source, and after the last on the target.
In an ordered chain w is z. In an unordered one it is a variable, and on each node w and z have the same sum.
"""

import numpy as np

from vnfgym.problem import Instance, Solution

from ..exact.controls import Controls
from ..exact.linear import Indices
from .consolidation import Sites, Strengthening


class SplitPath(Sites):
    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance, controls, options)
        demands = self.demands
        self.first_leg = demands.first_use + np.arange(len(demands))
        self.flows = self.new_flows("x", np.repeat(np.arange(len(demands)), demands.length + 1))
        self.turns = self._turns()
        self.balance = self.conserve_flow(self.unit_supply(self.first_leg, self.first_leg + demands.length))
        leg_before = np.arange(len(demands.owner)) + demands.owner
        self.model.add(self.balance[leg_before], self.turns, 1)
        self.model.add(self.balance[leg_before + 1], self.turns, -1)
        self.limit_link_load()
        self.forbid_revisits()

    def _turns(self) -> Indices:
        """(uses, nodes) w"""
        demands, model, turns = self.demands, self.model, self.served.copy()
        free = ~demands.is_ordered[demands.owner]
        turns[free] = model.variables(int(free.sum()), self.nodes, name="w")
        _, owner = np.unique(demands.owner[free], return_inverse=True)
        consistent = model.rows(owner.max(initial=-1) + 1, self.nodes, lower=0, upper=0)[owner]
        model.add(consistent, self.served[free], 1)
        model.add(consistent, turns[free], -1)
        return turns

    def hint(self, start: Solution) -> dict[int, float]:
        taken, owner = self.taken(start), self.demands.owner
        values, in_turn = self.site_values(taken), np.lexsort((taken.stage, owner))
        values[self.turns[np.arange(len(owner)), taken.host[in_turn]]] = 1
        # An arc is on the leg that follows all the services up to its tail.
        services = np.zeros(taken.crossed.shape, np.int64)
        np.add.at(services, owner, taken.stage[:, None] <= taken.step[owner][:, self.tables.tail])
        demand, arc = np.nonzero(taken.crossed)
        values[self.flows.crossings[self.first_leg[demand] + services[demand, arc], arc]] = 1
        return dict(enumerate(values.tolist()))
