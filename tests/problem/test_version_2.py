"""The rules, measures and files of version 2, on cases that are worked by hand."""

import json
import re
from dataclasses import replace

import jsonschema
import pytest

import vnfgym
from exhaustive import optima
from instances import EXAMPLES_V2, ROOT, line, routes, tiny, tiny_v2
from vnfgym import Demand, Function, InputError, Link, Node, Objective, Rules, check
from vnfgym.catalogue.fingerprints import fingerprint

RUNNING = Objective(running=1)


def broken(instance, solution):
    return [(each.rule, each.place, each.amount) for each in check(instance, solution).violations]


def demand(chain="F", source="A", target="C", rate=2, name="d", **fields):
    return Demand(name, source, target, rate, list(chain), **fields)


@pytest.mark.parametrize("path", EXAMPLES_V2, ids=lambda path: path.stem)
def test_an_example_has_the_objective_of_its_solution_and_none_is_better(path):
    instance, solution = vnfgym.load(path), vnfgym.load_solution(path.with_suffix(".solution.json"))
    assert check(instance, solution).objective == solution.objective == optima(instance)[0]


def test_every_kind_of_need_adds_up_on_a_node():
    """Memory: 5 * 2 by rate, 3 by use, 1 of the demand's own, and 3 instances of 4. Cpu: 5 + 1 + 3 * 2 + 7."""
    function = Function(
        "F",
        capacity=2,
        per_rate={"memory": 2, "cpu": 1},
        per_use={"memory": 3, "cpu": 1},
        per_instance={"memory": 4, "cpu": 2},
    )
    demands = [demand(rate=5, needs=[{"memory": 1}], transit_cpu=7)]
    solution = routes(d=("ABC", [1]))
    tight = line(["A", Node("B", cpu=18, resources={"memory": 25}), "C"], demands, [function])
    assert sorted(broken(tight, solution)) == [("cpu", "B", 19), ("resources", ("B", "memory"), 26)]

    report = check(line(["A", Node("B", cpu=24, resources={"memory": 28}), "C"], demands, [function]), solution)
    assert report.valid
    assert (report.resource_loads["B", "memory"], report.cpu_loads["B"]) == (26, 19)
    assert report.terms["utilisation"] == 14 / 28 + 6 / 24  # Instances and forwarding do not count.


def test_a_resource_of_0_is_a_limit_and_one_that_a_node_does_not_list_is_none():
    instance = line(["A", Node("B", resources={"gpu": 0}), "C"], functions=[Function("F", per_use={"gpu": 1})])
    assert broken(instance, routes(d=("ABC", [1]))) == [("resources", ("B", "gpu"), 1)]
    assert broken(instance, routes(d=("ABC", [2]))) == []


def test_instances_free_their_resources_when_their_demands_leave():
    functions = [Function(name, per_instance={"memory": 3}) for name in "FG"]
    nodes = ["A", Node("B", resources={"memory": 4}), "C"]
    solution = routes(d=("ABC", [1]), e=("ABC", [1]))
    for arrival, expected in ((2, []), (1, [("resources", ("B", "memory"), 6)])):
        demands = [demand(duration=2), demand("G", name="e", arrival=arrival)]
        assert broken(line(nodes, demands, functions), solution) == expected


def test_each_hop_and_function_takes_the_rate_that_reaches_it():
    functions = [Function("F", rate_factor=0.5), Function("G", rate_factor=3, capacity=1)]
    instance = line("ABCD", [demand("FG", target="D", rate=4)], functions, {"cost": 2, "capacity": 8})
    report = check(instance, routes(d=("ABCD", [1, 2])))
    assert list(report.arc_loads.values()) == [4, 2, 6]
    assert (report.pool_loads, report.counts["C", "G"]) == ({("B", "F"): 4, ("C", "G"): 2}, 2)
    assert (report.terms["bandwidth"], report.terms["utilisation"]) == (24, 1.5)


def test_rates_replace_the_factors_and_a_load_of_0_still_needs_an_instance():
    instance = line(demands=[demand(rates=[0, 7])], functions=[Function("F", rate_factor=2, capacity=1)])
    report = check(instance, routes(d=("ABC", [1])))
    assert (list(report.arc_loads.values()), report.counts) == ([0, 7], {("B", "F"): 1})


