"""The one account of resources agrees with the checker, and holds for any number of node resources."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from instances import tiny, tiny_of_kind
from vnfgym import solve
from vnfgym.engine.resources import CPU, count_resources, split_resources
from vnfgym.engine.route_table import describe_routes, route_table_of
from vnfgym.engine.routes import SERVED
from vnfgym.engine.single_demand import SingleDemandRouter


def loads_by_name(instance, solution):
    """What the routes take, worked out from the public model alone."""
    functions = {function.id: function for function in instance.functions}
    loads = Counter()
    for demand in instance.demands:
        if route := solution.routes[demand.id]:
            for tail, head in pairwise(route.path):
                loads["arc", tail, head] += demand.rate
                loads["cpu", tail] += demand.transit_cpu
            for function, stage in zip(demand.chain, route.stages, strict=True):
                loads["pool", route.path[stage], function] += demand.rate
                loads["cpu", route.path[stage]] += demand.rate * functions[function].cpu_per_rate
    return loads


def test_a_route_takes_what_the_model_says():
    compared = 0
    for seed in range(100):
        instance = tiny(seed)
        solution = solve(instance, "first-fit")
        if solution.routes is None or instance.online:
            continue
        router = SingleDemandRouter(instance)
        table = route_table_of(router, solution)
        served = np.flatnonzero(table.outcomes == SERVED)
        uses = describe_routes(router, served, table.steps[served]).uses
        totals = np.bincount(uses["resource"], uses["amount"], count_resources(router.encoded))
        arcs, nodes, slots, pools = split_resources(router.encoded, totals)
        expected = loads_by_name(instance, solution)
        assert arcs == pytest.approx([expected["arc", arc.source, arc.target] for arc in instance.arcs])
        assert nodes[:, CPU] == pytest.approx([expected["cpu", node.id] for node in instance.nodes])
        for node, row in zip(instance.nodes, pools, strict=True):
            assert row == pytest.approx([expected["pool", node.id, function.id] for function in instance.functions])
        assert not slots.any()
        compared += bool(nodes.any())
    assert compared > 10


def with_cpu_split_in_two(instance):
    """Half of the nodes get their cpu limit as a second resource. The problem is the same, if the engine reads both."""
    nodes = [replace(node, cpu=None, resources={"second": node.cpu}) for node in instance.nodes[::2]]
    return replace(
        instance,
        nodes=[nodes[index // 2] if index % 2 == 0 else node for index, node in enumerate(instance.nodes)],
        functions=[replace(function, per_rate={"second": function.cpu_per_rate}) for function in instance.functions],
    )


def with_tight_cpu(instance):
    unit = min(demand.rate for demand in instance.demands)
    return replace(
        instance,
        nodes=[replace(node, cpu=(1 + index % 3) * unit) for index, node in enumerate(instance.nodes)],
        functions=[replace(function, cpu_per_rate=0.5) for function in instance.functions],
        demands=[replace(demand, transit_cpu=0) for demand in instance.demands],
        objective=replace(instance.objective, rejection=100 / unit),
    )


def tight_instances():
    walks = [tiny_of_kind("tours", seed) for seed in range(20)]
    return [*map(with_tight_cpu, [*map(tiny, range(40)), *walks])]


@pytest.mark.parametrize("method", ["first-fit", "greedy", "per-request:minimise=utilisation", "per-request"])
def test_a_second_node_resource_binds_as_cpu_does(method):
    instances = tight_instances()
    expected = [solve(instance, method).routes for instance in instances]
    unlimited = [replace(each, nodes=[replace(node, cpu=None) for node in each.nodes]) for each in instances]
    assert sum(solve(each, method).routes != routes for each, routes in zip(unlimited, expected, strict=True)) > 10
    assert [solve(with_cpu_split_in_two(instance), method).routes for instance in instances] == expected
