"""The placement and routing formulation (PR), which has one flow for each demand and node labels against cycles.

It is in section 3 of Addis, Carello and Gao, "On a Virtual Network Functions Placement and Routing Problem: Some
Properties and a Comparison of Two Formulations", whose equation numbers these are. The base class adds the objective,
which counts function instances, and the constraints on placement. A use is one position of one demand's chain.

    x[k, a]  demand k crosses arc a
    z[u, i]  use u is served on node i
    p[k, i]  a label of node i that rises along demand k's path, as in the Miller-Tucker-Zemlin constraints

    sum over k of rate[k] x[k, a] <= capacity[a]                              (6)
    out - in of x[k] = 1 on the source, -1 on the target, 0 elsewhere         (11)
    z[u, i] <= the flow of u's demand into i, unless i is its source          (12)
    p[k, j] >= p[k, i] + x[k, ij] - |N| (1 - x[k, ij]), with |N| nodes        (13)

In (13), ij is the arc from node i to node j. No cycle can have rising labels, so the flow is a simple path.

The paper says that p can also order a chain, and gives no constraints for that. These are ours, with a variable t[u]
for the label of the node that serves use u:

    t[u] = p[k, i] if z[u, i] = 1, for a use u of demand k
    t[u] <= t[v] if use u must precede use v

In the code, x is `flows.crossings`, z is `served`, p is `node_labels` and t is `use_labels`. Each is an array of the
indices of variables. `model.rows(*shape)` adds empty constraints and returns their indices, and `model.add(rows,
variables, coefficients=1)` broadcasts its arguments and adds a term to each row.
"""

import numpy as np

from vnfgym.problem import Instance, Solution

from ..exact.controls import Controls
from .consolidation import ConsolidationFormulation, Strengthening


class PlacementRouting(ConsolidationFormulation):
    """The model in this module's docstring."""

    def __init__(self, instance: Instance, controls: Controls, options: Strengthening) -> None:
        super().__init__(instance, controls, options)  # `options` chooses the optional valid inequalities
        each_demand = np.arange(len(self.demands))
        self.flows = self.new_flows("x", each_demand)  # one flow for each demand, as variables named x
        # (11). The arguments say which flow starts at each demand's source, and which ends at its target. Here both
        # are the demand's only flow.
        self.conserve_flow(first_flow=each_demand, last_flow=each_demand)
        self.limit_link_load()  # (6)
        self.host_only_on_the_path(self.served, at_source=True)  # (12), which leaves out the source
        self._label_nodes()
        self._keep_order()

    def _label_nodes(self) -> None:
        """Add the variables p, and (13) in the form p[k, i] - p[k, j] + (|N| + 1) x[k, ij] <= |N|."""
        model, tables, num_nodes = self.model, self.tables, self.num_nodes
        self.node_labels = model.variables(len(self.demands), num_nodes, upper=num_nodes - 1, integer=False, name="p")
        increasing = model.rows(*self.flows.crossings.shape, upper=num_nodes)
        model.add(increasing, self.node_labels[:, tables.tail], 1)
        model.add(increasing, self.node_labels[:, tables.head], -1)
        model.add(increasing, self.flows.crossings, num_nodes + 1)

    def _keep_order(self) -> None:
        """Add the variables t and their constraints, for the uses that must precede or follow another."""
        model, demands, num_nodes = self.model, self.demands, self.num_nodes
        # `demands.precedences` has (earlier, later) pairs of uses. `precedences` has them as indices of `ordered_uses`.
        self.ordered_uses, precedences = np.unique(demands.precedences, return_inverse=True)
        self.use_labels = model.variables(len(self.ordered_uses), upper=num_nodes - 1, integer=False, name="t")
        # Two big-M rows say that |t[u] - p[k, i]| <= |N| (1 - z[u, i]).
        for sign in (1, -1):
            linked = model.rows(len(self.ordered_uses), num_nodes, upper=num_nodes)
            model.add(linked, self.use_labels[:, None], sign)
            model.add(linked, self.node_labels[demands.demand_of_use[self.ordered_uses]], -sign)
            model.add(linked, self.served[self.ordered_uses], num_nodes)
        in_order = model.rows(len(demands.precedences), 1, upper=0)
        model.add(in_order, self.use_labels[precedences.reshape(-1, 2)], [1, -1])  # t[earlier] - t[later] <= 0

    def hint(self, start: Solution) -> dict[int, float]:
        """Return the value of each variable in the valid solution `start`, for the solver to begin from."""
        routes = self.route_arrays(start)
        values = self.placement_values(routes)  # with z and the function instances filled in, and 0 elsewhere
        values[self.flows.crossings] = routes.crossed  # (demands, arcs) whether the demand's path has the arc
        # A node's index in the path serves as its label.
        values[self.node_labels] = np.maximum(0, routes.index_in_path)  # a node off the path has the index -1
        values[self.use_labels] = routes.stage[self.ordered_uses]  # the index in the path of the node that serves it
        return dict(enumerate(values.tolist()))
