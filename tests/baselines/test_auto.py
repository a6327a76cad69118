from math import inf

import pytest

import vnfgym
from exhaustive import solved_tiny
from instances import EXAMPLES, ROOT, line
from vnfgym import Demand, Function, Instance, Link, Objective, solve
from vnfgym.baselines.bounds import jobs
from vnfgym.baselines.exact import worker_jobs
from vnfgym.baselines.exact.compact import build_layered
from vnfgym.baselines.exact.controls import Controls

GENEROUS = 1e4  # seconds: each of these runs ends by a proof


@pytest.mark.parametrize("seed", range(30))
def test_it_proves_what_exhaustive_search_finds(seed):
    instance, optimum, _ = solved_tiny(seed)
    found = solve(instance, time_limit=GENEROUS, threads=1 + seed % 2)
    assert (found.method, found.status) == ("auto", "infeasible" if optimum is None else "optimal")
    assert found.objective == pytest.approx(optimum)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_it_gives_the_known_answer_of_each_example(path):
    known, found = vnfgym.load_solution(path.with_suffix(".solution.json")), solve(path, time_limit=GENEROUS)
    assert (found.status, found.objective) == (known.status, known.objective)


def test_the_exact_model_keeps_the_optimum_when_it_is_given_that_as_its_bound():
    """Its costs are rounded down, so a bound that was scaled carelessly would cut the optimum off."""
    for instance, optimum, _ in map(solved_tiny, range(80)):
        if optimum:
            told = []
            worker_jobs.solve(instance, build_layered, None, Controls(float("inf"), lower_bound=optimum), told.append)
            last = next(news for news in reversed(told) if isinstance(news, vnfgym.Solution))
            assert vnfgym.check(instance, last).objective == pytest.approx(optimum, rel=1e-9)


def test_it_proves_a_published_optimum_that_counting_cannot():
    found = solve("consolidation/nobel-us-hl", time_limit=GENEROUS, threads=2)
    assert (found.status, found.objective) == ("optimal", 4)


def test_the_prices_travel_with_the_solution(tmp_path):
    """The direct link is full, so a unit more of it would save one hop of the detour."""
    instance = Instance(
        nodes=list("ABC"),
        links=[Link("A", "C", capacity=5), Link("A", "B"), Link("B", "C")],
        functions=[Function("F")],
        demands=[Demand(f"d{index}", "A", "C", 2, ["F"]) for index in range(4)],
        objective=Objective(bandwidth=1),
    )
    vnfgym.save(solve(instance, prices=True), tmp_path / "priced.json")
    found = vnfgym.load_solution(tmp_path / "priced.json")
    assert found.objective == 12
    assert found.meta["prices"]["arcs"] == [{"source": "A", "target": "C", "price": pytest.approx(1, abs=0.02)}]
    assert "prices" not in solve(instance).meta


def test_prices_come_even_where_counting_has_proven_the_optimum():
    found = solve(line(demands=[Demand("d", "A", "C", 4, ["F"])], functions=[Function("F", capacity=2)]), prices=True)
    assert (found.status, set(found.meta["prices"]["demands"])) == ("optimal", {"d"})


def test_a_chain_too_long_for_the_engine_goes_to_the_exact_model():
    assert solve(line("AB", [Demand("d", "A", "B", 1, ["F"] * 63)])).status == "optimal"


def test_a_bound_that_grows_without_end_proves_that_there_is_no_solution():
    """Both demands must take the one quick link, and only one fits."""
    instance, told = vnfgym.load(ROOT / "tests/samples/two-over-one-link.json"), []
    jobs.prove_by_routes(instance, None, inf, inf, False, told.append)
    assert told[-1].value == inf
    assert solve(instance, time_limit=GENEROUS, threads=1).status == "infeasible"


@pytest.mark.parametrize("floor", [1e15, 1e300, inf])
def test_the_exact_model_takes_a_bound_above_every_objective(floor):
    instance, told = vnfgym.load(ROOT / "tests/samples/two-over-one-link.json"), []
    worker_jobs.solve(instance, build_layered, None, Controls(inf, lower_bound=floor), told.append)
    assert told[-1] == inf
