import json
import sys

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import vnfgym
from brief import BRIEF
from instances import line, one_cheap_site, sample
from playing import ENVS
from vnfgym import InputError, Sampler, solve
from vnfgym.agents import train
from vnfgym.agents.checkpoints import load_checkpoint
from vnfgym.agents.runs import Run, Validation, read_run


@pytest.mark.parametrize("env_id", sample(ENVS[::-1], 3))
def test_it_learns_to_find_the_cheap_site_on_longer_lines_than_it_saw(env_id, tmp_path):
    sampler = Sampler(one_cheap_site, nodes=6, arcs=10, functions=1, chain=1)
    steps = 6000 if env_id == ENVS[0] else 2500
    train(
        tmp_path,
        env=env_id,
        instances=sampler,
        steps=steps,
        env_options={"reuse": 1},
        envs=8,
        rollout=32,
        batch_size=64,
        progress=False,
    )
    rng = np.random.default_rng(5)
    assert [solve(one_cheap_site(rng, most=9), tmp_path).objective for _ in range(12)] == [1] * 12


def test_a_run_has_checkpoints_a_curve_and_tensorboard_logs(run):
    assert [point.steps for point in read_run(run).history] == [0, 32, 64]
    assert (run / "curve.png").read_bytes().startswith(b"\x89PNG")
    logs = EventAccumulator(str(run / "tensorboard")).Reload()
    assert [event.step for event in logs.Scalars("validation/cost")] == [0, 32, 64]
    assert {"train/value_loss", "rollout/ep_rew_mean"} <= set(logs.Tags()["scalars"])
    description = json.loads((run / "checkpoints" / "step-64.json").read_text())
    assert description["env_options"] == {
        "candidates": 8,
        "reward": "amortised",
        "features": None,
        "mask": None,
        "penalty": None,
        "masked": "drop",
        "order": "largest",
        "thorough": False,
        "horizon": 1000,
        "reuse": 12,
    }
    assert description["training"]["instances"] == "cost/pdh-small"
    # Some builds add a suffix such as +cu130 to torch.__version__ alone.
    assert description["libraries"]["torch"].partition("+")[0] == torch.__version__.partition("+")[0]


@pytest.mark.parametrize("part", ["", "run.json", "checkpoints/step-0.json", "checkpoints/step-64.safetensors"])
def test_a_run_or_a_checkpoint_is_a_method_on_any_network_and_family(run, part):
    assert [solve(name, run / part).status for name in ("cost/france-small", "consolidation/polska-hh")] == [
        "feasible"
    ] * 2


def test_the_best_checkpoint_weighs_failures_against_cost():
    history = [
        Validation(0, 0, 0, None),
        Validation(1, 0, 1, 0.8),
        Validation(2, 0, 0.5, 0.1),
        Validation(3, 0, 1, 0.9),
    ]
    assert Run(settings={}, history=history).best.steps == 1
    assert Run(settings={}, history=[*history, Validation(4, 0, 0.96, 0.6)]).best.steps == 4


def test_the_same_seed_trains_the_same_weights(run, tmp_path):
    def weights(folder):
        return load_checkpoint(folder / "checkpoints" / "step-64.json").description.sha256

    assert (
        weights(run)
        == weights(train(tmp_path / "same", **BRIEF))
        != weights(train(tmp_path / "other", **BRIEF, seed=1))
    )


def test_resuming_keeps_the_counters_and_the_optimiser(copied):
    train(copied, resume=True, steps=96, progress=False)
    assert [point.steps for point in read_run(copied).history] == [0, 32, 64, 96]
    before, after = (
        load_checkpoint(copied / "checkpoints" / f"step-{n}.json").optimiser_state[0]["step"] for n in (64, 96)
    )
    assert after == 1.5 * before
    with pytest.raises(InputError, match="has hidden = 32, and cannot resume with 64"):
        train(copied, resume=True, hidden=64)


def test_a_run_from_before_its_environment_gained_an_option_resumes(copied):
    index = json.loads((copied / "run.json").read_text())
    del index["settings"]["env_options"]["masked"]
    (copied / "run.json").write_text(json.dumps(index))
    with pytest.raises(InputError, match="cannot resume with"):
        train(copied, resume=True, env_options={"masked": "reject"})
    train(copied, resume=True, steps=96, progress=False)
    assert read_run(copied).history[-1].steps == 96


def test_a_run_is_never_overwritten(run):
    with pytest.raises(InputError, match="holds a run already"):
        train(run, **BRIEF)


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".safetensors", lambda data: data[: len(data) // 2], "cut short or damaged"),
        (".safetensors", lambda data: data[:-1] + bytes([data[-1] ^ 1]), "cut short or damaged"),
        (".json", lambda data: data[:50], "not valid JSON"),
        (".json", lambda data: data.replace(b'"hidden": 32', b'"hidden": 33'), "do not fit the architecture"),
        (".json", lambda data: data.replace(b'"layers": 2', b'"layers": 3'), "do not fit the architecture"),
        (".json", lambda data: data.replace(b'"version": 1', b'"version": 3'), "newer than 2"),
        (".json", lambda data: data.replace(b'"is_source"', b'"is_spring"'), "architecture.columns"),
    ],
)
def test_a_damaged_checkpoint_is_an_error_and_never_random_weights(copied, suffix, damage, message):
    path = copied / "checkpoints" / f"step-64{suffix}"
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        solve(line(), path)


def test_a_users_functions_are_recorded_by_name_and_imported_only_if_allowed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delitem(sys.modules, "my_parts", raising=False)
    (tmp_path / "my_parts.py").write_text(
        "def busy(view): return view.slots_used\ndef frugal(change): return -change.install\n"
    )
    (tmp_path / "mine.toml").write_text(
        'env = "Place-v0"\n[env_options]\nreward = "my_parts:frugal"\nfeatures.nodes = ["is_target", "my_parts:busy"]\n'
    )
    with pytest.raises(InputError, match="--allow-imports"):
        train("run", "mine.toml", **BRIEF)
    assert "my_parts" not in sys.modules
    train("run", "mine.toml", allow_imports=True, **BRIEF)
    with pytest.raises(InputError, match=r'features.nodes\[1\]: "my_parts:busy" is a function to import'):
        solve(line(), "run")
    assert vnfgym.evaluate(line(), "run", allow_imports=True)["status"].tolist() == ["feasible"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": 5}, 'no field "step". Did you mean "steps"'),
        ({"batch_size": 31}, "leaves one step"),
        ({"env": "Route"}, 'Did you mean "Route-v0"'),
        ({"env_options": {"candidate": 4}}, 'Did you mean "candidates"'),
        ({"env_options": {"reward": lambda change: change.install}}, "define it with def"),
        ({"instances": "cost-trian"}, 'Did you mean "cost-train"'),
        ({"encoder": "atention"}, 'Did you mean "attention"'),
        ({"env": "prices"}, 'use "rollouts"'),
        ({"env": "prices", "trainer": "rollouts", "env_options": {"trial": 1}}, 'Did you mean "trials"'),
        ({"trainer": "imitation", "teacher": "serch"}, 'Did you mean "search"'),
        ({"start": "nowhere"}, "neither a run folder nor a checkpoint"),
        ({"device": "cuda:99"}, 'there is no "cuda:99" here'),
    ],
)
def test_a_bad_setting_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        train(tmp_path / "run", **{**BRIEF, **changes})
    assert not (tmp_path / "run").exists()
