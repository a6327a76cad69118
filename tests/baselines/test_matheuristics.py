import random
from dataclasses import replace
from itertools import combinations, pairwise
from math import inf

import pytest

from instances import line, routes
from vnfgym import Demand, Function, Instance, Link, Objective, Unsupported, solve
from vnfgym.baselines.exact.back_ends import optimise
from vnfgym.baselines.exact.controls import Controls
from vnfgym.baselines.formulations.consolidation import Strengthening
from vnfgym.baselines.formulations.split_path import SplitPath
from vnfgym.baselines.matheuristics.models import max_served_model

METHODS = ["afr-l", "afr-la", "dfr-l", "dfr-la", "afr-dfr"]


def ring(seed, nodes=6, demands=6, capacity=9, chain="F"):
    rng = random.Random(seed)
    return Instance(
        nodes=list(range(nodes)),
        links=[Link(*ends, capacity=capacity) for ends in pairwise([*range(nodes), 0])],
        functions=[Function(name, capacity=10, max_per_node=1) for name in chain],
        demands=[Demand(f"d{i}", *rng.sample(range(nodes), 2), rng.randint(1, 5), list(chain)) for i in range(demands)],
        objective=Objective(install=1),
    )


def steps(solution):
    return [(step["model"], step["value"]) for step in solution.meta["steps"]]


@pytest.mark.parametrize("back_end", ["cp-sat", "scip", "highs"])
@pytest.mark.parametrize("method", METHODS)
def test_it_comes_near_the_optimum_and_claims_nothing(method, back_end):
    for instance in (ring(0), ring(1), ring(2, chain="FG")):
        found, optimum = solve(instance, method, back_end=back_end, threads=1), solve(instance, "compact").objective
        assert (found.status, found.bound, found.meta["model"]["exact"]) == ("feasible", None, False)
        assert optimum <= found.objective <= optimum + len(instance.functions)


def test_afr_serves_half_the_demands_a_round_and_local_branching_closes_a_tenth_of_the_nodes():
    """With 6 nodes and 6 demands that is 3 demands and 1 site. LA widens once before it gives up."""
    assert solve(ring(0), "compact").objective == 2
    closing = [("SP-LA", sites) for sites in (5, 4, 3, 2, 2)]
    found = steps(solve(ring(0), "afr-la", threads=1, assignment_changes=12))
    assert found == [("SP-MD-A", 0), *closing, ("widened SP-LA", 2)]
    found = steps(solve(ring(0), "afr-l", threads=1))
    assert found == [("SP-MD-A", 3), ("SP-MD-A", 0), *(("SP-L", sites) for _, sites in closing)]


def test_a_widened_step_that_improves_goes_back_to_the_narrow_one():
    """Closing a site moves a demand, which is two changes, so one is too few."""
    instance = line(demands=[Demand(name, "A", "C", 1, ["F"]) for name in "xyz"])
    start = routes(x=("ABC", [0]), y=("ABC", [1]), z=("ABC", [1]))
    found = solve(instance, "afr-la", start=start, assignment_changes=1)
    assert steps(found) == [("SP-LA", 2), ("widened SP-LA", 1), ("SP-LA", 1), ("widened SP-LA", 1)]


def test_dfr_halves_its_way_up_to_all_nodes_and_then_tries_the_recovery():
    """Three demands of 2 fit two links of 3 only if one is split, so only the relaxation can serve them."""
    instance = Instance(
        nodes=list("SABT"),
        links=[Link(*ends, capacity=3) for ends in ("SA", "AT", "SB", "BT")],
        functions=[Function("F")],
        demands=[Demand(name, "S", "T", 2, ["F"]) for name in "xyz"],
    )
    found = solve(instance, "dfr-l", threads=1)
    tried = [
        step
        for sites in (3, 4)
        for step in ((f"relaxed SP-MD with {sites} sites", 0), (f"SP-MD with {sites} sites", 1))
    ]
    assert steps(found) == [*tried, ("recovery", None)]
    assert (found.status, solve(instance, "afr-l").status) == ("unknown", "unknown")
    assert solve(instance, "split-path").status == "infeasible"


def test_afr_dfr_runs_both():
    names = [name for name, _ in steps(solve(ring(0), "afr-dfr", threads=1))]
    assert names[0] == "SP-MD-A"
    assert names[names.index("widened SP-LA") :].count("SP-MD with 4 sites") == 1


@pytest.mark.parametrize("seed", range(3))
def test_the_served_demands_model_serves_the_largest_subset_that_one_site_can(seed):
    instance = ring(seed, nodes=5, demands=4, capacity=5)
    model, _ = max_served_model(SplitPath(instance, Controls(inf), Strengthening(vi2=False)), 1)
    one_site = [Function("F", capacity=10, max_per_node=1, max_sites=1)]
    most = max(
        size
        for size in range(5)
        for some in combinations(instance.demands, size)
        if solve(replace(instance, demands=some, functions=one_site), "compact", threads=1).routes is not None
    )
    assert optimise(model, {}, Controls(inf)).objective == 4 - most


def test_chains_that_differ_are_refused():
    demands = [Demand("x", "A", "C", 1, ["F"]), Demand("y", "A", "C", 1, ["F", "G"])]
    with pytest.raises(Unsupported, match=r"afr-l cannot honour this chain \(demand y\)"):
        solve(line(demands=demands, functions=[Function("F"), Function("G")]), "afr-l")
