"""`explain` and the reasons of infeasibility, against exhaustive search and the checker."""

import random
from dataclasses import replace

import pytest

import vnfgym
from exhaustive import all_routes, solved_tiny, solved_tiny_v2
from instances import line, routes, sample, tiny, tiny_v2
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective, Rules, Solution, check, explain, solve
from vnfgym.explaining import route_search
from vnfgym.explaining.infeasibility import why_infeasible

MAY_REJECT = Objective(install=1, rejection=9)
NOTHING = Solution(routes=None)


def fits(instance, served):
    return all(violation.rule == "unserved" for violation in check(instance, Solution(routes=served)).violations)


def without_shared_limits(instance):
    return replace(
        instance,
        nodes=[replace(node, cpu=None, slots=None, resources=dict.fromkeys(node.resources)) for node in instance.nodes],
        links=[replace(link, capacity=None) for link in instance.links],
        functions=[replace(function, max_per_node=None, max_sites=None) for function in instance.functions],
    )


@pytest.mark.parametrize("draw", [tiny, tiny_v2])
def test_a_demand_is_chosen_exactly_where_exhaustive_search_finds_a_route(draw):
    causes = set()
    for seed in sample(range(900), every=6):
        instance, rng, served = draw(seed, demands=5), random.Random(seed), {}
        alone = {demand.id: list(all_routes(without_shared_limits(instance), demand)) for demand in instance.demands}
        for name, choices in alone.items():
            valid = [route for route in choices if fits(instance, {**served, name: route})]
            if valid and rng.random() < 0.6:
                served[name] = rng.choice(valid)
        table = explain(instance, Solution(routes=served))
        assert table["demand"].tolist() == [name for name in alone if name not in served]
        for name, cause in zip(table["demand"], table["cause"], strict=True):
            reports = [check(instance, Solution(routes={**served, name: route})) for route in alone[name]]
            broken = [{violation.rule for violation in report.violations} - {"unserved"} for report in reports]
            assert (cause == "chosen") == (set() in broken), (seed, name)
            sole_obstacles = [rules for rules in broken if len(rules) == 1]
            assert cause == "chosen" or not sole_obstacles or {cause} in sole_obstacles, (seed, name)
            causes.add(cause)
    assert causes >= {"chosen", "capacity", "cpu", "slots", "max_per_node", "max_sites", "max_latency", "conflicts"}
    assert ("resources" in causes) == (draw is tiny_v2)
    assert "undecided" not in causes


def blocked_by(nodes="ABC", functions=None, link=None, rules=None, **fields):
    demand = Demand("d", "A", fields.pop("target", "C"), 2, fields.pop("chain", ["F"]), **fields)
    return line(nodes, [demand], functions, link, rules=rules or Rules())


ONLY_ON = {name: Function(name, hosts=[host]) for name, host in (("F", "C"), ("G", "B"))}
BLOCKED = {
    "capacity": (blocked_by(link={"capacity": 1}), ("A", "B")),
    "cpu": (blocked_by(["A", Node("B", cpu=1), "C"], transit_cpu=2), "B"),
    "slots": (blocked_by([Node(name, slots=0) for name in "ABC"]), "A"),
    "max_per_node": (blocked_by(functions=[Function("F", capacity=1, max_per_node=1)]), ("A", "F")),
    "max_sites": (blocked_by(functions=[Function("F", max_sites=0)]), "F"),
    "max_latency": (blocked_by(link={"latency": 2}, max_latency=3), "d"),
    "conflicts": (blocked_by(chain=["F"] * 4, conflicts=[("F", "F")]), "d"),
    "simple": (blocked_by(functions=[ONLY_ON["F"]], target="B"), "d"),
    "order": (blocked_by(functions=list(ONLY_ON.values()), chain=["F", "G"], link={"directed": True}), "d"),
    "host_at_source": (blocked_by(functions=[Function("F", hosts=["A"])], rules=Rules(host_at_source=False)), "d"),
    "hosts": (blocked_by(functions=[Function("F", hosts=[])]), "d"),
    "path": (replace(blocked_by(), links=[Link("A", "B")]), "d"),
}


@pytest.mark.parametrize("rule", BLOCKED)
def test_each_rule_is_named_with_its_place_and_so_it_is_in_a_proof_of_infeasibility(rule):
    instance, place = BLOCKED[rule]
    assert explain(instance, NOTHING)[["demand", "cause", "place"]].to_numpy().tolist() == [["d", rule, place]]
    for method in ("search", "compact"):
        found = solve(instance, method, time_limit=30)
        assert (found.status, found.meta["reason"].endswith(f"(rule: {rule})")) == ("infeasible", True), method


def with_memory(limit):
    return [Node("A", slots=0), Node("B", resources={"gpu": 1, "memory": limit}), Node("C", slots=0)]


@pytest.mark.parametrize(
    ("function", "fields"),
    [
        (Function("F", per_use={"memory": 4, "gpu": 1}), {}),
        (Function("F", per_rate={"memory": 2}), {}),
        (Function("F", capacity=1, per_instance={"memory": 2}), {}),
        (Function("F", per_instance={"memory": 4}), {"rates": [0, 0]}),
        (Function("F"), {"needs": [{"memory": 4}]}),
    ],
)
def test_each_kind_of_need_names_the_resource_that_is_short(function, fields):
    instance = blocked_by(with_memory(3), [function], **fields)
    [row] = explain(instance, NOTHING).itertuples()
    assert (row.cause, row.place) == ("resources", ("B", "memory"))
    assert row.message.startswith("the memory used on B would be 4, over its limit of 3")
    assert why_infeasible(instance, stop=lambda: False).endswith("(rule: resources)")
    assert explain(blocked_by(with_memory(4), [function], **fields), NOTHING)["cause"].tolist() == ["chosen"]


