"""Reduced-cost fixing: the exact arc-flow model, without the arcs and hosts that no better solution can use.

It is the last step of the method `column-generation`, whose dual prices it uses. At any prices of the arcs and of the
nodes' cpu, let L be the Lagrangian bound: the price of every demand's shortest walk, less the sum of each capacity
times its price. A walk runs the demand's chain of functions on nodes along it, its *hosts*. Then for any solution

    objective >= L + sum over the demands of (the price of its route - the price of its shortest walk)

So a solution that costs no more than U has no route that is dearer than its shortest walk by more than U - L. The model
leaves out, for each demand, the arcs and hosts through which even its cheapest walk is dearer by more than that.

The *arc-flow model* is an integer program with a variable for each arc that a demand may cross, and each host that it
may use. A walk's price is its part of the objective plus the prices of the capacity that it takes. Install and
activation costs do not appear, since `column-generation` refuses instances that have them. If rejecting a demand is
allowed and cheaper than its shortest walk, L has the cost of rejection in that walk's place.

`tables`, from the base class, has the instance as arrays, and its `node` and `function` map ids to indices. The
solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`, just above 1, so limits are multiplied by it.
"""

from math import inf

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.resources import CPU, split_network_resources
from vnfgym.problem import Demand, Instance
from vnfgym.problem.parts import fixed_ends

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.layered import LayeredFormulation
from ..exact.linear import Values
from ..exact.tables import inverse
from .pricer import Pricer

_ROUNDING_MARGIN = 1e-9  # U - L is raised by this share of its terms, so that rounding cannot cut off a solution


class ReducedFormulation(LayeredFormulation):
    """The arc-flow model on a layered graph, with every solution that costs no more than `upper_bound`, U."""

    def __init__(self, instance: Instance, pricer: Pricer, network_prices: Values, upper_bound: float) -> None:
        """`network_prices` has a price for each arc, and then for each node's resources, such as cpu.

        The `pricer` finds shortest walks, and has the `limits` of those resources in the same order.
        """
        self.upper_bound = upper_bound
        self._arc_prices, node_prices = split_network_resources(pricer.problem, network_prices)
        self._cpu_prices = node_prices[:, CPU]
        self._allowance = inf  # U - L
        if upper_bound < inf:
            # The total price of all demands' shortest walks, with every function allowed on all its possible hosts.
            # The second result, the walks' loads, is not needed.
            walks_price, _ = pricer.shortest_walks(network_prices, pricer.problem.pools["allowed"])
            # An absent limit is `inf` and has no price. It is masked, since inf * 0 is not a number.
            capacities_worth = np.where(network_prices > 0, pricer.limits, 0) @ network_prices * TOLERANCE_FACTOR
            margin = _ROUNDING_MARGIN * (walks_price + capacities_worth)
            self._allowance = float(upper_bound - walks_price + capacities_worth + margin)
        super().__init__(instance)  # builds the model, and so calls `wanted`

    def wanted(self, demand: Demand) -> tuple[BoolArray, BoolArray]:
        """Return masks of what a demand may use: (layers, arcs) for crossing, and (positions, nodes) for running.

        Layer i is the copy of the network in which the first i functions of the chain have run.
        """
        # The layers below assume that the chain runs as listed, which is the order "total". With any other order, or
        # with no U, everything stays.
        if demand.order != "total" or self._allowance == inf:
            return super().wanted(demand)
        tables = self.tables
        crossing = self._crossing_prices(demand)
        running = self._running_prices(demand)
        num_nodes = len(tables.node)
        graph = csr_array((crossing, (tables.tail, tables.head)), shape=(num_nodes, num_nodes))
        distances = shortest_path(graph, method="D")  # Dijkstra's algorithm, between all pairs of nodes

        # Both have shape (layers, nodes): the least price from the source to there, and from there to the target.
        # Each step between layers takes the best node on which to run that position, and a shortest path on from there.
        source, target = (tables.node[end] for end in fixed_ends(demand))
        from_source = np.empty((len(running) + 1, num_nodes))
        from_source[0] = distances[source]
        for layer in range(len(running)):
            from_source[layer + 1] = ((from_source[layer] + running[layer])[:, None] + distances).min(axis=0)
        to_target = np.empty_like(from_source)
        to_target[-1] = distances[:, target]
        for layer in reversed(range(len(running))):
            to_target[layer] = (distances + (running[layer] + to_target[layer + 1])).min(axis=1)

        highest_price = from_source[-1, target] + self._allowance
        through_arc = from_source[:, tables.tail] + crossing + to_target[:, tables.head]
        through_host = from_source[:-1] + running + to_target[1:]
        return through_arc <= highest_price, through_host <= highest_price

    def _crossing_prices(self, demand: Demand) -> Values:
        """Return what the demand pays to cross each arc, in cost and dual prices together."""
        tables = self.tables
        weights = self.instance.objective
        # Utilisation is load over capacity. `inverse` gives 0 for a capacity that is 0 or infinite.
        per_rate = weights.bandwidth + weights.utilisation * inverse(tables.capacity) + self._arc_prices
        transit = demand.transit_cpu * self._cpu_prices[tables.tail]  # forwarding takes cpu on the node that it leaves
        return np.asarray(demand.rate * per_rate + weights.latency * tables.latency + transit)

    def _running_prices(self, demand: Demand) -> Values:
        """Return what the demand pays to run each position of its chain on each node, or `inf` where it may not."""
        tables = self.tables
        weights = self.instance.objective
        functions = [tables.function[name] for name in demand.chain]
        per_cpu = weights.utilisation * inverse(tables.cpu) + self._cpu_prices
        for_cpu = demand.rate * np.outer(tables.cpu_per_rate[functions], per_cpu)
        for_delay = weights.latency * tables.delay.T[functions]
        return np.where(tables.allowed.T[functions], for_cpu + for_delay, inf)
