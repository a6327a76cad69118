"""`--family` on a user's own files."""

from dataclasses import replace
from importlib.resources import files

import networkx as nx
import pytest

import vnfgym
from instances import ROOT, THOROUGH
from playing import ENVS, make, play
from vnfgym import import_network, solve
from vnfgym.catalogue.filling import FAMILIES
from vnfgym.catalogue.networks import network_names

SAMPLES = ROOT / "tests" / "samples"
TABLES = {name: SAMPLES / f"{name}.csv" for name in ("nodes", "functions", "demands")}


def options_of(family):
    return {"options": {"requests": 40} if family == "online" else {}, "family": family, "quiet": True}


@pytest.mark.parametrize("family", FAMILIES)
def test_the_same_content_and_seed_give_the_same_bytes_and_meta_says_what_was_drawn(family, tmp_path):
    for name, seed in (("one", 1), ("two", 1), ("other", 2)):
        vnfgym.save(import_network(nx.wheel_graph(6), seed=seed, **options_of(family)), tmp_path / name)
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes() != (tmp_path / "other").read_bytes()
    instance = vnfgym.load(tmp_path / "one")
    assert f"by the {family} recipe with seed 1" in " ".join(instance.meta["notes"])
    assert all(demand.chain for demand in instance.demands)
    assert solve(instance, "search:iterations=30" if family != "online" else "congestion").routes


@pytest.mark.parametrize("family", ["cost", "consolidation", "bandwidth"])
def test_what_the_files_give_is_kept(family):
    bare, filled = (import_network(SAMPLES / "links.csv", **TABLES, family=each, quiet=True) for each in (None, family))
    assert (filled.links, filled.demands) == (bare.links, bare.demands)
    assert [(n.id, n.cpu, n.slots) for n in filled.nodes] == [(n.id, n.cpu, n.slots) for n in bare.nodes]
    assert [(f.id, f.capacity, f.install_cost) for f in filled.functions] == [("FW", 500, 120.5), ("NAT", 1200, 80)]
    assert (filled.nodes[0].activation_cost >= 3000) == (family == "cost")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("capacity", [1e-3, 1e10])
def test_drawn_demands_suit_the_files_capacities(family, capacity):
    graph = nx.petersen_graph()
    nx.set_edge_attributes(graph, capacity, "capacity")
    instance = import_network(graph, **options_of(family))
    found = solve(instance, "search:iterations=30" if family != "online" else "congestion")
    assert max(vnfgym.check(instance, found).arc_loads.values()) > 0.15 * instance.links[0].capacity


def test_online_keeps_a_trace_and_says_that_it_drops_a_matrix(tmp_path):
    (tmp_path / "trace.csv").write_text("from,to,rate,arrival,duration\nNA,007,300,1,5\n007,NA,20,2,")
    trace = import_network(SAMPLES / "links.csv", demands=tmp_path / "trace.csv", family="online", quiet=True)
    assert [(d.rate, d.arrival, d.duration, len(d.chain)) for d in trace.demands] == [(300, 1, 5, 5), (20, 2, None, 5)]
    assert None not in solve(trace, "per-request").routes.values()
    static = import_network(SAMPLES / "links.csv", demands=SAMPLES / "matrix.csv", **options_of("online"))
    assert any("are not used" in note for note in static.meta["notes"])


def test_a_demand_to_an_isolated_node_is_kept_and_solve_names_it(tmp_path):
    (tmp_path / "demands.csv").write_text("id,from,to,rate\nnear,0,1,5\nlost,0,3,5\nlocal,1,1,5")
    instance = import_network(SAMPLES / "network.gml", demands=tmp_path / "demands.csv", family="cost", quiet=True)
    assert [demand.id for demand in instance.demands] == ["near", "lost"]
    assert "Zürich" in (reason := solve(instance).meta["reason"]) or '"lost"' in reason


def test_a_large_network_is_filled_without_all_its_pairs():
    instance = import_network(nx.circular_ladder_graph(1500), family="cost", quiet=True)
    assert (len(instance.nodes), len(instance.demands)) == (3000, 400)


@pytest.mark.parametrize("name", network_names("topozoo")[:: 1 if THOROUGH else 12])
def test_every_network_of_the_zoo_runs_an_episode_in_each_environment(name):
    full = import_network(str(files("topohub") / "data" / "topozoo" / f"{name}.json"), family="cost", quiet=True)
    instance = full if THOROUGH else replace(full, demands=full.demands[:8])
    for env_id in ENVS:
        solution = play(make(env_id, instance)).last["solution"]
        assert {violation.rule for violation in vnfgym.check(instance, solution).violations} <= {"unserved"}
        assert len(solution.routes) == len(instance.demands)
    env = make("vnfgym/Search-v0", instance, steps=2, rounds=2)
    assert len(play(env).rewards) == 2
