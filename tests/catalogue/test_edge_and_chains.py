"""The `edge` family, the `chains` setting, and the generated networks that they run on."""

from collections import Counter
from statistics import fmean

import networkx as nx
import numpy as np
import pytest

import vnfgym
from vnfgym import InputError, check, solve
from vnfgym.catalogue import chains, chains_stream, edge, edge_stream, fat_tree_graph, tiered_graph, waxman_graph
from vnfgym.catalogue.nearest_family import nearest_family
from vnfgym.catalogue.suites import SAMPLERS
from vnfgym.envs.sizes import padded_sizes


def test_a_waxman_graph_has_as_many_links_as_networkx_draws():
    ours = fmean(waxman_graph(100, seed).number_of_edges() for seed in range(10))
    theirs = fmean(nx.waxman_graph(100, beta=0.2, alpha=0.5, seed=seed).number_of_edges() for seed in range(10))
    assert ours == pytest.approx(theirs, rel=0.05)
    assert nx.is_connected(waxman_graph(30, beta=0.01))


@pytest.mark.parametrize("ports", [2, 4, 6])
def test_a_fat_tree_has_the_published_numbers_of_switches_and_paths(ports):
    graph = fat_tree_graph(ports)
    assert (len(graph), graph.number_of_edges()) == (5 * ports**2 // 4, ports**3 // 2)
    assert len(list(nx.all_shortest_paths(graph, "edge0.0", "edge1.0"))) == ports**2 // 4


def test_in_a_tiered_network_users_are_at_the_access_nodes_and_clouds_at_the_core():
    graph = tiered_graph(12, 4, 2)
    assert nx.is_connected(graph) and Counter(dict(graph.nodes(data="tier")).values()) == {0: 12, 1: 4, 2: 2}
    instance = edge(graph, requests=200)
    assert {demand.source[:6] for demand in instance.demands} == {"access"}
    assert {link.source for link in instance.links if link.target == "cloud0"} & {"core0", "core1"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fat_tree_graph(3), "ports: expected an even number"),
        (lambda: waxman_graph(5, beta=2), "beta: expected a number of at most 1"),
        (lambda: edge("polska", load="havy"), "load: expected 'light', 'medium' or 'heavy'"),
        (lambda: chains("polska", arrival_rate=0), "arrival_rate: expected a number above 0"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_chains_has_the_numbers_of_its_setting():
    instance = vnfgym.load("chains/waxman100-0")
    demands = instance.demands
    assert {len(demand.chain) for demand in demands} == set(range(2, 11))
    assert {need["cpu"] for demand in demands for need in demand.needs} == set(range(21))
    assert {rate for demand in demands for rate in demand.rates} == set(range(51))
    assert {(demand.source, demand.target, demand.worth) for demand in demands} == {(None, None, 1)}
    assert all(link.shared and 50 <= link.capacity <= 100 for link in instance.links)
    assert len(demands) / demands[-1].arrival == pytest.approx(0.3, rel=0.1)
    assert fmean(demand.duration for demand in demands) == pytest.approx(500, rel=0.1)


def test_in_edge_every_kind_of_limit_binds_and_energy_is_about_a_fifth():
    instance = vnfgym.load("edge/validation-0")
    solution = solve(instance, "congestion")
    report = check(instance, solution)
    assert 0.1 < report.terms["running"] / report.objective < 0.3
    for name in ("cpu", "memory"):
        assert (
            max(report.resource_loads.get((node.id, name), 0) / node.limit_of(name) for node in instance.nodes) > 0.95
        )
    assert max(report.arc_loads.get((arc.source, arc.target), 0) / arc.capacity for arc in instance.arcs) > 0.95


def test_edge_traffic_has_a_daily_cycle_and_hot_spots_that_move():
    demands = edge("germany50", load=0.2, requests=6000).demands
    by_quarter = [[demand.source for demand in demands if demand.arrival % 24 // 6 == quarter] for quarter in range(4)]
    assert len(by_quarter[1]) + len(by_quarter[2]) > 1.3 * (len(by_quarter[0]) + len(by_quarter[3]))
    assert len({Counter(sources).most_common(1)[0][0] for sources in by_quarter}) > 1


@pytest.mark.parametrize(("family", "stream"), [("edge", edge_stream), ("chains", chains_stream)])
def test_a_sampler_fits_its_padding_and_a_stream_is_of_the_same_family(family, stream):
    sampler, rng = SAMPLERS[f"{family}-train"], np.random.default_rng(0)
    drawn = [sampler.draw(rng) for _ in range(12)]
    assert drawn[0] == sampler.draw(np.random.default_rng(0))
    assert all(np.less_equal(padded_sizes(drawn), padded_sizes(sampler)))
    held_out = {vnfgym.load(name).meta["network"] for name in vnfgym.suite(f"{family}-validation")[:4]}
    assert not held_out & {instance.meta["network"] for instance in drawn}
    assert {nearest_family(instance) for instance in [*drawn, stream("polska").trace(20)]} == {family}
