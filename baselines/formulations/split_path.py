"""The split-path formulation (SP), which cuts a demand's path at its functions and has a flow for each leg.

It is in section 3 and appendix B of Addis, Carello and Gao, "On a Virtual Network Functions Placement and Routing
Problem: Some Properties and a Comparison of Two Formulations", whose equation numbers these are. The base class adds
the objective, which counts function instances, and the constraints on placement.

A demand with n functions has the legs 0 to n. A use is one position of one demand's chain.

    x[k, s, a]  leg s of demand k crosses arc a
    w[k, s, i]  leg s ends on node i, where a function runs and leg s + 1 starts
    z[u, i]     use u is served on node i

    sum over k and s of rate[k] x[k, s, a] <= capacity[a]                         (5)
    out - in of x[k, s] on node i = w[k, s - 1, i] - w[k, s, i]                   (7), (8)
    over all its legs, a demand enters and leaves a node at most once             (9), (10)

Here w[k, -1] and w[k, n] are constants, which are 1 only on the source and only on the target. In an ordered chain,
leg s ends where the s-th use is served, so w is z itself. In an unordered chain w is a variable of its own, and on each
node as many of the demand's legs end as it has uses served there. Partly ordered chains are not modelled, and
are refused before this class is built.

In the code, x is `flows.crossings`, w is `leg_ends` and z is `served`. Each is an array of the indices of variables.
`model.rows(*shape)` adds empty constraints and returns their indices, and `model.add(rows, variables, coefficients)`
broadcasts its arguments and adds a term to each row.
"""

import numpy as np

from vnfgym.problem import Instance, Solution

from ..exact.controls import Controls
from ..exact.linear import Indices
from .consolidation import ConsolidationFormulation, Strengthening


class SplitPath(ConsolidationFormulation):
    """The model in this module's docstring."""

    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance, controls, options)  # `options` chooses the optional valid inequalities
        demands = self.demands
        each_demand = np.arange(len(demands))
        # Uses and legs are both numbered demand by demand. Each demand has one more leg than it has uses, so the legs
        # of demand k are numbered k higher than its uses.
        self.first_leg = demands.first_use + each_demand  # (demands,)
        leg_before_use = np.arange(demands.num_uses) + demands.demand_of_use  # (uses,)
        self.flows = self.new_flows("x", np.repeat(each_demand, demands.chain_length + 1))  # one flow for each leg
        self.leg_ends = self._new_leg_ends()

        # (7), (8). `balance` is the (legs, nodes) rows of out - in, with the constants w[k, -1] and w[k, n] on their
        # right sides. Each variable w is then added to the leg that it ends, and taken from the leg that it starts.
        self.balance = self.conserve_flow(first_flow=self.first_leg, last_flow=self.first_leg + demands.chain_length)
        self.model.add(self.balance[leg_before_use], self.leg_ends, 1)
        self.model.add(self.balance[leg_before_use + 1], self.leg_ends, -1)
        self.limit_link_load()  # (5)
        self.forbid_revisits()  # (9), (10)

    def _new_leg_ends(self) -> Indices:
        """Return the (uses, nodes) variables w. Those of unordered chains are new, and are tied to z here.

        w[k, s] is stored at the index of demand k's s-th use, even if another of its uses runs at the end of leg s.
        """
        demands, model = self.demands, self.model
        is_unordered = ~demands.has_total_order[demands.demand_of_use]  # (uses,)
        leg_ends = self.served.copy()
        leg_ends[is_unordered] = model.variables(int(is_unordered.sum()), self.num_nodes, name="w")

        unordered_demands, row_of_use = np.unique(demands.demand_of_use[is_unordered], return_inverse=True)
        same_sum = model.rows(len(unordered_demands), self.num_nodes, lower=0, upper=0)
        model.add(same_sum[row_of_use], self.served[is_unordered], 1)
        model.add(same_sum[row_of_use], leg_ends[is_unordered], -1)
        return leg_ends

    def hint(self, start: Solution) -> dict[int, float]:
        """Return the value of each variable in the valid solution `start`, for the solver to begin from."""
        demand_of_use = self.demands.demand_of_use
        routes = self.route_arrays(start)  # a use's `host` is the node that serves it, at index `stage` of the path
        values = self.placement_values(routes)  # with z and the function instances filled in, and 0 elsewhere
        uses_in_path_order = np.lexsort((routes.stage, demand_of_use))  # by demand, and within it by stage
        values[self.leg_ends[np.arange(self.demands.num_uses), routes.host[uses_in_path_order]]] = 1

        # An arc is on leg s if s of the demand's functions have run at or before its tail, the node that it leaves.
        # `index_in_path` is (demands, nodes), and `crossed` is the (demands, arcs) mask of the arcs on each path.
        has_run_by_tail = routes.stage[:, None] <= routes.index_in_path[demand_of_use][:, self.tables.tail]
        leg = np.zeros(routes.crossed.shape, np.int64)  # (demands, arcs)
        np.add.at(leg, demand_of_use, has_run_by_tail)
        demand, arc = np.nonzero(routes.crossed)
        values[self.flows.crossings[self.first_leg[demand] + leg[demand, arc], arc]] = 1
        return dict(enumerate(values.tolist()))
