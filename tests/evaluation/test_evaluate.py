from dataclasses import replace

import pandas as pd
import pytest

import vnfgym
from instances import line, routes
from vnfgym import InputError, Node, Solution, Unsupported, evaluate, summarise
from vnfgym.evaluation.results import write_results

PRICED = line([Node("A", activation_cost=5), Node("B", activation_cost=3), Node("C", activation_cost=9)], name="priced")


def test_a_heuristics_gap_is_proven_by_another_methods_bound():
    results = evaluate(PRICED, ["first-fit", "compact"], seeds=[0, 1])
    assert results[
        ["instance", "method", "seed", "status", "objective", "bound", "gap", "gap_to_best"]
    ].to_numpy().tolist() == [
        *(["priced", "first-fit", seed, "feasible", 6, 4, 0.5, 0.5] for seed in (0, 1)),
        *(["priced", "compact", seed, "optimal", 4, 4, 0, 0] for seed in (0, 1)),
    ]
    assert results["method_bound"].isna().tolist() == [True, True, False, False]
    assert (results["seconds"] > 0).all()


def test_with_no_bound_there_is_no_gap():
    assert evaluate(PRICED, "greedy")[["bound", "gap"]].isna().all(axis=None)


def test_failures_become_rows_and_are_counted():
    def refuses(instance):
        raise Unsupported("slots")

    methods = {
        "refuses": refuses,
        "crashes": lambda instance: 1 / 0,
        "cheats": lambda instance: routes(d=("AC", [0])),
        "boasts": lambda instance: replace(routes(d=("ABC", [2])), bound=10),
        "despairs": lambda instance: Solution(status="infeasible", routes=None),
        "works": "greedy",
    }
    results = evaluate(PRICED, methods)
    assert results["status"].tolist() == ["unsupported", "error", "invalid", "invalid", "invalid", "feasible"]
    assert results["note"][1] == "ZeroDivisionError: division by zero"
    assert results["bound"].isna().all()
    assert summarise(results)["solved"].to_dict() == {**dict.fromkeys(methods, 0), "works": 1}


def test_two_instances_or_methods_of_one_name_are_kept_apart():
    results = evaluate([PRICED, line(name="priced")], ["compact", "compact"])
    assert results[["instance", "method", "bound"]].to_numpy().tolist() == [
        [instance, method, bound]
        for instance, bound in (("priced", 4), ("priced #2", 1))
        for method in ("compact", "compact #2")
    ]


def test_a_misspelt_method_is_refused_before_anything_runs():
    ran = []
    with pytest.raises(InputError, match='Did you mean "compact"'):
        evaluate(PRICED, [ran.append, "compakt"])
    assert not ran


def test_ctrl_c_keeps_the_rows_so_far():
    def interrupted(instance):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="1 of 3 runs"):
        assert evaluate(PRICED, ["greedy", interrupted, "amortised"])["method"].tolist() == ["greedy"]


def test_a_suite_by_name():
    assert evaluate("cost-small", "first-fit")["instance"].tolist() == vnfgym.suite("cost-small")


def test_a_name_is_never_a_formula_in_the_csv(tmp_path):
    write_results(evaluate([line(name="=1+1"), line(name='Zürich, "old"')], "greedy"), tmp_path / "results.csv")
    assert pd.read_csv(tmp_path / "results.csv")["instance"].tolist() == ["'=1+1", 'Zürich, "old"']


def test_online_rows_leave_out_the_warm_up_and_say_who_saw_the_future():
    """The first request fills the link until 3.5, so the next two are blocked. The last two fit."""
    stays = [(1, 4, 2.5), (2, 1, 1), (3, 3, 1), (4, 2, 1), (5, 2, 1)]
    demands = [vnfgym.Demand(f"d{at}", "A", "B", rate, [], arrival=at, duration=time) for at, rate, time in stays]
    trace = line("AB", demands, link={"capacity": 4, "latency": 7}, objective=vnfgym.Objective(rejection=1))
    methods = {"greedy": "greedy", "mine": lambda instance: replace(vnfgym.solve(instance, "greedy"), meta={})}
    results = evaluate([trace, PRICED], methods)
    columns = ["blocked", "blocked_rate", "latency", "utilisation", "saw_future"]
    assert results[columns][:2].to_numpy().tolist() == [[0.5, 0.5, 7, 0.5, False], [0.5, 0.5, 7, 0.5, True]]
    assert results[columns][2:].isna().all(axis=None)
    assert summarise(results)["saw_future"].tolist() == [False, True]
    assert evaluate(trace, "greedy", warm_up=0)[columns[:2]].to_numpy().tolist() == [[0.4, pytest.approx(4 / 12)]]
    assert "blocked" not in evaluate(PRICED, "greedy")