def test_traffic_in_the_other_direction_fills_a_shared_link():
    demands = [Demand("there", "A", "B", 3, []), Demand("back", "B", "A", 2, [])]
    instance = line("AB", demands, link={"capacity": 4, "shared": True})
    [row] = explain(instance, routes(there=("AB", []))).itertuples()
    assert (row.cause, row.place) == ("capacity", ("A", "B"))
    assert row.message.startswith("the load of link A - B, in both directions, would be 5")


def test_a_link_is_judged_at_the_rate_that_the_chain_has_there():
    def causes(host):
        instance = blocked_by(functions=[Function("F", rate_factor=0.5, hosts=[host])], link={"capacity": 1})
        return explain(instance, NOTHING)["cause"].tolist()

    assert (causes("A"), causes("B")) == (["chosen"], ["capacity"])


def test_a_simple_path_with_no_source_may_not_return_to_its_first_node():
    demand = Demand("d", None, None, 1, ["F", "G", "F"])
    assert explain(line("BC", [demand], list(ONLY_ON.values())), NOTHING)["cause"].tolist() == ["simple"]


def test_infeasibility_in_version_2_blames_one_demand_exactly_where_one_has_no_route_alone():
    infeasible = [instance for instance, optimum, _ in map(solved_tiny_v2, range(60)) if optimum is None]
    is_one_blamed = ["network to itself" in why_infeasible(instance, stop=lambda: False) for instance in infeasible]
    assert is_one_blamed == [not all(all_routes(each, demand) for demand in each.demands) for each in infeasible]
    assert set(is_one_blamed) == {True, False}


def test_where_two_rules_block_a_demand_each_on_its_own_the_message_names_both():
    [row] = explain(blocked_by(link={"capacity": 1, "latency": 2}, max_latency=3), NOTHING).itertuples()
    assert (row.cause, row.message) == (
        "max_latency",
        "demand d takes 4 ms, over its limit of 3 (route: A [F] -> B -> C; it also breaks capacity)",
    )


def test_a_later_request_blocks_an_earlier_one_unless_each_is_judged_at_its_arrival():
    demands = [Demand(name, "A", "C", 1, [], arrival=time, duration=5) for time, name in enumerate(["first", "second"])]
    instance = line(demands=demands, link={"capacity": 1}, objective=MAY_REJECT)
    solution = routes(first=None, second=("ABC", []))
    assert explain(instance, solution)["cause"].tolist() == ["capacity"]
    assert explain(instance, solution, at_arrival=True)["cause"].tolist() == ["chosen"]
    assert explain(instance, routes(first=("ABC", []), second=None), at_arrival=True)["cause"].tolist() == ["capacity"]


def test_a_method_that_serves_whatever_fits_never_chose_to_reject():
    instance = vnfgym.catalogue.online("polska", load=60, requests=150)
    table = explain(instance, solve(instance, "first-fit"), at_arrival=True)
    assert len(table) > 10
    assert set(table["cause"]) <= {"capacity", "cpu"}


def test_demands_that_fit_only_one_by_one_are_blamed_on_the_limits_that_they_share():
    """No count and no cut shows this: three rates of 2 do not fit on two paths of 3."""
    instance = Instance(
        nodes=list("SXYT"),
        links=[Link(*ends, capacity=3) for ends in ("SX", "XT", "SY", "YT")],
        functions=[],
        demands=[Demand(f"d{index}", "S", "T", 2, []) for index in range(3)],
    )
    for method in ("auto", "compact"):
        assert solve(instance, method).meta["reason"].endswith("do not all fit together (rule: capacity)")


def test_every_proof_of_infeasibility_of_a_tiny_instance_names_a_rule():
    infeasible = [instance for instance, optimum, _ in map(solved_tiny, range(30)) if optimum is None]
    assert len(infeasible) > 4
    assert all("(rule" in solve(instance, "compact").meta["reason"] for instance in infeasible)


def test_a_search_that_reaches_its_limit_claims_nothing(monkeypatch):
    monkeypatch.setattr(route_search, "_MOST_LABELS", 2)
    assert explain(line(), NOTHING)["cause"].tolist() == ["undecided"]


def test_a_long_unordered_chain_is_decided():
    functions = [Function(f"F{index}", hosts=["ABC"[index % 3]]) for index in range(30)]
    instance = blocked_by(functions=functions, chain=[function.id for function in functions], order="none")
    assert explain(instance, NOTHING)["cause"].tolist() == ["chosen"]


def test_invalid_routes_are_refused_and_a_whole_solution_has_no_rows():
    with pytest.raises(InputError, match="not valid on unnamed: path"):
        explain(line(), routes(d=("AC", [0])))
    table = explain(line(), routes(d=("ABC", [0])))
    assert (list(table.columns), len(table)) == (["demand", "cause", "place", "message"], 0)
