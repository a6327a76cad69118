import os
import signal

import pytest

import vnfgym
from instances import line, routes
from playing import ENVS, first_allowed
from vnfgym import InputError, InvalidSolution, Solution, Unsupported, solve

GOOD = routes(d=("ABC", [1])).routes


@pytest.mark.parametrize(
    ("claims", "status", "bound"),
    [
        ({"objective": 0.5}, "feasible", None),
        ({"status": "optimal"}, "feasible", None),
        ({"status": "optimal", "bound": 0.9}, "feasible", 0.9),
        ({"bound": 1}, "optimal", 1),
    ],
)
def test_the_checker_gives_the_objective_and_optimal_needs_a_bound_that_meets_it(claims, status, bound):
    def mine(instance):
        return Solution(routes=GOOD, **claims)

    found = solve(line(), mine)
    assert (found.method, found.objective, found.status, found.bound) == ("mine", 1, status, bound)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (routes(d=("AC", [0])), "goes from A to C, which is not an arc"),
        (Solution(routes={}, status="feasible"), "unserved"),
        (Solution(routes=GOOD, bound=2), "above its own objective"),
        (GOOD, "returned a dict, not a Solution"),
    ],
)
def test_a_wrong_answer_is_never_returned(answer, message):
    with pytest.raises(InvalidSolution, match=message):
        solve(line(), lambda instance: answer)


def test_a_function_is_given_what_it_asks_for():
    def mine(instance, budget, time_limit, seed, threads=3, *, flavour="plain"):
        assert (budget.time_limit, budget.seed, time_limit, seed, threads, flavour) == (5, 7, 5, 7, 3, "sweet")
        assert 0 < budget.remaining <= 5
        return Solution(routes=GOOD)

    assert solve(line(), mine, time_limit=5, seed=7, flavour="sweet").status == "feasible"


def test_a_refusal_names_the_method_and_the_rule():
    def fussy(instance):
        raise Unsupported("max_latency (demand d7)")

    with pytest.raises(Unsupported, match=r"^fussy cannot honour max_latency \(demand d7\)"):
        solve(line(), fussy)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("gredy", {}, 'Did you mean "greedy"'),
        ("amortised", {"activaton": 1}, 'no option "activaton". Did you mean "activation"'),
        ("amortised:share=2", {}, "share: expected a number of at most 1, got 2"),
        ("random:env=Rout-v0", {}, 'Did you mean "Route-v0"'),
        ("random", {"candidates": 2}, 'Place-v0: no option "candidates"'),
        ("greedy:seed=1", {}, "seed is not an option"),
        ("greedy", {"time_limit": 0}, "time_limit: expected a number above 0"),
        ("greedy", {"seed": -1}, "seed: expected a number of at least 0"),
        (lambda instance, seconds: None, {}, 'nothing is given for "seconds"'),
        (7, {}, "expected a name, a path or a function"),
    ],
)
def test_a_wrong_name_or_option_is_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        solve(line(), method, **options)


@pytest.mark.parametrize("env_id", ENVS)
def test_any_agent_is_a_method_on_networks_of_any_size(env_id):
    method = vnfgym.as_method(first_allowed, env_id, order="listed")
    assert [solve(name, method).status for name in (line(), "cost/france-small")] == ["feasible"] * 2


def test_an_agent_that_takes_a_masked_action_has_found_nothing():
    assert solve(line(), vnfgym.as_method(lambda observation: 3, ENVS[1])).status == "unknown"


def test_ctrl_c_spends_the_budget_and_the_handler_is_put_back():
    def patient(instance, budget):
        os.kill(os.getpid(), signal.SIGINT)
        assert budget.spent
        return Solution(routes=GOOD)

    assert solve(line(), patient).status == "feasible"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
