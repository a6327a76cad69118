import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import pytest

import vnfgym
from exhaustive import optima, solved_tiny
from instances import EXAMPLES, line, routes, tiny
from vnfgym import Demand, Function, Instance, Link, Node, Objective, solve, workers
from vnfgym.baselines.exact import driver, worker_jobs
from vnfgym.baselines.exact.compact import build_layered
from vnfgym.baselines.exact.controls import Controls
from vnfgym.baselines.exact.layered import LayeredFormulation
from vnfgym.catalogue import consolidation


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_it_gives_the_known_answer_of_each_example(path):
    known, found = vnfgym.load_solution(path.with_suffix(".solution.json")), solve(path, "compact")
    assert (found.status, found.objective, found.bound) == (known.status, known.objective, known.bound)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_our_exhaustive_search_agrees_with_the_examples_own(path):
    assert optima(vnfgym.load(path))[0] == vnfgym.load_solution(path.with_suffix(".solution.json")).objective


@pytest.mark.parametrize("seed", range(200))
def test_it_agrees_with_exhaustive_search(seed):
    instance, optimum, _ = solved_tiny(seed)
    found = solve(instance, "compact", threads=1)
    if optimum is None:
        assert found.status == "infeasible"
    else:
        assert (found.status, found.objective) == ("optimal", pytest.approx(optimum, rel=1e-9))


@pytest.mark.filterwarnings("error")
def test_an_optimum_of_0_beside_costs_that_round_is_not_refined_until_it_overflows():
    instance, told = tiny(2151, demands=5), []
    worker_jobs.solve(instance, build_layered, None, Controls(float("inf")), told.append)
    assert vnfgym.check(instance, told[-1]).objective == 0


def test_the_tiny_instances_are_a_real_mix():
    """Agreement would say little if nearly all were infeasible, or free."""
    optimum = [solved_tiny(seed)[1] for seed in range(60)]
    assert sum(value is None for value in optimum) >= 5
    assert sum(bool(value) for value in optimum) >= 25


def test_a_start_solution_is_a_solution_of_the_model():
    """A hint that broke a row would be ignored without a word."""
    whole_hints = 0
    for instance, optimum, best in map(solved_tiny, range(60)):
        formulation = LayeredFormulation(instance)
        model, values = formulation.model.matrices(), list(formulation.hint(best[0]).values()) if best else []
        if len(values) == len(model.cost):
            whole_hints += 1
            assert ((model.row_lower <= model.matrix @ values) & (model.matrix @ values <= model.row_upper)).all()
            assert model.cost @ values == pytest.approx(optimum)
    assert whole_hints >= 10


@pytest.mark.parametrize(("slots", "optimum"), [(None, 13), (2, 53)])
def test_three_functions_on_a_line(slots, optimum):
    nodes = [Node("A", activation_cost=50), Node("B", activation_cost=10, slots=slots), Node("C", activation_cost=50)]
    instance = line(nodes, [Demand("d", "A", "C", 1, list("FGH"))], [Function(name) for name in "FGH"])
    assert solve(instance, "compact").objective == optimum


@pytest.mark.parametrize("unit", [1, 1e9, 1e-9, 1e18])
@pytest.mark.parametrize("back_end", ["cp-sat", "scip", "highs"])
def test_the_size_of_the_numbers_changes_nothing(back_end, unit):
    instance = Instance(
        nodes=list("ABD"),
        links=[Link(*ends, capacity=4 * unit) for ends in ("AD", "AB", "BD")],
        functions=[],
        demands=[Demand(f"d{index}", "A", "D", 1.5 * unit, []) for index in range(3)],
        objective=Objective(bandwidth=1),
    )
    found = solve(instance, "compact", back_end=back_end)
    assert (found.status, found.objective) == ("optimal", pytest.approx(6 * unit, rel=1e-12))
    assert sorted(len(route.path) for route in found.routes.values()) == [2, 2, 3]


