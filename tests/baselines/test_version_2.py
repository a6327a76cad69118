"""The methods on version 2 of the model, against exhaustive search on seeded tiny instances that mix all the rules."""

from dataclasses import replace

import pytest

import vnfgym
from exhaustive import chosen_and_least_costs, solved_tiny_v2
from instances import ROOT, sample, tiny_v2
from playing import PRICE, SITE, first_allowed, make, play
from vnfgym import Unsupported, check, solve

EXAMPLES = sorted(path for path in (ROOT / "tests" / "examples-v2").glob("*.json") if ".solution" not in path.name)
PAPERS_METHODS = ["split-path", "placement-routing", "path", "precedence-flow", "column-generation", "locate-route"]


def assert_proves(solution, optimum):
    assert solution.status == ("infeasible" if optimum is None else "optimal")
    assert solution.objective == pytest.approx(optimum)


@pytest.mark.parametrize("method", ["compact", "auto"])
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_exact_methods_prove_each_example(path, method):
    assert_proves(solve(path, method), vnfgym.load_solution(path.with_suffix(".solution.json")).objective)


@pytest.mark.parametrize("seed", range(200))
def test_compact_agrees_with_exhaustive_search(seed):
    instance, optimum, _ = solved_tiny_v2(seed)
    assert_proves(solve(instance, "compact"), optimum)


@pytest.mark.parametrize("seed", sample(range(200), 5))
def test_auto_agrees_with_exhaustive_search(seed):
    instance, optimum, _ = solved_tiny_v2(seed)
    assert_proves(solve(instance, "auto"), optimum)


@pytest.mark.parametrize(
    ("method", "least_share_optimal"),
    [
        *((method, 0.3) for method in ("first-fit", "greedy", "amortised", "per-request", "congestion", "random")),
        *((method, 0.5) for method in ("site-rule", "price-rule", "policy", "hindsight:sweeps=20")),
        ("search:iterations=20", 0.9),
    ],
)
def test_a_heuristic_is_valid_and_its_bound_holds(method, least_share_optimal):
    """`solve` raises if the checker finds a broken rule, or an objective other than the one that is claimed."""
    is_optimal = []
    for seed in range(120):
        instance, optimum, _ = solved_tiny_v2(seed)
        if instance.online and method.startswith(("search", "site-rule")):
            continue
        solution = solve(instance, method)
        if optimum is None:
            assert solution.routes is None, seed
            continue
        assert solution.status != "infeasible", seed
        assert (solution.bound or 0) <= optimum * (1 + 1e-9), seed
        is_optimal.append(solution.objective == pytest.approx(optimum))
    assert sum(is_optimal) >= least_share_optimal * len(is_optimal) > 0


@pytest.mark.parametrize("seed", range(150))
def test_per_request_gives_each_demand_its_cheapest_route(seed):
    """Running costs are left out, since what a route adds to those depends on the requests to come."""
    instance = tiny_v2(seed)
    instance = replace(instance, objective=replace(instance.objective, running=0, rejection=1e3))
    for chosen, least in chosen_and_least_costs(instance, solve(instance, "per-request").routes):
        assert chosen == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("env_id", [SITE, PRICE, "vnfgym/Search-v0"])
def test_the_return_of_the_other_environments_is_the_objective(env_id):
    complete = 0
    for seed in range(120):
        instance = tiny_v2(seed)
        if instance.online and env_id != PRICE:
            continue
        env = make(env_id, instance)
        episode = play(env, first_allowed if seed % 2 and env_id == PRICE else None, seed=seed)
        assert all(seen in env.observation_space for seen in episode.observations), seed
        if episode.last["complete"]:
            objective = check(instance, episode.last["solution"]).objective
            assert sum(episode.rewards) == pytest.approx(-objective / episode.last["scale"], abs=1e-9), seed
            complete += 1
    assert complete > 40


@pytest.mark.parametrize("method", [*PAPERS_METHODS, "path-tour"])
def test_a_papers_method_refuses_a_new_rule_by_name(method):
    with pytest.raises(Unsupported, match=r"a shared link \(arc A -> B\).*Methods that can: auto, compact"):
        instance = vnfgym.load(ROOT / "tests" / "examples-v2" / "shared-link.json")
        solve(replace(instance, demands=[replace(demand, value=None) for demand in instance.demands]), method)
