"""What every exact method shares: back ends, relaxations, files, and the limit on memory."""

from math import e, inf, pi

import pytest
from ortools.linear_solver.python import model_builder

import vnfgym
from exhaustive import solved_tiny
from instances import ROOT, line
from vnfgym import Demand, Function, Unsupported, solve
from vnfgym.baselines.exact import driver, memory
from vnfgym.baselines.exact.controls import Controls
from vnfgym.baselines.exact.linear import LinearModel
from vnfgym.baselines.exact.mps import as_mps
from vnfgym.baselines.formulations.path_lists import list_paths

OTHERS = ["scip", "highs"]
MODELS = [
    ("compact", "cost/polska-small"),
    ("path", "cost/polska-small"),
    ("precedence-flow", "cost/polska-small"),
    ("split-path", "consolidation/atlanta-small"),
    ("placement-routing", ROOT / "tests/examples/articulation-points.json"),
]


@pytest.mark.parametrize("back_end", OTHERS)
def test_compact_agrees_with_exhaustive_search(back_end):
    for instance, optimum, best in map(solved_tiny, range(100)):
        for start in (None, *best[:1]):
            found = solve(instance, "compact", back_end=back_end, start=start)
            expected = ("infeasible" if optimum is None else "optimal", pytest.approx(optimum))
            assert (found.status, found.objective) == expected, instance.name


@pytest.mark.parametrize("back_end", OTHERS)
@pytest.mark.parametrize("excess", [5e-7, 4e-9])
def test_an_overload_that_it_lets_pass_is_cut_off(back_end, excess):
    demands = [Demand(f"d{index}", "A", "B", (1 + excess) / 3, ["F"]) for index in range(3)]
    for method in ("compact", "split-path"):
        assert solve(line("AB", demands, link={"capacity": 1}), method, back_end=back_end).status == "infeasible"
        pooled = solve(line("AB", demands, [Function("F", capacity=1, max_per_node=1)]), method, back_end=back_end)
        assert (pooled.status, pooled.objective) == ("optimal", 2)


@pytest.mark.parametrize(("method", "name"), MODELS, ids=[method for method, _ in MODELS])
def test_another_reader_and_solver_find_the_same_optimum_and_relaxation_in_the_mps_file(method, name, tmp_path):
    size = solve(name, method, mps=tmp_path / "model.mps").meta["model"]
    model, solver = model_builder.Model(), model_builder.Solver("scip")
    assert model.import_from_mps_string((tmp_path / "model.mps").read_text())
    assert (model.num_variables, model.num_constraints) == (size["variables"], size["constraints"])
    solver.solve(model)
    optimum = solve(name, "compact").objective
    assert solver.objective_value == pytest.approx(optimum)

    for index in range(model.num_variables):
        model.var_from_index(index).is_integral = False
    solver, relaxed = model_builder.Solver("glop"), solve(name, method, relaxation=True)
    solver.solve(model)
    assert relaxed.meta["relaxation"] == pytest.approx(solver.objective_value)
    assert relaxed.bound == pytest.approx(solver.objective_value, rel=1e-6)
    assert (relaxed.status, relaxed.bound <= optimum) == ("unknown", True)


def test_an_mps_file_keeps_every_digit(tmp_path):
    """Two rates of 1,234,566 fill one instance exactly. Rounded to six digits, they need two."""
    solve(ROOT / "tests/samples/seven-digits.json", "compact", mps=tmp_path / "model.mps")
    model, solver = model_builder.Model(), model_builder.Solver("scip")
    assert model.import_from_mps_string((tmp_path / "model.mps").read_text())
    solver.solve(model)
    assert solver.objective_value == pytest.approx(1000)


def test_an_mps_file_reads_back_as_the_very_same_numbers():
    written = LinearModel()
    whole = written.variables(2, cost=[1 / 3, 0], upper=[7, 0])
    real = written.variables(1, cost=1e-17, upper=pi, integer=False)
    lower, upper = [-inf, 0.1 + 0.2, 2, 1], [2 / 7, inf, 2, 3]
    written.add(written.rows(4, lower=lower, upper=upper)[:, None], [whole[0], real[0]], [e, -1234567.891])
    written.offset = 0.7
    read = model_builder.Model()
    assert read.import_from_mps_string(as_mps(written.matrices(), written.names()))
    proto = read.export_to_proto()
    assert [(v.objective_coefficient, v.lower_bound, v.upper_bound, v.is_integer) for v in proto.variable] == [
        (1 / 3, 0, 7, True),
        (0, 0, 0, True),
        (1e-17, 0, pi, False),
    ]
    assert [(row.lower_bound, row.upper_bound, list(row.coefficient)) for row in proto.constraint] == [
        (low, high, [e, -1234567.891]) for low, high in zip(lower, upper, strict=True)
    ]
    assert proto.objective_offset == 0.7


@pytest.mark.parametrize(("method", "name"), MODELS, ids=[method for method, _ in MODELS])
def test_the_size_that_is_refused_is_near_the_true_one(method, name, monkeypatch):
    true = solve(name, method, relaxation=True).meta["model"]["nonzeros"]
    monkeypatch.setattr(memory, "available_bytes", lambda: 1000)
    monkeypatch.setattr(driver, "run_in_worker", None)  # nothing may be built
    with pytest.raises(Unsupported, match=r"this size: a model with about .* GB .* Use auto or search") as refusal:
        solve(name, method)
    assert 0.7 * true < int(str(refusal.value).split("about ")[1].split()[0].replace(",", "")) < 2 * true


def test_listing_stops_when_the_paths_would_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**6)
    with pytest.raises(Unsupported, match="this size"):
        list_paths(vnfgym.load("cost/pdh-0"), 500, Controls(0))
