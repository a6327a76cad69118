"""A bound or a proof of infeasibility counts only for the instance that it was proven on."""

from dataclasses import replace

import pytest

import vnfgym
from instances import line
from vnfgym import Function, Node, Solution, evaluate, solve

WHOLE = line([Node("A", activation_cost=5), Node("B", activation_cost=3), Node("C", activation_cost=9)])


def with_hosts(hosts, **changes):
    return replace(WHOLE, functions=[Function("F", hosts=list(hosts))], **changes)


@pytest.fixture(scope="module")
def restricted():
    """The copy keeps the name. Its optimum is 6, and that of the whole is 4."""
    found = solve(with_hosts("AC"), "compact")
    assert (found.instance, found.status, found.bound) == (WHOLE.name, "optimal", 6)
    return found


def test_a_restricted_copys_optimum_is_only_feasible_for_the_whole(restricted):
    [row] = evaluate(WHOLE, lambda _: restricted, records=False).to_dict("records")
    assert (row["status"], row["objective"]) == ("feasible", 6)
    assert solve(WHOLE, lambda _: restricted).bound is None


def test_the_proof_stays_with_its_instance_through_a_file(restricted, tmp_path):
    vnfgym.save(restricted, tmp_path / "restricted.json")
    loaded = vnfgym.load_solution(tmp_path / "restricted.json")
    assert solve(WHOLE, lambda _: loaded).status == "feasible"
    assert solve(with_hosts("AC", name="renamed", meta={"note": 1}), lambda _: loaded).status == "optimal"


def test_a_restricted_copys_infeasibility_proves_nothing():
    found = solve(WHOLE, lambda _: solve(with_hosts(""), "compact"))
    assert (found.status, "another instance" in found.meta["reason"]) == ("unknown", True)


def test_a_bound_that_was_rounded_to_the_objective_is_still_tied_to_its_instance(restricted):
    nearly = solve(with_hosts("AC"), lambda _: Solution(routes=restricted.routes, bound=6 - 1e-10))
    assert (nearly.bound, solve(WHOLE, lambda _: nearly).bound) == (6, None)


def test_with_its_meta_replaced_a_proof_is_known_by_the_instances_name(restricted):
    stripped = replace(restricted, instance="two hosts", meta={})
    assert solve(WHOLE, lambda _: stripped).status == "feasible"


def test_a_methods_own_bound_counts(restricted):
    assert solve(WHOLE, lambda _: Solution(instance="mine", routes=restricted.routes, bound=4)).bound == 4
    assert solve(WHOLE, lambda _: replace(restricted, bound=4)).bound == 4
    assert solve(WHOLE, lambda instance: solve(instance, "compact")).status == "optimal"