def test_a_free_end_is_where_the_chain_starts_or_stops():
    instance = line(demands=[demand("FF", None, None)], rules=Rules(host_at_source=False))
    assert broken(instance, routes(d=("CB", [0, 1]))) == broken(instance, routes(d=("B", [0, 0]))) == []
    for stages in ([1, 2], [0, 1]):
        assert broken(instance, routes(d=("ABC", stages))) == [("stages", "d", None)]


def test_both_directions_of_a_shared_link_draw_on_one_capacity():
    demands = [demand("", "A", "B", 3), demand("", "B", "A", 2, name="e")]
    solution = routes(d=("AB", []), e=("BA", []))
    assert broken(line("AB", demands, link={"capacity": 4}), solution) == []
    assert broken(line("AB", demands, link={"capacity": 4, "shared": True}), solution) == [("capacity", ("A", "B"), 5)]


def test_a_rejection_loses_the_value_or_else_the_rate():
    demands = [demand(value=7), demand(name="e"), demand(name="f", value=0)]
    instance = line(demands=demands, objective=Objective(rejection=10))
    assert check(instance, routes(d=None, e=None, f=None)).objective == 90


def test_running_costs_follow_the_count_of_instances_over_time():
    """The node runs from 0 to 4. It has one instance until 1, two until 3, and then one."""
    demands = [demand(duration=3), demand(name="e", arrival=1, duration=3)]
    functions = [Function("F", capacity=2, running_cost=10)]
    instance = line(["A", Node("B", running_cost=1), "C"], demands, functions, objective=RUNNING)
    assert check(instance, routes(d=("ABC", [1]), e=("ABC", [1]))).objective == 4 + 10 * (1 + 2 * 2 + 1)


def test_a_demand_with_no_duration_runs_until_the_horizon_which_a_rejected_demand_sets_too():
    functions = [Function("F", running_cost=3)]
    assert check(line(functions=functions, objective=RUNNING), routes(d=("ABC", [1]))).objective == 3
    demands = [demand(), demand(name="e", arrival=4, duration=6)]
    instance = line(demands=demands, functions=functions, objective=Objective(running=1, rejection=0))
    assert (instance.horizon, check(instance, routes(d=("ABC", [1]), e=None)).objective) == (10, 30)


def test_revenue_counts_what_is_asked_for_and_cost_what_is_taken_between_the_functions():
    """The hops before the first function and after the last count for neither, and nor do link costs."""
    request = demand("FF", target="E", rates=[9, 5, 9], needs=[{"cpu": 3}, {"cpu": 4}], duration=10)
    instance = line("ABCDE", [request], [Function("F", per_instance={"cpu": 50})], {"cost": 7})
    report = check(instance, routes(d=("ABCDE", [1, 3])))
    assert (report.revenue, report.cost, report.revenue_over_cost) == (120, 170, 120 / 170)
    assert check(instance, routes(d=None)).revenue_over_cost is None


def with_node(**fields):
    return {"nodes": [Node("A", **fields), "B", "C"]}


def with_function(**fields):
    return {"functions": [Function("F", **fields)]}


