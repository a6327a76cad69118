import csv
from math import ceil

import networkx as nx
import pytest

import vnfgym
from instances import ROOT
from vnfgym import InputError, solve
from vnfgym.catalogue import consolidation, cost
from vnfgym.catalogue.consolidation_family import published_capacities
from vnfgym.catalogue.cost_family import CONFLICTS, SERVICES

PUBLISHED = ROOT.parent / "shared" / "published"
needs_published = pytest.mark.skipif(not PUBLISHED.exists(), reason="the papers' tables are not here")


def latencies(instance):
    graph = nx.Graph((link.source, link.target, {"weight": link.latency}) for link in instance.links)
    return dict(nx.all_pairs_dijkstra_path_length(graph))


@pytest.mark.parametrize("network", CONFLICTS)
def test_cost_follows_its_recipe(network):
    instance = vnfgym.load(f"cost/{network}-3")
    rates, per_node = [demand.rate for demand in instance.demands], len(instance.demands) / len(instance.nodes)
    assert (instance.rules, instance.objective.weights) == (vnfgym.Rules(host_at_source=False), (1, 1, 0, 0, 0, 0))
    assert all(5 * per_node <= n.slots <= 10 * per_node and 3000 <= n.activation_cost <= 5000 for n in instance.nodes)
    assert all(link.capacity is None for link in instance.links)
    needed = 0
    for function in instance.functions:
        assert min(rates) <= function.capacity <= max(rates)
        assert all(50 <= price <= 1000 for price in function.install_cost.values())
        needed += ceil(sum(d.rate * d.chain.count(function.id) for d in instance.demands) / function.capacity)
    assert needed <= 0.7 * sum(node.slots for node in instance.nodes)
    shortest = latencies(instance)
    for demand in instance.demands:
        assert (demand.max_latency or float("inf"), demand.chain) in SERVICES.values()
        assert shortest[demand.source][demand.target] <= (demand.max_latency or float("inf"))
    assert sum(demand.conflicts == (("NAT", "FW"),) for demand in instance.demands) == CONFLICTS[network]


def test_latency_is_a_hundredth_of_the_great_circle_or_scaled_from_the_drawing():
    [link] = [link for link in cost("polska").links if {link.source, link.target} == {"Gdansk", "Warsaw"}]
    assert link.latency == pytest.approx(2.7393, rel=1e-3)  # TopoHub's own figure is 273.93 km
    assert max(max(row.values()) for row in latencies(cost("atlanta")).values()) == pytest.approx(50)


def test_a_scale_changes_only_what_it_names():
    plain, scaled = (
        cost("pdh", 4),
        cost("pdh", 4, rate_scale=2, slots_scale=3, capacity_scale=0.5, latency_scale=2, link_capacity=9),
    )
    assert [(2 * d.rate, d.chain, d.max_latency and 2 * d.max_latency) for d in plain.demands] == [
        (d.rate, d.chain, d.max_latency) for d in scaled.demands
    ]
    assert [(3 * n.slots, n.activation_cost) for n in plain.nodes] == [
        (n.slots, n.activation_cost) for n in scaled.nodes
    ]
    assert [(f.capacity / 2, f.install_cost) for f in plain.functions] == [
        (f.capacity, f.install_cost) for f in scaled.functions
    ]
    assert {link.capacity for link in scaled.links} == {9}


def test_conflicts_go_only_to_demands_that_can_keep_them():
    graph = nx.path_graph(4)
    graph.graph["demands"] = {0: {1: 5, 2: 5, 3: 5}}
    with pytest.raises(InputError, match="only 2 demands can be routed with NAT and FW apart"):
        cost(graph, conflicts=3, slots_scale=10, latency_scale=1e-6)


@pytest.mark.parametrize("family", [cost, consolidation])
def test_a_family_works_on_a_users_graph_and_says_what_it_drew(family, tmp_path):
    for name in ("one.json", "two.json"):
        vnfgym.save(family(nx.petersen_graph(), seed=7), tmp_path / name)
    assert (tmp_path / "one.json").read_bytes() == (tmp_path / "two.json").read_bytes()
    instance = vnfgym.load(tmp_path / "one.json")
    assert instance != family(nx.petersen_graph(), seed=8)
    assert "Demands are drawn" in " ".join(instance.meta["notes"])
    assert (len(instance.nodes), len(instance.links), len(instance.demands)) == (10, 15, 90)


def test_consolidation_levels():
    def capacities(name):
        instance = vnfgym.load(f"consolidation/{name}")
        [function] = instance.functions
        assert (function.max_per_node, function.install_cost, instance.rules) == (1, 1, vnfgym.Rules())
        return function.capacity, *{link.capacity for link in instance.links}

    assert [capacities(f"polska-{level}") for level in ("hh", "ml", "ll")] == [(9943, 9943), (5800, 995), (1657, 995)]


@pytest.mark.parametrize(("network", "published", "used"), [("geant", 359_868, 371_545), ("germany50", 123, 130)])
def test_the_two_published_link_capacities_that_cannot_work_are_replaced(network, published, used):
    instance = vnfgym.load(f"consolidation/{network}-hl")
    sent = {n.id: sum(d.rate for d in instance.demands if d.source == n.id) for n in instance.nodes}
    least = max(sent[node] / sum(arc.source == node for arc in instance.arcs) for node in sent)
    assert published < least <= used == instance.links[0].capacity
    assert str(published) in " ".join(instance.meta["notes"])


def test_consolidation_on_another_network():
    graph = nx.cycle_graph(4)
    graph.graph["demands"] = {0: {2: 10, 1: 3}, 1: {3: 10}, 2: {0: 10}}
    medium, low = (consolidation(graph, level, functions=3, ordered=False) for level in ("ml", "lh"))
    assert (low.functions[0].capacity, medium.functions[0].capacity, low.links[0].capacity) == (16, 24, 33)
    assert medium.links[0].capacity in (10, 13)
    assert (medium.demands[0].chain, medium.demands[0].order) == (("F1", "F2", "F3"), "none")
    assert solve(consolidation(graph, "hl"), "compact").status == "optimal"


def test_a_misspelt_network_gets_the_nearest_name():
    with pytest.raises(InputError, match='Did you mean "polska"'):
        cost("polsca")


def table(name):
    return list(csv.DictReader((PUBLISHED / name).read_text().splitlines()))


@needs_published
def test_the_networks_are_the_papers():
    for row in table("consolidation-networks.csv"):
        if row["network"] in published_capacities():
            instance = vnfgym.load(f"consolidation/{row['network']}-hh")
            counts = [len(instance.nodes), len(instance.links), len(instance.demands), instance.links[0].capacity]
            assert counts == [int(row[name]) for name in ("nodes", "links", "demands", "total_demand")]
    assert {row["network"]: int(row["conflicts"]) for row in table("cost.csv")} == CONFLICTS
    assert sorted(vnfgym.suite("consolidation-paper")) == sorted(
        row["instance"] for row in table("consolidation-results.csv")
    )
