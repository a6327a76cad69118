from dataclasses import replace

import pytest

import vnfgym
from instances import EXAMPLES, line, routes
from vnfgym import Demand, Function, Instance, Link, Node, Objective, Rules, Solution, check

WALK = Rules(paths="walk")


def found(instance, solution):
    return [(v.rule, v.place, v.amount, v.limit) for v in check(instance, solution).violations]


def demand(chain="F", rate=1, name="d", **fields):
    return Demand(name, "A", "C", rate, list(chain), **fields)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_example_has_its_stated_objective(path):
    solution = vnfgym.load_solution(path.with_suffix(".solution.json"))
    assert check(vnfgym.load(path), solution).objective == solution.objective


def test_every_term_of_the_objective_by_hand():
    instance = Instance(
        nodes=[Node("A", delay=1, cpu=0), Node("B", activation_cost=30, cpu=12, delay=2), Node("C", delay=50)],
        links=[Link("A", "B", capacity=10, latency=2), Link("B", "C", latency=3)],
        functions=[Function("F", capacity=5, install_cost=4, delay={"A": 0, "B": 7, "C": 0}, cpu_per_rate=0.5)],
        demands=[demand(rate=6), demand(name="refused", rate=2)],
        objective=Objective(install=1, activation=2, bandwidth=3, latency=4, utilisation=100, rejection=5),
    )
    report = check(instance, routes(d=("ABC", [1]), refused=None))
    terms = {"install": 8, "activation": 30, "bandwidth": 12, "latency": 15, "utilisation": 0.85, "rejection": 2}
    assert report.terms == pytest.approx(terms)
    assert report.objective == pytest.approx(8 + 60 + 36 + 60 + 85 + 10)
    assert (report.counts, report.arc_loads) == ({("B", "F"): 2}, {("A", "B"): 6, ("B", "C"): 6})


def test_a_walk_pays_for_an_arc_each_time_it_crosses():
    instance = line("AB", [Demand("d", "A", "B", 2, ["F"])], link={"capacity": 3}, rules=WALK)
    assert found(instance, routes(d=("ABAB", [2]))) == [("capacity", ("A", "B"), 4, 3)]


@pytest.mark.parametrize(
    ("route", "rules"),
    [
        (("AC", [0]), ["path"]),
        (("AB", [0]), ["path"]),
        (("BC", [0]), ["path"]),
        (("", []), ["path", "stages"]),
        (("AXC", [0]), ["path"]),
        (("ABABC", [0]), ["simple", "simple"]),
        (("ABC", []), ["stages"]),
        (("ABC", [3]), ["stages"]),
        (("ABC", [-1]), ["stages"]),
        (None, ["unserved"]),
    ],
)
def test_a_route_of_the_wrong_shape(route, rules):
    report = check(line(), routes(d=route))
    assert [(v.rule, v.place) for v in report.violations] == [(rule, "d") for rule in rules]
    assert report.objective is None


def test_a_missing_route_is_unserved_even_where_rejection_has_a_price():
    instance = line(objective=Objective(rejection=2))
    assert check(instance, routes(d=None)).objective == 2
    assert found(instance, routes(other=None)) == [("demand", "other", None, None), ("unserved", "d", None, None)]


def test_hosts_and_the_source():
    instance = line(functions=[Function("F", hosts=["B"])], rules=Rules(host_at_source=False))
    assert [rule for rule, *_ in found(instance, routes(d=("ABC", [0])))] == ["hosts", "host_at_source"]


@pytest.mark.parametrize(("order", "broken"), [("total", 2), ("none", 0), ([[0, 2]], 1), ([[2, 0]], 0)])
def test_order(order, broken):
    instance = line(demands=[demand("FFF", order=order)])
    assert [rule for rule, *_ in found(instance, routes(d=("ABC", [2, 1, 0])))] == ["order"] * broken


def test_conflicting_functions_may_not_share_a_node_on_different_visits():
    instance = line(
        demands=[demand("FG", conflicts=[["G", "F"]])], functions=[Function("F"), Function("G")], rules=WALK
    )
    assert found(instance, routes(d=("ABABC", [1, 3]))) == [("conflicts", "d", None, None)]
    assert check(instance, routes(d=("ABABC", [1, 2]))).valid


def test_latency_counts_links_nodes_left_and_functions():
    nodes = [Node(name, delay=delay) for name, delay in zip("ABC", (1, 2, 400), strict=True)]
    instance = line(nodes, [demand(max_latency=32.5)], [Function("F", delay=10)], link={"latency": 10})
    assert found(instance, routes(d=("ABC", [1]))) == [("max_latency", "d", 33, 32.5)]


def test_every_violation_is_listed_with_its_amounts():
    instance = line(
        ["A", Node("B", slots=2, cpu=6), "C"],
        [demand("FF", rate=3, transit_cpu=1), demand(name="e")],
        [Function("F", capacity=2, max_per_node=2, max_sites=1, cpu_per_rate=1)],
        link={"capacity": 3.5},
    )
    assert set(found(instance, routes(d=("ABC", [1, 1]), e=("ABC", [0])))) == {
        ("capacity", ("A", "B"), 4, 3.5),
        ("capacity", ("B", "C"), 4, 3.5),
        ("cpu", "B", 7, 6),
        ("max_per_node", ("B", "F"), 3, 2),
        ("slots", "B", 3, 2),
        ("max_sites", "F", 2, 1),
    }


def test_limits_hold_moment_by_moment_and_the_worst_moment_is_named():
    stays = {"a": (0, 2, 1), "b": (1, 2, 1), "c": (2, 5, 2), "d": (3, 1, 0.5)}
    demands = [demand(name=name, arrival=at, duration=long, rate=rate) for name, (at, long, rate) in stays.items()]
    [violation, _] = check(
        line(demands=demands, link={"capacity": 1.5}), routes(**dict.fromkeys(stays, ("ABC", [0])))
    ).violations
    assert (violation.amount, violation.time) == (3, 2)
    assert str(violation) == "capacity: the load of arc A -> B is 3 at time 2, over its limit of 1.5"


@pytest.mark.parametrize(
    ("arrival", "duration", "next_arrival"), [(0.1, 0.2, 0.3), (0.1, 0.7, 0.1 + 0.7), (0.1, 0.7, 0.8)]
)
def test_stays_that_touch_do_not_overlap_however_the_sum_rounds(arrival, duration, next_arrival):
    demands = [demand(arrival=arrival, duration=duration), demand(name="e", arrival=next_arrival)]
    assert check(line(demands=demands, link={"capacity": 1}), routes(d=("ABC", [0]), e=("ABC", [0]))).valid


@pytest.mark.parametrize(("excess", "valid", "count"), [(5e-10, True, 1), (2e-9, False, 2)])
def test_the_tolerance(excess, valid, count):
    instance = line(demands=[demand(rate=1 + excess)], functions=[Function("F", capacity=1)], link={"capacity": 1})
    report = check(instance, routes(d=("ABC", [0])))
    assert (report.valid, report.counts["A", "F"]) == (valid, count)


def test_a_directed_link_has_no_way_back():
    instance = replace(line("AB", link={"directed": True}), demands=[Demand("d", "B", "A", 1, [])])
    assert found(instance, routes(d=("BA", []))) == [("path", "d", None, None)]


@pytest.mark.parametrize(("objective", "bound", "gap"), [(6, 4, 0.5), (0, 0, 0), (6, 0, None), (6, None, None)])
def test_the_gap(objective, bound, gap):
    assert Solution(objective=objective, bound=bound, routes={}).gap == gap
