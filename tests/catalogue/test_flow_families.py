"""The `bandwidth` and `online` recipes."""

from collections import Counter
from statistics import fmean

import networkx as nx
import pytest

import vnfgym
from instances import sample
from vnfgym import InputError, online_statistics, solve
from vnfgym.catalogue import bandwidth, online, random_graph, record
from vnfgym.catalogue.online_family import BLOCKING
from vnfgym.catalogue.online_suites import calibrated_loads


def test_bandwidth_has_the_papers_traffic():
    instance = vnfgym.load("bandwidth/atlanta-n8")
    by_chain = Counter()
    for demand in instance.demands:
        by_chain[demand.chain[-2:]] += demand.rate
    assert len(instance.demands) == 840
    assert by_chain == pytest.approx({("VOC", "IDPS"): 699, ("WOC", "IDPS"): 183, ("FW", "NAT"): 118}, rel=1e-4)


@pytest.mark.parametrize(("network", "published"), [("atlanta", 2506), ("germany50", 4095)])
def test_the_uncapacitated_bandwidth_is_a_little_below_the_papers(network, published):
    instance = bandwidth(network, link_capacity=1e6)
    hops = dict(nx.all_pairs_shortest_path_length(nx.Graph((link.source, link.target) for link in instance.links)))
    assert 0.975 * published < sum(d.rate * hops[d.source][d.target] for d in instance.demands) < published


def test_the_hosts_are_the_most_central_nodes():
    assert bandwidth(nx.path_graph(7), hosts=3).functions[0].hosts == ("3", "2", "4")


def test_both_capacities_raise_the_optimum():
    bound = record("bandwidth/geant-n11").bound
    for ample in ({"cpu": 1e6}, {"link_capacity": 1e6}):
        assert solve(bandwidth("geant", hosts=11, **ample), "column-generation", gap=1e-3).objective < bound


def test_populations_concentrate_the_traffic():
    def busiest(**options):
        sent = Counter()
        for demand in bandwidth(random_graph(10, 0.1, tree=True), **options).demands:
            sent[demand.source] += demand.rate
        return max(sent.values())

    assert busiest() < 130 < 200 < busiest(heterogeneity=1) < busiest(heterogeneity=3)


def test_a_random_graph_is_connected_and_as_dense_as_asked():
    graphs = [random_graph(200, 0.032, seed) for seed in range(10)]
    assert all(map(nx.is_connected, graphs))
    assert fmean(len(graph.edges) for graph in graphs) == pytest.approx(0.032 * 200 * 199 / 2, rel=0.03)
    assert nx.is_tree(random_graph(30, 0, tree=True))
    assert nx.is_connected(random_graph(30, 0))
    assert len(random_graph(6, 1).edges) == 15


def test_the_papers_online_instance():
    instance = vnfgym.load("online/gnp200-0")
    assert {(node.cpu, node.delay) for node in instance.nodes} == {(1.71, 1)}
    assert {(link.capacity, link.latency) for link in instance.links} == {(1.14, 10)}
    assert [(len(f.hosts), f.delay, f.cpu_per_rate) for f in instance.functions] == [(5, 50, 1)] * 20
    assert {(d.rate, d.transit_cpu, len(d.chain), d.duration) for d in instance.demands} == {(0.1, 0.05, 5, None)}
    assert instance.online


@pytest.mark.parametrize("load", sample(BLOCKING, 3))
def test_the_per_request_optimum_blocks_what_each_load_says(load):
    """One trace is chaotic: a tie broken the other way moves its blocking by a few points."""
    instances = [online(network, load=loads[load]) for network, loads in calibrated_loads().items()]
    blocked = [online_statistics(each, solve(each, "per-request", minimise="delay")).blocked_rate for each in instances]
    assert sum(blocked) / len(blocked) == pytest.approx(BLOCKING[load], rel=0.1)
    assert blocked == pytest.approx([BLOCKING[load]] * len(blocked), rel=0.35)


def test_a_word_for_the_load_calibrates_it_on_any_network():
    instance = online(nx.wheel_graph(9), load="heavy", requests=400, minimise="utilisation")
    blocked = online_statistics(instance, solve(instance, "per-request", minimise="delay")).blocked_rate
    assert (instance.name, blocked) == ("online/network-0-heavy", pytest.approx(0.3, abs=0.04))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bandwidth("polska", hosts=13), "hosts: expected at most 12"),
        (lambda: bandwidth(nx.empty_graph(3)), "all connected"),
        (lambda: online("polska", load="huge"), "load: expected 'light', 'medium' or 'heavy'"),
        (lambda: online(nx.empty_graph(3)), "no link"),
        (lambda: random_graph(5, 2), "probability"),
    ],
)
def test_a_bad_argument_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_random_chains_take_the_place_of_the_four_services():
    instance = bandwidth("abilene", seed=1, hosts=5, chains=3, functions=8, chain_length=7)
    chains = {demand.chain for demand in instance.demands}
    assert [function.id for function in instance.functions] == [f"F{number}" for number in range(1, 9)]
    assert (len(chains), {len(chain) for chain in chains}, len(instance.demands)) == (3, {7}, 3 * 12 * 11)
    assert sum(demand.rate for demand in instance.demands) == pytest.approx(1000, rel=1e-3)
    assert vnfgym.solve(instance, "column-generation", gap=0.1).routes  # the cpu suffices for the longer chains
    with pytest.raises(InputError, match="give their number too"):
        bandwidth("abilene", chain_length=3)
