"""`search` on networks of more than 62 nodes, where the window router takes the place of the trie."""

import tracemalloc
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from exhaustive import all_routes, offline_seeds, optima
from instances import sample, tiny
from vnfgym import Demand, Function, Instance, Link, Node, Objective, solve
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.possible_hosts import possible_hosts
from vnfgym.engine.single_demand import SingleDemandRouter


def with_free_links(seed):
    """A tiny instance on simple paths in which only the hosts cost anything."""
    instance = tiny(seed)
    return replace(
        instance,
        nodes=[replace(node, delay=0) for node in instance.nodes],
        links=[replace(link, capacity=None) for link in instance.links],
        functions=[replace(function, delay=0) for function in instance.functions],
        demands=[replace(demand, arrival=0, duration=None, transit_cpu=0) for demand in instance.demands],
        rules=replace(instance.rules, paths="simple"),
        objective=Objective(install=1, activation=1),
    )


def with_a_long_dead_end(instance):
    """No simple path can enter the dead end, so its free hosts leave the optimum as it was."""
    added = [f"n{index}" for index in range(70)]

    def extended(cost):
        return {**cost, **dict.fromkeys(added, 0)} if isinstance(cost, dict) else cost

    return replace(
        instance,
        nodes=[*instance.nodes, *added],
        links=[*instance.links, *(Link(*ends) for ends in pairwise(["A", *added]))],
        functions=[replace(function, install_cost=extended(function.install_cost)) for function in instance.functions],
    )


def test_the_window_router_finds_nearly_every_optimum_of_exhaustive_search():
    met = []
    for seed in sample(range(400), 6):
        instance = with_free_links(seed)
        optimum, _ = optima(instance)
        large = with_a_long_dead_end(instance)
        if optimum is not None and LocalSearch(large, np.random.default_rng(0)).solution.uses_windows.any():
            found = solve(large, "search", iterations=30)  # `solve` runs the checker
            assert found.bound <= optimum * (1 + 1e-9) <= found.objective * (1 + 2e-9), seed
            met.append(found.objective == pytest.approx(optimum))
    assert len(met) > 15
    assert np.mean(met) >= 0.9


def test_the_possible_hosts_include_those_of_every_valid_route():
    num_excluded = 0
    for seed in offline_seeds(60):
        instance = tiny(seed)
        router = SingleDemandRouter(instance)
        hosts = possible_hosts(router)
        ids = np.array([node.id for node in instance.nodes])
        for row, demand in zip(hosts, instance.demands, strict=True):
            routes = all_routes(instance, demand)
            assert {route.path[stage] for route in routes for stage in route.stages} <= set(ids[row]), seed
            num_excluded += (~row).sum()
    assert num_excluded > 50


def test_a_few_iterations_come_near_the_bound_on_134_nodes():
    found = solve("cost/large-validation-2", "search", iterations=40)
    assert found.meta["bound_by"] == "facility location"
    assert found.gap < 0.25


def peak_memory_on_a_torus(size):
    ids = [str(index) for index in range(size)]
    instance = Instance(
        nodes=[Node(name, activation_cost=1 + index % 7) for index, name in enumerate(ids)],
        links=[Link(ids[index], ids[(index + jump) % size]) for index in range(size) for jump in (1, 50)],
        functions=[Function("F"), Function("G")],
        demands=[Demand(f"d{index}", ids[index], ids[size // 2 + index], 1, ["F", "G"]) for index in range(3)],
    )
    tracemalloc.start()
    try:
        assert solve(instance, "search", iterations=2).routes is not None
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_grows_with_the_arcs_and_not_with_the_nodes_squared():
    """One nodes-by-nodes array of numbers would take the ratio above 2."""
    solve("cost/pdh-small", "search", iterations=1)  # loads the kernels
    assert peak_memory_on_a_torus(4000) < 2 * peak_memory_on_a_torus(2000)
