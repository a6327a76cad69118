"""`search` on objectives in which the sites compete with the routes or with rejection."""

import random
from dataclasses import replace
from itertools import pairwise
from math import inf

import numpy as np
import pytest

import vnfgym
from instances import ROOT, sample, tiny
from vnfgym import Demand, Function, Instance, Link, Node, Objective, Rules, solve
from vnfgym.catalogue.suites import SAMPLERS

ONE_PASS_METHODS = ("first-fit", "greedy", "amortised", "congestion", "per-request")
SAMPLES = ROOT / "tests" / "samples"


def best_of_one_pass(instance):
    objectives = (solve(instance, method).objective for method in ONE_PASS_METHODS)
    return min((objective for objective in objectives if objective is not None), default=inf)


def crowded(seed):
    """A small network with many demands, all known at the start, and weights that differ by up to 12 powers of ten."""
    rng = random.Random(seed)
    instance = tiny(seed, demands=rng.randint(4, 30))
    weights = {
        term: getattr(instance.objective, term) * 10.0 ** rng.randint(-6, 6)
        for term in ("install", "activation", "bandwidth", "latency", "utilisation")
    }
    rejection = 10.0 ** rng.randint(-3, 9) if rng.random() < 0.8 else None
    demands = [replace(demand, arrival=0, duration=None) for demand in instance.demands]
    return replace(instance, demands=demands, objective=Objective(**weights, rejection=rejection))


def test_it_is_never_worse_than_the_best_one_pass_method_at_any_magnitudes():
    gains = []
    for seed in sample(range(400), 8):
        instance = crowded(seed)
        if (one_pass := best_of_one_pass(instance)) < inf:
            found = solve(instance, "search", iterations=10)
            assert found.routes is not None, seed
            assert found.objective <= one_pass * (1 + 1e-9), seed
            gains.append(found.objective < one_pass * (1 - 1e-9))
    assert len(gains) > 30
    assert np.mean(gains) > 0.1  # so it does more than return the construction


def test_it_improves_on_the_one_pass_methods_on_draws_of_the_mixed_sampler():
    rng = np.random.default_rng(1)
    drawn = [SAMPLERS["cost-mixed-train"].draw(rng) for _ in range(8)]
    for instance in sorted(drawn, key=lambda instance: len(instance.demands))[:3]:
        assert solve(instance, "search", iterations=20).objective < best_of_one_pass(instance)


@pytest.mark.parametrize("name", ["cost/polska-2", "cost/atlanta-0", "consolidation/atlanta-hh", "bandwidth/polska-n4"])
def test_one_iteration_gives_a_solution_where_a_one_pass_method_has_one(name):
    assert solve(name, "search", iterations=1).routes is not None


def test_a_demand_with_no_route_is_rejected_however_dear_that_is():
    assert solve(SAMPLES / "must-reject.json", "search", iterations=20).objective == 10_001


@pytest.mark.parametrize("name", ["search-unknown-contention", "auto-unknown", "lanes-3x5", "lanes-5x5"])
def test_it_matches_greedy_where_rejection_is_dear_or_routes_cost(name):
    instance = vnfgym.load(SAMPLES / f"{name}.json")
    assert solve(instance, "search", iterations=20).objective <= solve(instance, "greedy").objective


def test_a_whole_chain_moves_where_no_single_site_can():
    """Each node holds one function. The lower lane is cheaper, but a route that uses both lanes is very long."""
    lanes = ["SabcT", "SxyzT"]
    instance = Instance(
        nodes=[Node("S", slots=0), Node("T", slots=0), *(Node(name, slots=1) for name in "abcxyz")],
        links=[Link(*ends) for lane in lanes for ends in pairwise(lane)],
        functions=[
            Function(name, install_cost={**dict.fromkeys("STabc", 12), **dict.fromkeys("xyz", 10)}) for name in "FGH"
        ],
        demands=[Demand(f"d{index}", "S", "T", 1, ["F", "G", "H"]) for index in range(10)],
        rules=Rules(paths="walk"),
        objective=Objective(install=1, bandwidth=1),
    )
    start = vnfgym.Solution(routes={demand.id: vnfgym.Route(list(lanes[0]), [1, 2, 3]) for demand in instance.demands})
    assert solve(instance, "search", iterations=50, start=start).objective == 3 * 10 + 10 * 4
