"""Prices by the names of an instance, as JSON values that can travel in a solution's `meta`."""

from math import inf
from typing import Any

from vnfgym.engine.duals import DualPrices
from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU, split_resources
from vnfgym.problem import Instance

from ...exact.linear import Values


def named_prices(instance: Instance, problem: Problem, prices: DualPrices) -> dict[str, Any]:
    """Prices of 0 are left out, and so are those of sites that cannot be used."""

    def by_node(values: Values) -> dict[str, float]:
        return {node.id: price for node, price in zip(instance.nodes, values.tolist(), strict=True) if 0 < price < inf}

    shared = split_resources(problem, prices.resources)
    arcs = zip(instance.arcs, shared.arcs.tolist(), strict=True)
    return {
        "arcs": [{"source": arc.source, "target": arc.target, "price": price} for arc, price in arcs if price > 0],
        "cpu": by_node(shared.nodes[:, CPU]),
        "functions": {
            function.id: by_node(shared.pools[:, index]) for index, function in enumerate(instance.functions)
        },
        "demands": {
            demand.id: {"positions": [by_node(row) for row in own[: len(demand.chain)]], "hosting": by_node(own[-1])}
            for demand, own in zip(instance.demands, prices.own, strict=True)
        },
    }
