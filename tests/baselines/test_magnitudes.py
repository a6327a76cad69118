"""Numbers of wildly different sizes in one instance: a back end proves the true optimum, or refuses."""

import random
from collections.abc import Mapping
from dataclasses import replace
from math import inf

import pytest

from exhaustive import optima
from instances import ROOT, line, tiny
from vnfgym import Demand, Function, Unsupported, solve
from vnfgym.baselines.exact import worker_jobs
from vnfgym.baselines.exact.compact import build_layered
from vnfgym.baselines.exact.controls import Controls

BACK_ENDS = ["cp-sat", "highs", "scip"]


def wild(seed):
    """A tiny instance in which some numbers are multiplied by one of two powers of ten."""
    rng, instance = random.Random(seed), tiny(seed, demands=2)
    exponents = rng.sample([-30, -12, -9, -7, -5, -3, 3, 4, 5, 7, 9, 12, 22, 35], 2)

    def scaled(value):
        if isinstance(value, Mapping):
            return {key: scaled(each) for key, each in value.items()}
        return value * 10.0 ** rng.choice(exponents) if value and rng.random() < 0.2 else value

    def changed(parts, *names):
        return [replace(part, **{name: scaled(getattr(part, name)) for name in names}) for part in parts]

    return replace(
        instance,
        nodes=changed(instance.nodes, "cpu", "activation_cost"),
        links=changed(instance.links, "capacity", "latency"),
        functions=changed(instance.functions, "capacity", "install_cost"),
        demands=changed(instance.demands, "rate", "max_latency"),
    )


@pytest.fixture(scope="module")
def cases():
    return [(instance, optima(instance)[0]) for instance in map(wild, range(80))]


@pytest.mark.parametrize("back_end", BACK_ENDS)
def test_it_proves_what_exhaustive_search_finds_or_refuses(back_end, cases):
    proven = 0
    for instance, optimum in cases:
        told = [0.0]
        try:
            worker_jobs.solve(instance, build_layered, None, Controls(inf, back_end=back_end), told.append)
        except Unsupported:
            continue
        bound = max(news for news in told if isinstance(news, float))
        assert bound == pytest.approx(inf if optimum is None else optimum, rel=1e-9, abs=0), instance.name
        proven += 1
    assert proven > len(cases) / 2


def test_limits_beyond_the_range_of_scip_are_scaled_or_refused():
    huge = ROOT / "tests/samples/scip-huge.json"
    with pytest.raises(Unsupported, match=r'these magnitudes on scip: .* Use back_end="cp-sat"'):
        solve(huge, "compact", back_end="scip")
    assert solve(line(link={"capacity": 1e40}), "compact", back_end="scip").status == "optimal"


def test_a_method_whose_default_back_end_cannot_take_the_numbers_switches_to_cp_sat():
    instance = line(functions=[Function("F", install_cost={"A": 1e30, "B": 3, "C": 2})])
    found = solve(instance, "split-path")
    assert (found.status, found.objective) == ("optimal", 2)
    with pytest.raises(Unsupported, match="these magnitudes on highs: costs run from 2 to 1e"):
        solve(instance, "split-path", back_end="highs")


def test_auto_answers_where_no_back_end_can_count_the_instances():
    instance = line(demands=[Demand("d", "A", "C", 1e12, ["F"])], functions=[Function("F", capacity=1)])
    with pytest.raises(Unsupported, match=r"these magnitudes: its model allows 3e\+12 instances"):
        solve(instance, "compact")
    assert solve(instance, time_limit=2, start="greedy").objective == pytest.approx(1e12)
