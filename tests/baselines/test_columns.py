"""`column-generation`, `locate-route`, and the bound under licence limits."""

from dataclasses import replace
from itertools import combinations, islice
from math import inf

import networkx as nx
import numpy as np
import pytest

import vnfgym
from exhaustive import solved_of_kind
from instances import line
from vnfgym import Demand, Function, Instance, Link, Node, Objective, Rules, Unsupported, solve
from vnfgym.baselines.bounds.one_site import one_site_bounds
from vnfgym.baselines.columns import algorithm, solver
from vnfgym.baselines.columns.params import ColumnGenerationParams
from vnfgym.baselines.exact.controls import Controls
from vnfgym.baselines.lp.location import LocationModel
from vnfgym.catalogue import bandwidth, random_graph, record
from vnfgym.engine.encoding import encode

WALKS = {"rules": Rules(paths="walk"), "objective": Objective(bandwidth=1)}


@pytest.mark.parametrize("seed", range(60))
def test_it_proves_what_exhaustive_search_finds(seed):
    instance, optimum, _ = solved_of_kind("routes", seed)
    found = solve(instance, "column-generation")
    assert found.status == ("infeasible" if optimum is None else "optimal")
    assert found.objective == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(60, 100))
def test_the_papers_steps_alone_never_overstate_a_bound(seed):
    instance, optimum, _ = solved_of_kind("routes", seed)
    found, located = solve(instance, "column-generation", close=False), solve(instance, "locate-route")
    assert (located.bound, located.status) in ((None, "feasible"), (None, "unknown"))
    if optimum is not None:
        assert found.status != "infeasible"
        assert (found.bound or 0) <= optimum * (1 + 1e-9)
        assert max(islice(one_site_bounds(encode(instance)), 60), default=0) <= optimum * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(60, 85))
def test_pricing_by_integer_programs_proves_what_exhaustive_search_finds(seed):
    instance, optimum, _ = solved_of_kind("routes", seed)
    found = solve(instance, "column-generation", pricing="ilp", dive=False)
    assert found.status == ("infeasible" if optimum is None else "optimal")
    assert found.objective == pytest.approx(optimum)


@pytest.mark.parametrize("limits", [{"hosts": 3, "demands": 12}, {"sites": 2, "demands": 6}])
def test_both_kinds_of_pricing_reach_the_same_linear_program(limits):
    instance = bandwidth("abilene", **limits)
    by_ilp, by_dijkstra = (
        solve(instance, "column-generation", pricing=pricing, dive=False, close=False, time_limit=1e4)
        for pricing in ("ilp", "dijkstra")
    )
    assert by_ilp.meta["columns"]["rounds"] > 1
    assert by_ilp.bound == pytest.approx(by_dijkstra.bound, rel=1e-6)


def test_without_dives_the_integer_program_alone_gives_the_solution(monkeypatch):
    monkeypatch.setattr(algorithm, "dive_on_routes", None)
    monkeypatch.setattr(solver, "dive_on_routes", None)
    monkeypatch.setattr(algorithm, "MOST_ROUTES_TO_CHOOSE_FROM", 0)
    instance, news = bandwidth("polska", hosts=6, demands=200), []
    params = ColumnGenerationParams(gap=0.0, close=False, dive=False, pricing="dijkstra")
    algorithm.generate_columns(instance, None, params, Controls(inf), news.append)
    best = [each for each in news if isinstance(each, vnfgym.Solution)][-1]
    bound = max(each for each in news if isinstance(each, float))
    assert bound <= vnfgym.check(instance, best).objective <= 1.05 * bound


@pytest.mark.parametrize("name", ["bandwidth/polska-small", "bandwidth/geant-small", "bandwidth/abilene-r2-small"])
def test_it_equals_compact_on_a_small_instance(name):
    found, exact = solve(name, "column-generation"), solve(name, "compact")
    assert (found.status, exact.status, found.objective) == ("optimal", "optimal", pytest.approx(exact.objective))


def test_its_bound_is_the_relaxation_of_compact():
    """Paths and arc flows are two descriptions of one polytope, where no route can overrun a limit by itself."""
    instance = bandwidth("polska", hosts=4, demands=150)
    relaxed = solve(instance, "compact", relaxation=True).meta["relaxation"]
    free = replace(instance, nodes=[replace(node, cpu=None) for node in instance.nodes])
    assert solve(instance, "column-generation", gap=0.5).bound == pytest.approx(relaxed, rel=1e-7)
    assert solve(free, "column-generation", gap=0.5).bound < 0.999 * relaxed


def test_a_shortest_tour_that_overruns_an_arc_gives_way_to_a_longer_route():
    """To B, back to A and to B again would cross A-B twice, and only one crossing fits."""
    links = [Link("A", "B", capacity=3), Link("A", "D"), Link("D", "E"), Link("E", "B")]
    functions = [Function("F", hosts=["B"]), Function("G", hosts=["A"])]
    instance = Instance(
        nodes=list("ABDE"), links=links, functions=functions, demands=[Demand("d", "A", "B", 2, ["F", "G"])], **WALKS
    )
    found = solve(instance, "column-generation", close=False)
    assert (found.objective, found.bound) == (10, 10)


def test_it_leaves_a_first_pool_that_overloads_a_link_or_proves_that_nothing_fits():
    def ring(capacity):
        links = [Link(*ends, capacity=capacity) for ends in ("AB", "BC", "CD", "DA")]
        demands = [Demand(f"d{index}", "A", "B", 1, []) for index in range(4)]
        return Instance(nodes=list("ABCD"), links=links, functions=[], demands=demands, **WALKS)

    assert solve(ring(2), "column-generation", close=False).objective == 2 * 1 + 2 * 3
    assert solve(ring(1.9), "column-generation", close=False).status == "infeasible"


