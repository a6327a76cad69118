"""The trainers, on one process and on two."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import torch
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from torch.func import functional_call
from torch_geometric.nn import GraphSAGE

import vnfgym
from exhaustive import solved_tiny
from instances import line, one_cheap_site
from playing import ENVS, make, same_observations
from vnfgym import InputError, Sampler, solve
from vnfgym.agents import make_sb3_env, sweep, train
from vnfgym.agents.checkpoints import load_checkpoint
from vnfgym.agents.networks.base import Architecture
from vnfgym.agents.networks.resource_network import ResourceNetwork
from vnfgym.agents.runs import read_run
from vnfgym.agents.trainers import ppo
from vnfgym.agents.trainers.demonstration_buffer import DemonstrationBuffer
from vnfgym.agents.trainers.demonstrations import demonstrate
from vnfgym.agents.trainers.ppo import GraphBuffer
from vnfgym.agents.trainers.reinforce import advantages
from vnfgym.catalogue import online_stream
from vnfgym.envs import env_maker, make_rollout_env

LINES = Sampler(one_cheap_site, nodes=6, arcs=10, functions=1, chain=1)
BRIEF = {"instances": "cost/pdh-small", "steps": 40, "envs": 4, "copies": 4, "rollout": 8, "batch_size": 16}
BRIEF |= {"lessons": 2, "teacher": "greedy", "threads": 1, "workers": 0, "progress": False}


def last(run):
    return load_checkpoint(run / "checkpoints" / f"step-{read_run(run).history[-1].steps}.json", allow_imports=True)


def costs_on_longer_lines(method, **options):
    rng = np.random.default_rng(5)
    return [solve(one_cheap_site(rng, most=9), method, **options).objective for _ in range(10)]


@pytest.mark.parametrize("env_id", ENVS)
def test_imitation_learns_what_its_teacher_does(env_id, tmp_path):
    options = {
        "trainer": "imitation",
        "teacher": "greedy",
        "lessons": 40,
        "steps": 2500,
        "batch_size": 32,
        "learning_rate": 0.01,
    }
    train(tmp_path, env=env_id, instances=LINES, threads=1, workers=0, progress=False, **options)
    assert costs_on_longer_lines(tmp_path) == [1] * 10


def test_rollouts_learn_with_no_teacher_and_no_critic(tmp_path):
    options = {"trainer": "rollouts", "env": "Place-v0", "steps": 1500, "envs": 24, "copies": 8, "learning_rate": 0.01}
    train(tmp_path, instances=LINES, threads=1, workers=0, progress=False, **options)
    assert (
        costs_on_longer_lines(tmp_path) == [1] * 10 != costs_on_longer_lines(tmp_path / "checkpoints" / "step-0.json")
    )


@pytest.mark.parametrize("env", ["Site-v0", "Place-v0"])
def test_self_improvement_learns_from_its_own_best_samples(env, tmp_path):
    options = {"trainer": "self-improvement", "steps": 2000, "envs": 16, "batch_size": 16, "epochs": 8}
    train(tmp_path, env=env, instances=LINES, threads=1, workers=0, progress=False, **options)
    untrained = tmp_path / "checkpoints" / "step-0.json"
    assert costs_on_longer_lines(tmp_path) == [1] * 10 != costs_on_longer_lines(untrained)


def test_collecting_in_a_worker_gives_the_same_weights_as_in_the_learner(tmp_path):
    options = {**BRIEF, "trainer": "self-improvement", "env": "Site-v0", "env_options": {"rounds": 2}}
    alone, beside = (last(train(tmp_path / str(count), **{**options, "workers": count})) for count in (0, 1))
    assert alone.optimiser_state[0]["step"] > 0
    torch.testing.assert_close(alone.network.state_dict(), beside.network.state_dict(), rtol=0, atol=0)


def test_the_demonstration_buffer_keeps_the_latest_steps_and_finds_their_real_rows():
    buffer = DemonstrationBuffer(3, torch.device("cpu"))
    for sizes in ([1, 2], [3, 4]):
        mask = np.arange(4) < np.array(sizes)[:, None]
        buffer.add({"target": np.array(sizes), "node_mask": mask, "arc_mask": ~mask, "step": np.zeros(2)})
    minibatch = buffer.minibatch(30, np.random.default_rng(0))
    assert set(minibatch["target"].tolist()) == {2, 3, 4}
    assert torch.bincount(minibatch["node_row"] // 4).tolist() == minibatch["target"].tolist()


def test_a_population_in_one_call_acts_as_its_networks_do_one_by_one():
    env = make_rollout_env("Price-v0", {})
    architecture = Architecture("vnfgym/Price-v0", env.columns, hidden=4, layers=1, encoder="resources")
    network, seen = ResourceNetwork(architecture), env.begin([vnfgym.load("online/polska-small")], 3, 0)
    population = {name: torch.randn(3, *weights.shape) for name, weights in network.named_parameters()}
    together = functional_call(network, population, (seen,))[0].mean
    for copy in range(3):
        alone = functional_call(network, {name: weights[copy] for name, weights in population.items()}, (seen,))[0].mean
        torch.testing.assert_close(together[copy], alone[copy], rtol=1e-4, atol=1e-3)
    assert not torch.allclose(together[0], together[1])


@pytest.mark.parametrize("env", ["Route-v0", "Price-v0"])
def test_the_ppo_update_gives_the_weights_of_stable_baselines3s_own(env, tmp_path, monkeypatch):
    """In Price-v0 this learning rate also makes an update stop early."""
    options = {**BRIEF, "env": env, "steps": 32, "learning_rate": 0.3 if env == "Price-v0" else 0.01}
    ours = last(train(tmp_path / "ours", **options))
    monkeypatch.delattr(ppo._OwnUpdate, "train")
    theirs = last(train(tmp_path / "theirs", **options))
    assert ours.optimiser_state[0]["step"] == theirs.optimiser_state[0]["step"]
    assert (ours.optimiser_state[0]["step"] < 6) == (env == "Price-v0")
    torch.testing.assert_close(ours.network.state_dict(), theirs.network.state_dict(), rtol=1e-3, atol=1e-4)


def host_on_the_last_node(change):
    return 1.0 * (change.state.active[:, -1] & change.done)


@pytest.mark.parametrize("trainer", ["ppo", "rollouts", "imitation", "evolution-strategies"])
def test_each_trainer_moves_the_prices_of_price_v0_towards_what_pays(trainer, tmp_path):
    """All nodes cost the same, and at the base prices the first one hosts the function."""
    instance = line([vnfgym.Node(name, activation_cost=10) for name in "ABC"])
    options = {**BRIEF, "instances": instance, "steps": 512, "validate_every": 512, "envs": 16, "rollout": 4}
    options |= {
        "env_options": {"reward": host_on_the_last_node, "trials": 0, "rehearse": 0},
        "teacher": "search:sites=C",
    }
    train(tmp_path, env="Price-v0", trainer=trainer, teacher_seconds=0.05, **options)
    first, last = (tmp_path / "checkpoints" / f"step-{steps}.json" for steps in (0, 512))
    stages = [vnfgym.solve(instance, each, allow_imports=True).routes["d"].stages for each in (first, last)]
    assert stages[0] != stages[1] == (2,)


def test_advantages_by_hand():
    rewards = np.array([[1.0, 3, 5, 5], [0, 2, 7, 7]])
    assert advantages(rewards, 2, 1).tolist() == [pytest.approx([-1, 1, 0, 0])] * 2
    assert advantages(rewards, 2, 0.5)[:, 1] == pytest.approx(np.array([1.5, 1]) / np.sqrt((1.5**2 + 1) / 2))


def test_a_demonstration_in_hop_replays_an_exact_solution_to_its_end():
    """Every step with a choice must have a target, or the teacher has lost its way."""
    replayed = 0
    for seed in range(100):
        instance, optimum, solutions = solved_tiny(seed)
        if solutions and all(demand.order == "total" for demand in instance.demands):
            made = demonstrate(env_maker(ENVS[0]), {}, [instance], instance, solutions[0], seed=0)
            env, targets = make(ENVS[0], instance), made.get("target", [])
            observation, is_over = env.reset(seed=0)[0], False
            while not is_over:
                rows = [
                    row
                    for row in range(len(targets))
                    if same_observations([observation], [{k: made[k][row] for k in observation}])
                ]
                assert rows or observation["action_mask"].sum() == 1 or len(targets) == 32
                observation, _, is_over, _, info = env.step(
                    (targets[rows[0]] if rows else observation["action_mask"]).argmax()
                )
                is_over |= not rows and len(targets) == 32
            if "solution" in info:
                assert info["solution"].objective == pytest.approx(optimum), seed
                replayed += 1
    assert replayed > 3


@pytest.mark.parametrize(
    ("env_id", "group", "feature"), [("vnfgym/Place-v0", "chain", "done"), ("vnfgym/Search-v0", "pools", "spare")]
)
def test_a_demonstration_has_the_same_targets_whatever_features_the_learner_sees(env_id, group, feature):
    """These two experts read features that the learner may have left out."""
    instance = vnfgym.load("cost/pdh-small")
    solution = vnfgym.solve(instance, "greedy")
    options = {"steps": 4, "rounds": 1} if group == "pools" else {}
    full, narrow = (
        demonstrate(env_maker(env_id), {**options, "features": features}, [instance], instance, solution, seed=0)
        for features in (None, {group: [feature]})
    )
    column = make(env_id, instance).columns[group].index(feature)
    assert same_observations([narrow], [{**full, group: full[group][..., [column]]}])


@pytest.mark.parametrize(
    ("env", "trainer"),
    [
        *((env, "ppo") for env in ("Search-v0", "Site-v0", "Price-v0")),
        *(
            (env, trainer)
            for env in ("Search-v0", "Site-v0", "Price-v0", "prices")
            for trainer in ("rollouts", "imitation")
        ),
    ],
)
def test_the_other_heads_train_resume_and_solve(env, trainer, tmp_path):
    options = {"env_options": {"steps": 3, "rounds": 1}} if env == "Search-v0" else {"mixed_precision": True}
    before = last(train(tmp_path, env=env, trainer=trainer, **BRIEF, **options))
    after = last(train(tmp_path, resume=True, steps=before.description.steps + 1, progress=False))
    assert after.description.steps > before.description.steps >= 40
    assert after.optimiser_state[0]["step"] > before.optimiser_state[0]["step"] > 0
    for decoding in ({"iterations": 3}, {"decoding": "greedy"}) if env == "Search-v0" else ({},):
        assert solve("cost/polska-small", tmp_path, **decoding).objective


def test_ppo_goes_on_from_imitation(tmp_path):
    taught = train(tmp_path / "taught", trainer="imitation", **BRIEF)
    best = load_checkpoint(taught / "checkpoints" / f"step-{read_run(taught).best.steps}.json")
    first = load_checkpoint(train(tmp_path / "tuned", start=taught, **BRIEF) / "checkpoints" / "step-0.json")
    torch.testing.assert_close(first.network.state_dict(), best.network.state_dict())
    with pytest.raises(InputError, match=r"architecture\.hidden: it is 32 here, and the run has 8"):
        train(tmp_path / "other", start=taught, hidden=8, **BRIEF)


def test_a_run_owns_the_cost_and_the_networks_of_its_start_even_when_resumed(tmp_path):
    brief = {"trainer": "rollouts", "envs": 2, "copies": 2, "progress": False}
    first = train(tmp_path / "first", instances="cost/pdh-small", steps=10, **brief)
    second = train(tmp_path / "second", instances=line(), start=first, steps=2, **brief)
    train(second, instances=line(), resume=True, steps=4, progress=False)
    with pytest.warns(UserWarning, match="trained on the network of cost/pdh-small"):
        [seconds] = vnfgym.evaluate("cost/pdh-small", second)["training_seconds"]
    assert seconds == pytest.approx(sum(read_run(run).history[-1].seconds for run in (first, second)))


def sage(hidden, arcs, layers):
    return GraphSAGE(hidden, hidden, layers)


def test_a_users_encoder_trains_and_reloads_only_if_allowed(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "my_encoders", sys.modules[__name__])
    monkeypatch.setattr(sage, "__module__", "my_encoders")
    train(tmp_path, encoder=sage, **BRIEF)
    with pytest.raises(InputError, match='"my_encoders:sage" is a function to import'):
        solve(line(), tmp_path)
    assert solve(line(), tmp_path, allow_imports=True).objective is not None
    assert isinstance(last(tmp_path).network.encoder.processor, GraphSAGE)


def test_a_sweep_makes_a_run_for_each_combination(tmp_path):
    runs = sweep(tmp_path, grid={"seed": [0, 1], "encoder": ["mlp"]}, trainer="rollouts", **BRIEF)
    assert [(run.name, read_run(run).settings["seed"]) for run in runs] == [
        (f"seed-{n}+encoder-mlp", n) for n in (0, 1)
    ]


def test_the_sb3_adapter_gives_what_dummy_vec_env_does():
    options, seen = {"instances": ["cost/pdh-small", online_stream("polska", load=25)], "horizon": 4}, []
    for envs in (DummyVecEnv([lambda: Monitor(make(ENVS[2], **options))] * 3), make_sb3_env("Route-v0", 3, **options)):
        envs.seed(0)
        observations, rest = [envs.reset()], []
        for _ in range(20):
            observation, rewards, dones, infos = envs.step(np.stack(envs.env_method("action_masks")).argmax(axis=1))
            finals = [info.pop("terminal_observation") for info in infos if "terminal_observation" in info]
            observations += [*finals, observation]
            assert all(info["episode"].pop("t") > 0 for info, done in zip(infos, dones, strict=True) if done)
            rest.append((rewards.tolist(), dones.tolist(), infos, list(envs.reset_infos)))
        seen.append((observations, rest))
    assert same_observations(seen[0][0], seen[1][0])
    assert seen[0][1] == seen[1][1]
    assert {info["TimeLimit.truncated"] for step in seen[1][1] for info in step[2] if "complete" in info} == {
        True,
        False,
    }


def test_the_buffer_keeps_a_graph_once_and_gives_back_each_steps_own():
    envs = make_sb3_env("Route-v0", 2, instances=vnfgym.suite("cost-small"))
    buffer, seen = GraphBuffer(12, envs.observation_space, envs.action_space, "cpu", n_envs=2), []
    observation, starts = envs.reset(), np.ones(2, bool)
    for step in range(12):
        seen += [{name: array[slot] for name, array in observation.items()} for slot in range(2)]
        buffer.add(observation, np.zeros(2), np.zeros(2), starts, 2 * step + torch.arange(2.0), torch.zeros(2))
        observation, _, starts, _ = envs.step(observation["action_mask"].argmax(axis=1))
    [batch] = buffer.get()
    stored = [
        {name: array[row] for name, array in batch.observations.items()} for row in batch.old_values.flatten().argsort()
    ]
    assert same_observations(seen, stored)
    assert len(buffer._graphs["edge_index"]) == 6


def command(folder, trainer, steps):
    settings = {**BRIEF, "steps": steps, "validate_every": 40, "trainer": trainer, "device": "cpu"}
    del settings["progress"]
    return ["-m", "vnfgym", "train", "-o", str(folder), *(f"--set={key}={value}" for key, value in settings.items())]


def test_a_killed_run_resumes_from_its_last_checkpoint(tmp_path):
    with subprocess.Popen(
        [sys.executable, *command(tmp_path, "rollouts", 10**9)], stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (tmp_path / "checkpoints" / "step-80.json").exists():
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    before = last(tmp_path)
    after = last(train(tmp_path, resume=True, steps=before.description.steps + 20, progress=False))
    assert before.description.steps >= 40
    assert after.optimiser_state[0]["step"] == before.optimiser_state[0]["step"] + 1 == after.description.steps / 20


TWO_TRAINERS = """
import sys, torch
from pathlib import Path
from vnfgym.agents import train
from vnfgym.agents.trainers.context import TrainerContext

