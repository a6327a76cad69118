"""The notebooks and the examples run, at a small budget."""

import ast
import importlib
import json
import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest

import vnfgym
from instances import ROOT
from playing import first_allowed
from vnfgym.evaluation import load_results

PACKAGES = ("vnfgym", "vnfgym.agents", "vnfgym.catalogue", "vnfgym.envs", "vnfgym.evaluation")
SHORT_EXAMPLES = ("own_policy", "own_rule", "site_predictor", "stock_sac_and_dqn")


@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_kept_with_the_outputs_of_one_whole_run(path, monkeypatch, tmp_path):
    *cells, conclusion = json.loads(path.read_text("utf-8"))["cells"]
    assert conclusion["source"][0] == "## What this means\n"
    cells = [cell for cell in cells if cell["cell_type"] == "code"]
    monkeypatch.setenv("VNFGYM_QUICK", "1")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plt.switch_backend("agg")
    exec(compile("\n".join("".join(cell["source"]) for cell in cells), path.name, "exec"), {})
    plt.close("all")
    assert "site-packages" not in path.read_text("utf-8")  # a warning, with someone's path
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    assert all(cell["outputs"] and all(each["output_type"] != "error" for each in cell["outputs"]) for cell in cells)


def test_the_single_file_ppo_learns_to_beat_random_choice():
    example = runpy.run_path(str(ROOT / "examples" / "masked_ppo.py"))
    trained = vnfgym.as_method(example["train"](6, "cost/polska-0").act, example["ENV_ID"])
    ours, drawn = (
        np.mean([vnfgym.solve("cost/polska-1", method, seed=seed).objective for seed in range(3)])
        for method in (trained, "random:env=Route-v0")
    )
    assert ours < 0.85 * drawn


@pytest.fixture
def example(monkeypatch, tmp_path):
    """Imports an example, which then writes to a temporary folder."""
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    return importlib.import_module


@pytest.mark.parametrize("name", SHORT_EXAMPLES)
def test_an_example_is_short_and_uses_only_public_names(name):
    source = (ROOT / "examples" / f"{name}.py").read_text("utf-8")
    assert len(source.splitlines()) <= 60
    public = {package: importlib.import_module(package).__all__ for package in PACKAGES}
    used = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("vnfgym"):
            used |= {(node.module, alias.name) for alias in node.names}
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_") or node.attr == "__init__"
            if ast.unparse(node.value) in public and ast.unparse(node) not in public:
                used.add((ast.unparse(node.value), node.attr))
    assert used
    assert [(package, member) for package, member in used if member not in public.get(package, ())] == []


def test_an_own_network_is_trained_loaded_in_a_new_process_and_reported(example, tmp_path):
    example("own_policy").main(256, "cost/pdh-small", "cost/polska-small")
    there = load_results("results/sage").set_index("method").filter(like="sage", axis=0)
    here = vnfgym.solve("cost/polska-small", "runs/sage", allow_imports=True)
    assert there["objective"].tolist() == [here.objective]
    assert there.index[0] in (tmp_path / "results" / "sage" / "report.html").read_text("utf-8")


@pytest.mark.filterwarnings("ignore:.* was trained on the network")
def test_a_wrappers_rule_holds_in_the_trained_policys_solution_and_the_metric_is_a_column(example):
    trace = vnfgym.catalogue.online_stream("pdh", load=200).trace(150, seed=0)
    results = example("own_rule").main(256, trace, trace)
    [link_capacity] = {link.capacity for link in trace.links}
    [cpu] = {node.cpu for node in trace.nodes}
    own, free = (vnfgym.check(trace, vnfgym.solve(trace, method)) for method in ("runs/headroom", "congestion"))
    eager = vnfgym.check(trace, vnfgym.solve(trace, vnfgym.as_method(first_allowed, "examples/Headroom-v0")))
    peaks = [max(report.cpu_loads.values()) / cpu for report in (own, eager, free)]
    assert peaks[0] <= 0.8 and 0.7 < peaks[1] <= 0.8 < peaks[2]
    fullest = [max(report.arc_loads.values()) / link_capacity for report in (own, free)]
    assert results["fullest_link"].tolist() == pytest.approx(fullest)


def test_a_site_predictor_learns_its_teachers_sites_and_hints_them_to_auto(example, monkeypatch):
    monkeypatch.setattr("vnfgym.agents.datasets.cores", lambda: 0)  # A worker takes seconds to start.
    module = example("site_predictor")
    results = module.main(1, "cost/pdh-small", "cost/pdh-small", seconds=0.5)
    assert results["objective"].notna().tolist() == [True, True]

    instance = vnfgym.load("cost/pdh-small")
    [taught] = vnfgym.agents.demonstrations("cost/pdh-small", count=1, max_steps=1)
    sites = [node.id for node, is_site in zip(instance.nodes, taught.is_site, strict=True) if is_site]
    assert module.predict_sites(module.train_predictor("cost/pdh-small", 1), instance) == sites


@pytest.mark.filterwarnings("ignore:Masked actions")
def test_stock_sac_and_dqn_train_and_are_evaluated(example):
    results = example("stock_sac_and_dqn").main(40, test_requests=40).set_index("method")
    assert results.loc[["SAC", "DQN"], "status"].tolist() == ["feasible", "feasible"]
    assert results["blocked"].between(0, 1).all()