def with_demand(*arguments, **fields):
    return {"demands": [demand(*arguments, **fields)]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (with_node(resources={"cpu": 1}), "nodes[0].resources.cpu: give it as the node's own field"),
        (with_node(resources={"memory": -1}), "nodes[0].resources.memory: expected a number of at least 0, got -1"),
        (with_node(resources={"memory": 1e-60}), "nodes[0].resources.memory: 1e-60 is too near 0"),
        (with_node(resources=4), "nodes[0].resources: expected an object, got 4"),
        (with_node(running_cost=-1), "nodes[0].running_cost: expected a number of at least 0"),
        ({"links": [Link("A", "B", shared=True, directed=True)]}, "links[0].shared: a directed link"),
        ({"links": [Link("A", "B", shared=1)]}, "links[0].shared: expected true or false"),
        ({"links": [Link("A", "B", cost=-1)]}, "links[0].cost: expected a number of at least 0"),
        (with_function(per_rate={"cpu": 1}, cpu_per_rate=1), "functions[0].per_rate.cpu: it means the same as"),
        (with_function(per_use={"gpu": 1}), "functions[0].per_use.gpu: no node lists it"),
        (with_function(per_instance={"memroy": 1}) | with_node(resources={"memory": 1}), 'Did you mean "memory"?'),
        (with_function(per_instance={"cpu": None}), "functions[0].per_instance.cpu: expected a number, got null"),
        (with_function(rate_factor=0), "functions[0].rate_factor: expected a number above 0"),
        (with_function(running_cost="1"), "functions[0].running_cost: expected a number"),
        (with_function(rate_factor=1e30) | with_demand("FF"), "demands[0].chain: its functions' rate_factor"),
        (with_function(rate_factor=2) | with_demand(order="none"), "demands[0].order: a demand with the rate_factor"),
        (with_demand("", None), "demands[0].source: a demand with an empty chain needs a source"),
        (with_demand("F", "A", None, order="none"), "demands[0].order: a demand with no target must"),
        (with_demand(rates=[1]), "demands[0].rates: expected 2 for a chain of 1"),
        (with_demand(rates=[1, -1]), "demands[0].rates[1]: expected a number of at least 0"),
        (with_demand(rates=[1, 1], order="none"), 'demands[0].order: a demand with "rates" must'),
        (with_demand(needs=[]), "demands[0].needs: expected 1, one for each position, got 0"),
        (with_demand(needs=[{"gpu": 1}]), "demands[0].needs[0].gpu: no node lists it"),
        (with_demand(value=-1), "demands[0].value: expected a number of at least 0"),
        ({"objective": {"running": -1}}, "objective.running: expected a number of at least 0"),
    ],
)
def test_a_bad_field_is_refused_with_its_place(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        replace(line(), **changes)


@pytest.mark.parametrize(
    "changes",
    [
        with_node(resources={"memory": None}),
        with_node(running_cost=1),
        {"links": [Link("A", "B", shared=True)]},
        {"links": [Link("A", "B", cost=0)]},
        *(with_function(**{name: {"cpu": 1}}) for name in ("per_rate", "per_use", "per_instance")),
        with_function(rate_factor=2),
        with_function(running_cost=1),
        with_demand("F", None),
        with_demand("F", "A", None),
        with_demand(rates=[0, 0]),
        with_demand(needs=[{}]),
        with_demand(value=0),
        {"objective": RUNNING},
    ],
)
def test_any_one_new_field_makes_a_file_of_version_2_that_loads_as_it_was(changes, tmp_path):
    instance = replace(line(demands=[demand()]), **changes)
    vnfgym.save(instance, tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text())["version"] == 2
    assert vnfgym.load(tmp_path / "saved.json") == instance
    assert fingerprint(instance) != fingerprint(line(demands=[demand()]))


def test_mixed_instances_survive_their_files_meet_the_schema_and_can_be_hashed(tmp_path):
    validator = jsonschema.Draft202012Validator(vnfgym.json_schema("instance"))
    for instance in [*map(tiny_v2, range(25)), *map(vnfgym.load, EXAMPLES_V2)]:
        vnfgym.save(instance, tmp_path / "saved.json")
        document = json.loads((tmp_path / "saved.json").read_text())
        assert validator.is_valid(document)
        again = vnfgym.load(tmp_path / "saved.json")
        assert again == instance
        assert {*again.nodes, *again.links, *again.demands} == {*instance.nodes, *instance.links, *instance.demands}
    assert not validator.is_valid({**document, "version": 3})
    assert not validator.is_valid({**document, "nodes": [{"id": "A", "resources": {"memory": -1}}]})
    assert len({Function("F", per_use={"cpu": 1}), Function("F", per_use={"cpu": 1}), Function("F")}) == 2


def test_an_instance_of_version_1_keeps_its_file_its_fingerprint_and_its_terms(tmp_path):
    released = ROOT / "tests" / "release" / "stored" / "offline.json"
    vnfgym.save(vnfgym.load(released), tmp_path / "saved.json")
    assert json.loads((tmp_path / "saved.json").read_text()) == json.loads(released.read_text())
    assert fingerprint(tiny(0)) == "c39e613623d1f449"
    assert "running" not in check(line(), routes(d=("ABC", [1]))).terms