update = TrainerContext.update

def noted(run, loss):
    update(run, loss)
    torch.save((loss.item(), run.network.state_dict()), f"{run.settings.trainer}-{run.group.rank}.pt")

TrainerContext.update = noted
torch.distributed.init_process_group("gloo", f"file://{Path.cwd()}/meeting", rank=int(sys.argv[1]), world_size=2)
for trainer in ("rollouts", "imitation", "self-improvement"):
    train(trainer, trainer=trainer, device="cpu", **%r)
"""


def test_two_gloo_processes_see_other_data_and_keep_the_same_weights(tmp_path):
    """They meet through a file: torchrun's own store would listen on every interface."""
    settings = {**BRIEF, "steps": 80, "instances": "cost-small", "validation": "cost/pdh-small"}
    (tmp_path / "two.py").write_text(TWO_TRAINERS % settings)
    variables = {**os.environ, "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    processes = [subprocess.Popen([sys.executable, "two.py", rank], cwd=tmp_path, env=variables) for rank in "01"]
    assert [process.wait(200) for process in processes] == [0, 0]
    for trainer in ("rollouts", "imitation", "self-improvement"):
        (one, weights), (other, same) = (torch.load(tmp_path / f"{trainer}-{rank}.pt") for rank in (0, 1))
        assert one != other
        torch.testing.assert_close(weights, same, rtol=0, atol=0)
        torch.testing.assert_close(weights, last(tmp_path / trainer).network.state_dict())
    assert last(tmp_path / "rollouts").optimiser_state[0]["step"] == 2  # 20 steps on each make an update


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
@pytest.mark.parametrize("mixed_precision", [False, True])
@pytest.mark.parametrize("trainer", ["ppo", "rollouts", "imitation", "self-improvement", "evolution-strategies"])
def test_it_trains_and_samples_on_a_gpu(trainer, mixed_precision, tmp_path):
    run = train(tmp_path, trainer=trainer, device="cuda", mixed_precision=mixed_precision, **BRIEF)
    assert solve(line(), run, device="cuda", decoding="sample", samples=4).status == "feasible"
