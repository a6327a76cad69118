"""The options `sites` and `hint_sites`."""

import random
from dataclasses import replace

import pytest

import vnfgym
from exhaustive import offline_seeds, optima, solved_tiny
from instances import line
from vnfgym import Demand, Function, InputError, Node, check, solve

METHODS = [("search", {"iterations": 20}), ("auto", {"time_limit": 20}), ("compact", {})]
NODES = [Node("A", activation_cost=50), Node("B", activation_cost=10), Node("C", activation_cost=30, slots=1)]
LINE = line(NODES, [Demand("d", "A", "C", 1, ["F", "G"])], [Function("F"), Function("G")])


@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize(
    ("sites", "objective"),
    [(["A", "C"], 52), ("A, C", 52), ({"G": ["C"]}, 42), ({"B"}, 12), (["C"], None), ([], None)],
    ids=str,
)
def test_a_solve_on_given_sites_keeps_to_them_and_claims_nothing(method, options, sites, objective):
    found = solve(LINE, method, sites=sites, **options)
    assert (found.objective, found.bound, found.gap) == (objective, None, None)
    assert found.status == ("unknown" if objective is None else "feasible")
    assert "proof" not in found.meta


def test_on_tiny_instances_compact_finds_the_best_solution_on_the_sites():
    dearer = 0
    for seed in offline_seeds(25):
        instance, optimum, _ = solved_tiny(seed)
        sites = random.Random(seed).sample([node.id for node in instance.nodes], 2)
        hosts = [replace(each, hosts=list(filter(each.may_run_on, sites))) for each in instance.functions]
        expected, _ = optima(replace(instance, functions=hosts))
        found = solve(instance, "compact", sites=sites)
        assert found.objective == pytest.approx(expected), seed
        assert (found.status, found.bound) == ("unknown" if expected is None else "feasible", None)
        assert found.meta["on_sites"]["infeasible"] == (expected is None)
        dearer += expected != optimum
    assert dearer > 2


def test_an_evaluation_takes_no_bound_from_it():
    results = vnfgym.evaluate(LINE, [("compact:sites=A")])
    assert results["objective"].tolist() == [52]
    assert results[["bound", "method_bound"]].isna().all(axis=None)


@pytest.mark.parametrize(("method", "options"), METHODS)
@pytest.mark.parametrize("hint", [["A"], ["C"], []], ids=str)
def test_a_bad_hint_does_not_keep_a_method_from_the_optimum_or_its_proof(method, options, hint):
    found = solve(LINE, method, hint_sites=hint, **options)
    assert found.objective == 12
    assert found.status == "optimal" or method == "search"


def test_a_good_hint_is_where_the_search_starts():
    instance = vnfgym.load("cost/polska-0")
    sites = {node for node, _ in check(instance, vnfgym.catalogue.record(instance)).counts}
    hinted, plain = (solve(instance, "search", iterations=1, hint_sites=hint) for hint in (sites, None))
    assert hinted.objective < plain.objective


@pytest.mark.parametrize("option", ["sites", "hint_sites"])
@pytest.mark.parametrize(
    ("sites", "message"),
    [(["A", "Z"], r'sites\[1\]: no node "Z"'), ({"f": ["A"]}, 'no function "f"'), ([None], r"sites\[0\]")],
)
def test_a_wrong_site_is_named(option, sites, message):
    with pytest.raises(InputError, match=message):
        solve(LINE, "search", **{option: sites})
