"""What can go wrong around a training: damaged files, other writers and threads, and runs that are of no use."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from torch import distributed
from torch_geometric.nn import GraphSAGE

from brief import BRIEF
from instances import line
from vnfgym import Demand, Function, InputError, Node, evaluate, solve
from vnfgym.agents import node_logits, sweep, train
from vnfgym.agents.checkpoints import load_checkpoint
from vnfgym.agents.diagnosis import why_nothing_was_learned
from vnfgym.agents.runs import Run, Validation, read_run
from vnfgym.agents.trainers.distributed import ProcessGroup, process_group
from vnfgym.cli import main
from vnfgym.formats.locks import sole_writer
from vnfgym.formats.native import save


def last_weights(folder):
    return (folder / "checkpoints" / f"step-{read_run(folder).history[-1].steps}.safetensors").read_bytes()


def truncate(path):
    path.write_bytes(path.read_bytes()[:100])


@pytest.mark.parametrize(
    ("suffix", "damage"), [(".safetensors", truncate), (".json", truncate), (".json", Path.unlink)]
)
def test_a_damaged_last_checkpoint_resumes_from_the_one_before(copied, suffix, damage):
    damage(copied / "checkpoints" / f"step-64{suffix}")
    with pytest.warns(UserWarning, match=rf"step-64{suffix}: .* goes on from step 32"):
        train(copied, resume=True, progress=False)
    assert [point.steps for point in read_run(copied).history] == [0, 32, 64]
    before, after = (load_checkpoint(copied / "checkpoints" / f"step-{n}.json").optimiser_state[0] for n in (32, 64))
    assert after["step"] == 2 * before["step"]


def test_with_no_whole_checkpoint_or_with_a_newer_one_resuming_changes_nothing(copied):
    last, index = copied / "checkpoints" / "step-64.json", (copied / "run.json").read_bytes()
    last.write_text(last.read_text().replace('"version": 1', '"version": 3', 1))
    with pytest.raises(InputError, match="newer than 2"):
        train(copied, resume=True, progress=False)
    shutil.rmtree(copied / "checkpoints")
    with pytest.raises(InputError, match="no checkpoint is whole"):
        train(copied, resume=True, progress=False)
    assert (copied / "run.json").read_bytes() == index


def test_a_damaged_lesson_is_solved_again(tmp_path):
    train(tmp_path, trainer="imitation", teacher="greedy", lessons=2, **{**BRIEF, "steps": 32})
    lesson = tmp_path / "lessons" / "1.npz"
    targets = dict(np.load(lesson))["target"]
    truncate(lesson)
    with pytest.warns(UserWarning, match=r"1\.npz is damaged"):
        train(tmp_path, resume=True, steps=64, progress=False)
    assert np.array_equal(np.load(lesson)["target"], targets)


def test_a_second_training_into_a_folder_is_refused(copied):
    with sole_writer(copied, "training"), pytest.raises(InputError, match="another training is writing here"):
        train(copied, resume=True, steps=96, progress=False)
    assert read_run(copied).history[-1].steps == 64


def test_trainings_on_two_threads_get_the_weights_of_a_run_alone(run, tmp_path):
    state = torch.get_rng_state()
    with ThreadPoolExecutor(2) as threads:
        same, _ = threads.map(lambda seed: train(tmp_path / str(seed), seed=seed, **BRIEF), (0, 1))
    assert last_weights(same) == last_weights(run)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_sweep_on_a_worker_with_two_threads_gets_the_weights_of_a_local_run(run, tmp_path):
    dask = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    local |= {"processes": False, "protocol": "tcp://", "scheduler_port": 0}
    with dask.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        same, other = sweep(tmp_path, grid={"seed": [0, 1]}, scheduler=cluster.scheduler_address, **BRIEF)
    assert last_weights(same) == last_weights(run) != last_weights(other)


def with_dropout(hidden, arcs, layers):
    return GraphSAGE(hidden, hidden, layers, dropout=0.5)


@pytest.fixture
def encoder_of_the_script(monkeypatch):
    monkeypatch.setattr(with_dropout, "__module__", "__main__")
    monkeypatch.setattr(sys.modules["__main__"], "with_dropout", with_dropout, raising=False)
    return with_dropout


@pytest.mark.filterwarnings("ignore:encoder")
def test_the_seed_also_fixes_a_users_dropout(encoder_of_the_script, tmp_path):
    settings = {**BRIEF, "trainer": "rollouts", "copies": 2, "steps": 10, "encoder": encoder_of_the_script}
    first = train(tmp_path / "first", **settings)
    torch.rand(1)
    assert last_weights(train(tmp_path / "second", **settings)) == last_weights(first)


@pytest.mark.filterwarnings("error:encoder")
def test_an_encoder_defined_in_the_script_is_warned_of_before_any_training(encoder_of_the_script, tmp_path):
    with pytest.raises(UserWarning, match="the command line and other programs will not be able to load"):
        train(tmp_path / "run", encoder=encoder_of_the_script, **BRIEF)
    assert not (tmp_path / "run").exists()


@pytest.mark.filterwarnings("ignore:encoder")
def test_such_a_run_loads_in_its_script_and_elsewhere_says_the_way_out(encoder_of_the_script, tmp_path, monkeypatch):
    train(tmp_path, encoder=encoder_of_the_script, **{**BRIEF, "steps": 32})
    assert solve(line(), tmp_path, allow_imports=True).status == "feasible"
    monkeypatch.delattr(sys.modules["__main__"], "with_dropout")
    with pytest.raises(InputError, match=r"defined in the script or notebook that did the training.*move it"):
        solve(line(), tmp_path, allow_imports=True)


def test_a_run_that_never_solves_an_instance_says_why(tmp_path, capsys):
    save(line(demands=[Demand("heavy", "A", "C", 5, ["F"])], link={"capacity": 1}), tmp_path / "tight.json")
    settings = ["--set=envs=2", "--set=rollout=4", "--steps=8", f"--instances={tmp_path / 'tight.json'}"]
    with pytest.raises(SystemExit):
        main(["train", "-o", str(tmp_path / "run"), *settings])
    said = capsys.readouterr()
    assert "no route was left for demand heavy. Random choice solves none either" in said.err
    assert said.out.startswith("Finished, but no validation instance was ever solved.")


@pytest.mark.parametrize(("capacity", "is_said"), [(1, True), (5, False)])
@pytest.mark.filterwarnings("ignore:.* learned nothing")
def test_a_training_says_when_its_costs_are_not_ratios_to_random_choice(capacity, is_said, tmp_path, capsys):
    """A ratio to the rough estimate can be above 1 for a policy that beats random choice."""
    instance = line(demands=[Demand("heavy", "A", "C", 5, ["F"])], link={"capacity": capacity})
    train(tmp_path, instances=[instance, line()], envs=2, rollout=4, steps=8)
    assert ("Random choice solved 1 of the 2 validation instances" in capsys.readouterr().err) == is_said


class PrefersTheTarget(torch.nn.Module):
    def __init__(self, widths):
        super().__init__()
        self.preference = torch.nn.Parameter(torch.tensor(0.1))

    def forward(self, graphs):
        return node_logits(graphs, self.preference * graphs.x[:, 1])  # the feature `is_target`


@pytest.mark.filterwarnings("ignore:.* was trained on the network", "ignore:policy")
def test_an_evaluation_notes_that_a_policy_needed_a_second_try(tmp_path, monkeypatch):
    """Only C has room for the large demand, and the policy prefers C for the small one, which comes first."""
    monkeypatch.setattr(PrefersTheTarget, "__module__", "__main__")  # where a checkpoint can find it
    monkeypatch.setattr(sys.modules["__main__"], "PrefersTheTarget", PrefersTheTarget, raising=False)
    functions = [Function("F", cpu_per_rate=1)]
    demands = [Demand("small", "A", "C", 1, ["F"]), Demand("large", "A", "C", 2, ["F"])]
    instance = line([Node("A", cpu=0), Node("B", cpu=1), Node("C", cpu=2)], demands, functions)
    settings = {"env": "Place-v0", "env_options": {"order": "listed"}, "trainer": "rollouts", "envs": 2, "copies": 2}
    run = train(tmp_path, policy=PrefersTheTarget, instances=line(), steps=1, progress=False, **settings)
    methods = {"retrying": run, "once": f"{run}:samples=0"}
    results = evaluate(instance, methods, allow_imports=True).set_index("method")
    assert results["status"].tolist() == ["feasible", "unknown"]
    assert results["note"]["retrying"].startswith("the first episode met a dead end")


def test_a_run_whose_best_checkpoint_is_the_untrained_one_says_so():
    def verdict(cost):
        history = [Validation(0, 0, 1, 0.9), Validation(10, 0, 1, cost)]
        return why_nothing_was_learned(Run(settings={}, history=history), None, None)

    assert "the one before training" in verdict(0.95)
    assert verdict(0.8) is None


@pytest.fixture
def group_without_cpu(monkeypatch):
    """Like nccl, with the meta device in place of a GPU. That holds no values, so every sum is 7."""

    def all_reduce(tensor):
        if tensor.device.type == "cpu":
            raise RuntimeError("No backend type associated with device type cpu")
        torch.utils.swap_tensors(tensor, torch.tensor(7))

    stand_ins = {"is_initialized": True, "get_world_size": 2, "get_rank": 0, "get_backend_config": "meta:nccl"}
    for name, value in stand_ins.items():
        monkeypatch.setattr(distributed, name, lambda value=value: value)
    monkeypatch.setattr(distributed, "all_reduce", all_reduce)


def test_a_callers_group_that_refuses_cpu_tensors_is_used(group_without_cpu):
    with process_group(torch.device("meta")) as group:
        assert group.total(3) == 7
    with pytest.raises(InputError, match="cannot sum gradients on cpu"), process_group(torch.device("cpu")):
        pass


@pytest.mark.skipif(not (torch.cuda.is_available() and distributed.is_nccl_available()), reason="no GPU")
def test_counts_are_summed_in_a_callers_own_nccl_group(tmp_path, monkeypatch):
    """The group has one process, since nccl wants a GPU for each. A ProcessGroup still sends its counts through it."""
    monkeypatch.setenv("NCCL_SOCKET_IFNAME", "lo")
    distributed.init_process_group("nccl", f"file://{tmp_path}/meeting", rank=0, world_size=1)
    try:
        assert ProcessGroup(torch.device("cuda", 0), size=2).total(3) == 3
    finally:
        distributed.destroy_process_group()
