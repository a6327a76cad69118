"""Prices by the names of an instance, as JSON values that can travel in a solution's `meta`."""

from math import inf
from typing import Any

from vnfgym.engine.duals import DualPrices
from vnfgym.problem import Instance

from ..exact.linear import Values


def named_prices(instance: Instance, prices: DualPrices) -> dict[str, Any]:
    """Prices of 0 are left out, and so are those of sites that cannot be used."""

    def by_node(values: Values) -> dict[str, float]:
        return {node.id: price for node, price in zip(instance.nodes, values.tolist(), strict=True) if 0 < price < inf}

    arcs = zip(instance.arcs, prices.arcs.tolist(), strict=True)
    return {
        "arcs": [{"source": arc.source, "target": arc.target, "price": price} for arc, price in arcs if price > 0],
        "cpu": by_node(prices.cpu),
        "functions": {
            function.id: by_node(prices.pools[:, index]) for index, function in enumerate(instance.functions)
        },
        "demands": {
            demand.id: {"positions": [by_node(row) for row in own[: len(demand.chain)]], "hosting": by_node(own[-1])}
            for demand, own in zip(instance.demands, prices.own, strict=True)
        },
    }