def test_the_largest_instance_is_proven_within_the_papers_gap_with_both_capacities_binding():
    instance = vnfgym.load("bandwidth/germany50-n25")
    found = solve(instance, "column-generation", time_limit=300)
    assert (len(instance.demands), found.gap <= 1e-4) == (9800, True)
    report = vnfgym.check(instance, found)
    assert max(report.arc_loads.values()) > 0.999 * instance.links[0].capacity
    used = dict.fromkeys((node.id for node in instance.nodes), 0)
    for demand in instance.demands:
        for stage in found.routes[demand.id].stages:
            used[found.routes[demand.id].path[stage]] += demand.rate
    assert sum(used[node.id] > 0.999 * node.cpu for node in instance.nodes) > 10


@pytest.mark.parametrize("seed", range(3))
def test_the_location_model_finds_the_sites_that_trying_all_finds(seed):
    graph = random_graph(8, 0.1, seed, tree=True)
    instance, hops = (
        bandwidth(graph, seed, sites=2, demands=30, cpu=1e6),
        dict(nx.all_pairs_shortest_path_length(graph)),
    )

    def length(function, sites):
        ends = [(int(d.source), int(d.target)) for d in instance.demands for name in d.chain if name == function]
        return sum(min(hops[source][int(site)] + hops[int(site)][target] for site in sites) for source, target in ends)

    found = solve(instance, "locate-route")
    assert found.meta["location"] == "optimal"
    for function, sites in found.meta["sites"].items():
        assert length(function, sites) == min(length(function, pair) for pair in combinations(graph, 2))


def test_one_more_licence_does_not_make_locate_route_worse_on_abilene():
    """With 5 licences the location model has optima on 9 nodes and on 5. Through the first, chains zigzag."""
    tightest = bandwidth("abilene", sites=3)
    four, five = (
        solve(
            replace(tightest, functions=[replace(function, max_sites=count) for function in tightest.functions]),
            "locate-route",
            time_limit=1e4,
        )
        for count in (4, 5)
    )
    assert len({site for sites in five.meta["sites"].values() for site in sites}) == 5
    assert five.objective <= four.objective


def test_after_a_local_search_too_functions_share_sites_that_are_equally_good():
    """Every node lies on the one route, so all sites tie."""
    functions = [Function(name, max_sites=1) for name in "FG"]
    instance = line("ABC", [Demand("d", "A", "C", 1, ["F", "G"])], functions, **WALKS)
    apart = np.array([[False, True], [False, False], [True, False]])
    shared = LocationModel(encode(instance), weighted=False).with_shared_sites(apart)
    assert sorted(shared.sum(axis=1)) == [0, 0, 2]


def test_the_one_site_bound_sees_that_one_licence_forces_detours():
    """Two demands at the two ends of a line: whichever node has the licence, the detours add up to 2 x 3 hops."""
    demands = [Demand("left", "A", "B", 1, ["F"]), Demand("right", "E", "F", 1, ["F"])]
    instance = line("ABCDEF", demands, [Function("F", max_sites=1)], **WALKS)
    assert 7.9 < max(one_site_bounds(encode(instance))) <= 8 == solve(instance, "compact").objective


def test_auto_is_no_worse_than_locate_route_and_proves_a_gap():
    """Its searches for sites end by themselves, and with this many demands nothing follows them."""
    instance = bandwidth("abilene", sites=3, demands=170)
    found = solve(instance, time_limit=1e4, threads=2)
    assert found.objective <= solve(instance, "locate-route").objective * (1 + 1e-4)
    assert 0 <= found.gap < 0.1


def test_a_start_is_kept():
    best = record("bandwidth/atlanta-n8")
    assert solve("bandwidth/atlanta-n8", "column-generation", start=best, gap=0.01).objective <= best.objective


@pytest.mark.parametrize("method", ["column-generation", "locate-route"])
@pytest.mark.parametrize(
    "case",
    [
        ("install_cost", {"objective": Objective(install=1)}),
        ("slots", {"nodes": ["A", Node("B", slots=1), "C"]}),
        ("max_per_node", {"functions": [Function("F", max_per_node=1)]}),
        ("arrival", {"demands": [Demand("d", "A", "C", 1, ["F"], arrival=1)]}),
        ("so many orders", {"demands": [Demand("d", "A", "C", 1, ["F"] * 9, order="none")]}),
    ],
)
def test_a_rule_that_it_does_not_model_is_refused_by_name(method, case):
    with pytest.raises(Unsupported, match=f"^{method} cannot honour {case[0]}"):
        solve(line(**{**WALKS, **case[1]}), method)


@pytest.mark.parametrize("method", ["column-generation", "locate-route", "auto"])
def test_nothing_to_decide(method):
    assert solve(line(demands=[], **WALKS), method).objective == 0
    assert solve(line("A", [Demand("d", "A", "A", 1, [])], [], **WALKS), method).objective == 0
    assert solve(line(functions=[Function("F", max_sites=0)], **WALKS), method).routes is None


def test_locate_route_says_when_its_sites_admit_no_routing():
    """The location model ignores links, and the one link is too narrow."""
    found = solve(line("AB", link={"capacity": 0.5}, **WALKS), "locate-route")
    assert "through the sites of the location model" in found.meta["reason"]
