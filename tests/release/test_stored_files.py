"""What the release wrote still opens, whole. The files in `stored/` are never written again."""

import json
import shutil
import warnings

import pytest
import safetensors.torch
import torch

import vnfgym
from release import EVALUATED, PLAYED, STORED, TRAININGS, observe_policy, observe_results, recorded
from vnfgym.agents.checkpoints import load_checkpoint
from vnfgym.agents.runs import read_run


def document(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "catalogued"), list(zip(("offline", "online"), EVALUATED, strict=True)))
def test_an_instance_and_its_solution_open_with_nothing_lost(name, catalogued, tmp_path):
    instance, solution = vnfgym.load(STORED / f"{name}.json"), vnfgym.load_solution(STORED / f"{name}.solution.json")
    assert instance == vnfgym.load(catalogued)
    assert solution.status == "optimal"
    assert vnfgym.check(instance, solution).objective == pytest.approx(solution.objective)
    for opened, file in ((instance, f"{name}.json"), (solution, f"{name}.solution.json")):
        vnfgym.save(opened, tmp_path / file)
        assert document(tmp_path / file) == document(STORED / file)


@pytest.mark.parametrize("name", TRAININGS)
def test_a_checkpoint_opens_with_every_weight_and_its_optimiser(name):
    run = STORED / "runs" / name
    path = run / "checkpoints" / f"step-{read_run(run).history[-1].steps}.safetensors"
    checkpoint = load_checkpoint(path)
    opened = dict(checkpoint.network.state_dict())
    for index, state in checkpoint.optimiser_state.items():
        opened.update({f"optimiser/{index}/{key}": tensor for key, tensor in state.items()})
    assert checkpoint.optimiser_state
    torch.testing.assert_close(opened, safetensors.torch.load_file(path), rtol=0, atol=0)


@pytest.mark.parametrize("instance", PLAYED)
@pytest.mark.parametrize("name", TRAININGS)
def test_a_run_plays_as_it_did(name, instance):
    now, released = observe_policy(name, instance), recorded("stored")["policies"][f"{name} {instance}"]
    assert (now["status"], now["routes"]) == (released["status"], released["routes"])


@pytest.mark.parametrize("name", TRAININGS)
def test_a_run_resumes_and_keeps_its_history(name, tmp_path):
    run = shutil.copytree(STORED / "runs" / name, tmp_path / "run")
    before = read_run(run).history
    vnfgym.agents.train(run, resume=True, steps=before[-1].steps + 32, progress=False)
    after = read_run(run).history
    assert after[: len(before)] == before
    assert after[-1].steps > before[-1].steps


def test_a_results_folder_gives_its_rows_and_a_report(tmp_path):
    folder = shutil.copytree(STORED / "results", tmp_path / "results")
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*damaged")
        rows = observe_results(folder)
    for row, released in zip(rows, recorded("stored")["results"], strict=True):
        assert {column: row[column] for column in released} == pytest.approx(released)
    vnfgym.evaluation.report(folder)
    assert "runs/route" in (folder / "report.html").read_text(encoding="utf-8")
