from dataclasses import replace

import pytest

import vnfgym
from exhaustive import chosen_and_least_costs, solved_tiny
from instances import line, tiny
from vnfgym import Demand, Function, Instance, Link, Node, Objective, solve

HEURISTICS = ["random", "random:env=Hop-v0", "random:env=Route-v0", "first-fit", "greedy", "amortised"]


@pytest.mark.parametrize("seed", range(200))
def test_each_choice_of_greedy_is_the_cheapest_of_all_routes(seed):
    """Given the routes before it, by exhaustive search; and it gives up only where no route is left."""
    instance = tiny(seed, demands=4)
    instance = replace(instance, objective=replace(instance.objective, rejection=1e3 / instance.demands[0].rate))
    for chosen, least in chosen_and_least_costs(instance, solve(instance, "greedy", order="listed").routes):
        assert chosen == pytest.approx(least, abs=1e-4)


@pytest.mark.parametrize("method", HEURISTICS)
def test_no_heuristic_beats_the_optimum_or_claims_a_proof(method):
    solved = 0
    for seed in range(60):
        instance, optimum, _ = solved_tiny(seed)
        found = solve(instance, method)
        assert found.bound is None
        assert found.status in ("feasible", "unknown")
        if found.status == "feasible":
            solved += 1
            assert found.objective >= optimum - 1e-9
    assert solved >= 25


def test_first_fit_takes_the_first_hosts_with_room_on_the_shortest_path():
    instance = Instance(
        nodes=[Node("A", slots=0), Node("B", slots=1), Node("C"), Node("D"), Node("X"), Node("Y"), Node("Z")],
        links=[Link(*ends) for ends in ("AB", "BC", "CD", "AX", "XY", "YZ", "ZD")],
        functions=[
            Function(name, install_cost={**dict.fromkeys("ABC", 9), **dict.fromkeys("DXYZ", 1)}) for name in "FG"
        ],
        demands=[Demand("d", "A", "D", 1, ["F", "G"])],
    )
    assert solve(instance, "first-fit").routes["d"] == vnfgym.Route(tuple("ABCD"), (1, 2))


def test_amortised_opens_a_cheap_site_that_no_single_demand_would_pay_for():
    nodes = [Node("A", activation_cost=20), Node("B", activation_cost=0)]
    functions = [Function("F", capacity=1, install_cost={"A": 1, "B": 10})]
    instance = line(nodes, [Demand(f"d{index}", "A", "B", 1, ["F"]) for index in range(10)], functions)
    assert (solve(instance, "greedy").objective, solve(instance, "amortised").objective) == (100, 30)


def test_offline_the_largest_demand_goes_first():
    demands = [Demand("small", "A", "B", 1, []), Demand("large", "A", "B", 2, [])]
    instance = line("AB", demands, link={"capacity": 2}, objective=Objective(rejection=1))
    assert (solve(instance, "greedy").objective, solve(instance, "greedy", order="listed").objective) == (1, 2)


@pytest.mark.parametrize("method", [*HEURISTICS, "compact"])
def test_ids_are_not_taken_for_indices(method):
    def instance(a, b, c, alone, target, **fields):
        nodes = [Node(a, activation_cost=5), Node(b, activation_cost=1), Node(c, activation_cost=7), Node(alone)]
        demands = [Demand("d", a, target, 2, ["F"])]
        return Instance(
            nodes=nodes, links=[Link(a, b), Link(b, c)], functions=[Function("F")], demands=demands, **fields
        )

    odd = ("10", "3", "700", "5")
    assert solve(instance(*odd, "700"), method).objective == solve(instance(*"0123", "2"), method).objective
    assert solve(instance(*odd, "5"), method).status == ("infeasible" if method == "compact" else "unknown")
    rejected = solve(instance(*odd, "5", objective=Objective(rejection=3)), method)
    assert (rejected.routes, rejected.objective) == ({"d": None}, 6)


@pytest.mark.parametrize("method", ["first-fit", "greedy", "amortised", "compact"])
@pytest.mark.parametrize(("arrival", "all_served"), [(5, True), (4.9, False)])
def test_a_departure_frees_exactly_what_it_took(method, arrival, all_served):
    demands = [Demand(f"d{rate}", "A", "B", rate, ["F"], duration=5) for rate in (0.1, 0.2, 0.3)]
    demands.append(Demand("late", "A", "B", 0.6, ["F"], arrival=arrival))
    found = solve(line("AB", demands, link={"capacity": 0.6}, objective=Objective(rejection=1)), method)
    assert all(found.routes.values()) == all_served


def test_a_seed_repeats_and_another_differs():
    runs = [solve("cost/pdh-0", "random", seed=seed).routes for seed in (1, 1, 2)]
    assert runs[0] == runs[1] != runs[2]


@pytest.mark.parametrize("method", ["greedy", "random"])
def test_out_of_time_a_heuristic_says_unknown(method):
    assert solve("cost/pdh-0", method, time_limit=1e-9).status == "unknown"
