"""Every method at its edges: empty parts, dead ends and spent budgets."""

from dataclasses import replace

import pytest

import vnfgym
from instances import line
from vnfgym import Budget, Demand, Function, Instance, Link, Objective, Rules, Solution, Unsupported, evaluate, solve
from vnfgym.baselines.starts import with_default_limit
from vnfgym.envs.prices import construction as course
from vnfgym.methods import registered, resolve


def network(nodes, links=(), functions=(), demands=()):
    return Instance(
        nodes=list(nodes),
        links=[Link(*ends) for ends in links],
        functions=[Function(name) for name in functions],
        demands=list(demands),
    )


# Each with its optimum, which is the number of functions to install.
EMPTY_PARTS = {
    "one node": (network("A", functions="F", demands=[Demand("d", "A", "A", 1, ["F"])]), 1),
    "no links": (network("AB", functions="F", demands=[Demand("d", "B", "B", 1, ["F"])]), 1),
    "no demands": (network("AB", ["AB"], "F"), 0),
    "no functions": (network("AB", ["AB"], demands=[Demand("d", "A", "B", 1, [])]), 0),
    "an empty chain": (network("AB", ["AB"], "F", [Demand("d", "A", "B", 1, [])]), 0),
    "nothing": (network("A"), 0),
}
CONTENDED = line("AB", [Demand("large", "A", "B", 2, []), Demand("small", "A", "B", 1, [])], link={"capacity": 2})


def as_walks(instance):
    return replace(instance, rules=Rules(paths="walk"), objective=Objective(latency=1))


@pytest.mark.parametrize("method", sorted(registered()))
def test_empty_parts_are_solved_or_refused_by_name(method):
    """The methods for walks refuse install costs, so each case also comes as walks, which cost nothing here."""
    options, solved = {"iterations": 3} if method.endswith("search") else {}, 0
    for case, (instance, optimum) in EMPTY_PARTS.items():
        for variant, expected in ((instance, optimum), (as_walks(instance), 0)):
            try:
                found = solve(variant, method, threads=1, **options)
            except Unsupported:
                continue
            assert found.objective == expected, case
            solved += 1
    assert solved >= (12 if method.startswith("policy") else 3)


@pytest.mark.parametrize(
    "method", ["first-fit", "greedy", "amortised", "per-request", "congestion", "policy:weights=online", "path-tour"]
)
def test_a_dead_end_names_the_demand_in_the_solution_and_in_the_row(method):
    assert solve(as_walks(CONTENDED), method).meta["reason"] == "no route was left for demand small"
    [row] = evaluate(as_walks(CONTENDED), method).to_dict("records")
    assert (row["status"], row["note"]) == ("unknown", "no route was left for demand small")


def test_a_users_incomplete_answer_names_a_demand_and_a_users_own_reason_is_kept():
    assert (
        "small" in solve(CONTENDED, lambda _: Solution(routes={"large": vnfgym.Route(["A", "B"], [])})).meta["reason"]
    )
    own = Solution(status="unknown", routes=None, meta={"reason": "no licence for the solver"})
    assert evaluate(CONTENDED, lambda _: own)["note"].tolist() == ["no licence for the solver"]


@pytest.mark.parametrize("method", ["greedy", "congestion", "policy", "site-rule", "random", "random:env=Price-v0"])
def test_running_out_of_time_names_the_limit_and_blames_no_demand(method, monkeypatch):
    budget = Budget(time_limit=5)
    monkeypatch.setattr(Budget, "elapsed", 6)
    found = resolve(method, {}).run(vnfgym.load("cost/polska-0"), budget)
    assert (found.status, "time limit of 5 s" in found.meta["reason"]) == ("unknown", True)


def test_a_methods_own_default_limit_is_named_too(monkeypatch):
    def fruitless(instance, budget):
        with_default_limit(budget, 60)
        monkeypatch.setattr(Budget, "elapsed", 60)
        return Solution(status="unknown", routes=None)

    assert "time limit of 60 s" in solve(line(), fruitless).meta["reason"]


def test_a_method_that_stops_with_time_left_does_not_blame_the_clock():
    def fruitless(instance, iterations=None):
        return Solution(status="unknown", routes=None)

    assert "iterations=7" in solve(line(), fruitless, iterations=7).meta["reason"]
    assert "its own rule" in solve(line(), fruitless, time_limit=1e6).meta["reason"]
    assert solve(line(), "compact", relaxation=True).meta["reason"] == "only the LP relaxation was solved"


PRICING = "policy:weights=online"  # the shipped weights that set prices


@pytest.fixture
def routes_by_call(monkeypatch):
    """How many routes each call of a price policy's kernels looks for."""
    calls, survey_reach, steer = [], course.find_possible_hosts, course.serve_and_look_ahead

    def counted_survey(*arguments):
        first, until = arguments[-2:]
        calls.append(until - first)
        survey_reach(*arguments)

    def counted_steer(problem, state, posts, outlook, routers, until, rehearsed, weights):
        calls.append(int((until - state.header["demand"] + len(rehearsed)).sum()))
        steer(problem, state, posts, outlook, routers, until, rehearsed, weights)

    monkeypatch.setattr(course, "find_possible_hosts", counted_survey)
    monkeypatch.setattr(course, "serve_and_look_ahead", counted_steer)
    return calls


@pytest.mark.parametrize("share", [0.02, 0.3, 0.6])
def test_a_policy_stops_within_a_few_routes_of_its_limit(share, routes_by_call, monkeypatch):
    """Time is counted in routes here. The limit falls in the survey, in a rehearsal or among the decisions."""
    instance, piece = vnfgym.load("cost/polska-0"), 4
    monkeypatch.setattr(course, "_ARCS_BETWEEN_LOOKS", piece * len(instance.arcs))
    monkeypatch.setattr(Budget, "elapsed", property(lambda _: sum(routes_by_call)))
    assert solve(instance, PRICING).status == "feasible"
    limit = round(share * sum(routes_by_call))
    routes_by_call.clear()
    found = solve(instance, PRICING, time_limit=limit)
    assert limit <= sum(routes_by_call) < limit + 2 * piece
    assert f"time limit of {limit} s" in found.meta["reason"]


@pytest.mark.parametrize("name", ["cost/polska-0", "consolidation/atlanta-mh", "online/polska-small"])
def test_cutting_a_policys_work_into_pieces_changes_no_route(name, monkeypatch):
    found = []
    for arcs in (10**12, 200):
        monkeypatch.setattr(course, "_ARCS_BETWEEN_LOOKS", arcs)
        found.append(solve(name, PRICING, decoding="sample", samples=4))
    assert found[0].routes
    assert found[0] == replace(found[1], seconds=found[0].seconds)


def test_a_limit_in_the_middle_of_the_samples_keeps_the_best_so_far(routes_by_call, monkeypatch):
    monkeypatch.setattr(Budget, "elapsed", property(lambda _: sum(routes_by_call)))
    one_pass = solve("cost/polska-0", PRICING)
    limit = 1.2 * sum(routes_by_call)
    routes_by_call.clear()
    assert solve("cost/polska-0", PRICING, decoding="sample", time_limit=limit).routes == one_pass.routes