@pytest.mark.parametrize("excess", [5e-7, 4e-9, 1.5e-9])
def test_an_overload_that_a_solver_would_let_pass_is_cut_off(excess):
    demands = [Demand(f"d{index}", "A", "B", (1 + excess) / 3, ["F"]) for index in range(3)]
    assert solve(line("AB", demands, link={"capacity": 1}), "compact").status == "infeasible"
    pooled = solve(line("AB", demands, [Function("F", capacity=1)]), "compact")
    assert (pooled.status, pooled.objective) == ("optimal", 2)


def test_an_overload_within_the_tolerance_is_no_overload():
    demands = [Demand(f"d{index}", "A", "B", (1 + 5e-10) / 3, ["F"]) for index in range(3)]
    found = solve(line("AB", demands, [Function("F", capacity=1)], link={"capacity": 1}), "compact")
    assert (found.status, found.objective) == ("optimal", 1)


def test_costs_too_far_apart_for_one_integer_scale_are_still_told_apart():
    nodes = [Node(name, activation_cost=1e6) for name in "ABC"]
    functions = [Function("F", install_cost={"A": 0.0042, "B": 0.0021, "C": 0.0043}), Function("G", install_cost=1e13)]
    found = solve(line(nodes, functions=functions), "compact")
    assert (found.status, found.routes["d"].stages) == ("optimal", (1,))


def test_out_of_time_on_a_large_instance_it_returns_its_start():
    instance = consolidation("janos-us-ca", "hh")
    start = solve(instance, "greedy")
    found = solve(instance, "compact", time_limit=2, start=start)
    assert len(instance.demands) > 1400
    assert found.objective <= start.objective


def test_out_of_time_with_nothing_it_claims_nothing(monkeypatch):
    monkeypatch.setattr(driver, "_START_UP_SECONDS", 0)  # so that the solver gets no time, even on a quick machine
    found = solve("cost/nobel-eu-0", "compact", time_limit=1e-9)
    assert (found.status, found.routes, found.bound) in [("unknown", None, None), ("unknown", None, 0)]


def test_a_start_may_be_a_method_or_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_START_UP_SECONDS", 0)
    instance = vnfgym.load("cost/nobel-eu-0")
    start = solve(instance, "first-fit")
    vnfgym.save(start, tmp_path / "start.json")
    assert solve(instance, "compact", time_limit=1e-9, start=tmp_path / "start.json").routes == start.routes
    assert solve(line(), "compact", start="greedy").status == "optimal"


def test_an_invalid_start_is_refused():
    with pytest.raises(vnfgym.InputError, match=r"start: .* not an arc"):
        solve(line(), "compact", start=routes(d=("AC", [0])))


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    """With no time limit this solve would run for days."""
    instance = vnfgym.load("cost/nobel-eu-0")
    start, take = solve(instance, "first-fit"), workers._take_worker

    def take_and_interrupt():
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        return take()

    monkeypatch.setattr(workers, "_take_worker", take_and_interrupt)
    found = solve(instance, "compact", start=start)
    assert found.status == "feasible"
    assert found.objective <= start.objective


def test_a_killed_solver_gives_a_warning_and_no_claim(monkeypatch):
    def doomed():
        started = workers.Worker()
        started.process.kill()
        return started

    monkeypatch.setattr(workers, "_take_worker", doomed)
    with pytest.warns(UserWarning, match="memory"):
        assert solve(line(), "compact").status == "unknown"


def test_it_runs_from_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import vnfgym\nprint(vnfgym.solve({str(EXAMPLES[0])!r}, 'compact').status)\n")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, cwd=tmp_path, check=True)
    assert done.stdout == "optimal\n"


def test_no_demands_cost_nothing():
    found = solve(replace(line(), demands=[]), "compact")
    assert (found.status, found.objective, found.routes, found.gap) == ("optimal", 0, {}, 0)
