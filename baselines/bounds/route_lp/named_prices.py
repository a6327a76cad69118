"""Turn the dual prices of a linear program over routes into JSON values, keyed by the instance's own names.

The method `auto` returns them in a solution's `meta`, if the user asks for prices.
"""

from math import inf
from typing import Any

from vnfgym.engine.duals import DualPrices
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.problem import Instance

from ...exact.linear import Values


def named_prices(instance: Instance, problem: Problem, prices: DualPrices) -> dict[str, Any]:
    """Return the prices in this form. Those of 0 are left out, and so is a node's `inf`, which forbids the node.

    arcs       [{"source", "target", "price"}]   for a unit of rate that crosses the arc
    cpu        {node: price}                     for a unit of cpu
    functions  {function: {node: price}}         for a unit of rate that the function processes there
    demands    {demand: {"positions": [{node: price}], "hosting": {node: price}}}

    The last are paid by one demand alone. "positions" has an entry for each function of its chain, with the price of
    running that on a node. "hosting" is the price of running anything there. `problem` is the instance as arrays.
    """

    def by_node(values: Values) -> dict[str, float]:
        return {node.id: price for node, price in zip(instance.nodes, values.tolist(), strict=True) if 0 < price < inf}

    # The prices that all demands pay. `shared.arcs` has shape (arcs,), and `shared.nodes` (nodes, kinds of resource).
    # `shared.pools`, of shape (nodes, functions), prices each function's capacity on each node.
    shared = split_resources(problem, prices.resources)
    arcs = [
        {"source": arc.source, "target": arc.target, "price": price}
        for arc, price in zip(instance.arcs, shared.arcs.tolist(), strict=True)
        if price > 0
    ]
    functions = {function.id: by_node(shared.pools[:, index]) for index, function in enumerate(instance.functions)}
    demands = {}
    # `prices.own` has shape (demands, longest chain + 1, nodes). A demand's last row is for hosting.
    for demand, own in zip(instance.demands, prices.own, strict=True):
        positions = [by_node(row) for row in own[: len(demand.chain)]]
        demands[demand.id] = {"positions": positions, "hosting": by_node(own[-1])}
    return {"arcs": arcs, "cpu": by_node(shared.nodes[:, CPU]), "functions": functions, "demands": demands}
