"""`--family` on a user's own files."""

from dataclasses import replace
from importlib.resources import files

import networkx as nx
import pytest

import vnfgym
from instances import ROOT, THOROUGH
from playing import ENVS, make, play
from vnfgym import import_network, solve
from vnfgym.catalogue.fill_in import FAMILIES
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


@pytest.mark.parametrize(
    ("given", "note"),
    [
        (
            {},
            "The objective is install + activation. A route visits no node twice, and runs no function at its source.",
        ),
        (
            {"objective": {"latency": 1}, "rules": {"paths": "walk"}},
            "The objective is latency. A route may repeat nodes.",
        ),
    ],
)
def test_the_notes_give_the_objective_and_the_rules_and_claim_no_conflicts_that_were_not_drawn(given, note):
    notes = import_network(nx.wheel_graph(4), family="cost", quiet=True, **given).meta["notes"]
    assert note in notes
    assert "conflicts" not in " ".join(notes)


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


def unroutable(instance):
    """The demands that cannot be served even on an empty network."""
    alone = (replace(instance, demands=[demand]) for demand in instance.demands)
    found = (solve(replace(each, objective=vnfgym.Objective(install=1)), "greedy") for each in alone)
    return [demand.id for demand, solution in zip(instance.demands, found, strict=True) if not solution.routes]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("idle", [{"cpu": 0}, {"slots": 0}])
def test_every_drawn_demand_has_a_route_though_some_nodes_only_forward(family, idle):
    """The tail 3-4-5 runs nothing, so no simple path between two of its nodes passes a host."""
    graph = nx.lollipop_graph(3, 3)
    nx.set_node_attributes(graph, dict.fromkeys((3, 4, 5), idle))
    instance = import_network(graph, **options_of(family))
    assert len(instance.demands) > 15
    assert unroutable(instance) == []


def test_cost_makes_up_for_the_slots_of_nodes_that_only_forward():
    graph = nx.complete_graph(6)
    nx.set_node_attributes(graph, dict.fromkeys(range(4), 0), "cpu")
    assert solve(import_network(graph, **options_of("cost")), "search:iterations=30").routes


def test_online_draws_no_request_that_a_narrow_link_or_a_missing_one_cuts_off():
    graph = nx.cycle_graph(5)
    nx.set_edge_attributes(graph, 1000, "capacity")
    graph.add_edge(0, "narrow", capacity=1)
    graph.add_node("alone")
    instance = import_network(graph, **options_of("online"))
    assert (len(instance.demands), unroutable(instance)) == (40, [])


@pytest.mark.parametrize("trace", [None, "from,to,rate,arrival\n0,2,0.1,1\n1,3,0.1,2\n"])
def test_online_chains_are_of_the_users_functions(tmp_path, trace):
    (tmp_path / "mine.csv").write_text("id,cpu_per_rate\nDPI,40\nLB,20\n")
    (tmp_path / "trace.csv").write_text(trace or "")
    files = {"functions": tmp_path / "mine.csv", "demands": trace and tmp_path / "trace.csv"}
    instance = import_network(nx.wheel_graph(6), **files, **options_of("online"))
    assert [(function.id, function.cpu_per_rate) for function in instance.functions] == [("DPI", 40), ("LB", 20)]
    assert {name for demand in instance.demands for name in demand.chain} == {"DPI", "LB"}
    assert unroutable(instance) == []


def test_functions_that_no_drawn_chain_has_are_named(tmp_path):
    (tmp_path / "mine.csv").write_text("id\nDPI\nFW\n")
    instance = import_network(nx.wheel_graph(4), functions=tmp_path / "mine.csv", **options_of("cost"))
    assert any(note.startswith('No chain has these functions: "DPI".') for note in instance.meta["notes"])


@pytest.mark.parametrize("family", ["cost", "online"])
def test_a_function_that_can_run_nowhere_stops_the_draw(tmp_path, family):
    (tmp_path / "mine.csv").write_text("id,hosts\nFW,0\n")
    graph = nx.wheel_graph(4)
    graph.nodes[0]["slots"] = 0
    with pytest.raises(vnfgym.InputError, match=r"family: no (drawn demand has a route|node that requests can reach)"):
        import_network(graph, functions=tmp_path / "mine.csv", **options_of(family))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_takes_an_instance_or_its_graph(family):
    source = vnfgym.load("cost/pdh-0")
    options = {"online": {"requests": 20, "load": 5}, "bandwidth": {"own_traffic": True}}.get(family, {})
    instance = FAMILIES[family](source, **options)
    assert instance == FAMILIES[family](vnfgym.to_networkx(source), **options)
    assert len(instance.links) == len(source.links)
    assert {(arc.source, arc.target) for arc in instance.arcs} == {(arc.source, arc.target) for arc in source.arcs}
    if family != "online":
        assert [(d.source, d.target, d.rate) for d in instance.demands] == [
            (d.source, d.target, d.rate) for d in source.demands
        ]
    if family in ("cost", "bandwidth"):
        assert sorted(link.latency for link in instance.links) == sorted(link.latency for link in source.links)


def test_a_family_keeps_an_instances_one_way_links_and_draws_the_demands_that_it_lacks():
    source = import_network(nx.cycle_graph(4, nx.DiGraph), quiet=True)
    instance = FAMILIES["cost"](source)
    assert ([link.directed for link in instance.links], len(instance.demands)) == ([True] * 4, 12)
