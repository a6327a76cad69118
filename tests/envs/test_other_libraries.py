"""Libraries that keep `info` in arrays. A test is skipped without its library. `make test-libraries` runs all."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from instances import line
from vnfgym import Demand, Objective

IDS = ["vnfgym/Hop-v0", "vnfgym/Place-v0", "vnfgym/Route-v0", "vnfgym/Search-v0", "vnfgym/Site-v0"]
DEMANDS = [Demand(f"d{rate}", "A", "C", rate, ["F"]) for rate in (1, 2, 3)]
INSTANCE = line("ABC", DEMANDS, objective=Objective(install=1, rejection=5))

pytestmark = [pytest.mark.parametrize("env_id", IDS), pytest.mark.filterwarnings("ignore:Masked actions")]


def options(env_id):
    by_id = {"vnfgym/Search-v0": {"steps": 3, "rounds": 1}, "vnfgym/Site-v0": {"rounds": 1}}
    own = by_id.get(env_id, {"masked": "reject"})
    return {"instances": INSTANCE, "info": "numeric", **own}


def test_gymnasiums_torch_wrappers_play_whole_episodes(env_id):
    pytest.importorskip("array_api_compat")
    envs = gym.wrappers.vector.NumpyToTorch(gym.make_vec(env_id, 2, **options(env_id)))
    observations, completed = envs.reset(seed=0)[0], 0
    for _ in range(40):
        observations, _, terminated, _, infos = envs.step(observations["action_mask"].argmax(1))
        assert torch.equal(infos["complete"], terminated)
        completed += terminated.sum()
    assert completed >= 4

    env = gym.wrappers.NumpyToTorch(gym.make(env_id, **options(env_id)))
    observation, done = env.reset(seed=0)[0], False
    while not done:
        observation, _, done, _, info = env.step(observation["action_mask"].argmax())
    assert info["complete"]


class LinearNetwork(torch.nn.Module):
    def __init__(self, env):
        super().__init__()
        self.layer = torch.nn.Linear(np.prod(env.observation_space["nodes"].shape), env.action_space.n)

    def forward(self, obs, state=None, info=None):
        return self.layer(torch.as_tensor(obs.nodes).flatten(1)), state


def test_tianshous_trainer_learns(env_id):
    pytest.importorskip("tianshou")
    from tianshou.algorithm.modelfree.dqn import DQN, DiscreteQLearningPolicy
    from tianshou.algorithm.optim import AdamOptimizerFactory
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv
    from tianshou.trainer import OffPolicyTrainerParams

    env = gym.make(env_id, **options(env_id))
    network = LinearNetwork(env)
    before = network.layer.weight.detach().clone()
    policy = DiscreteQLearningPolicy(model=network, action_space=env.action_space, eps_training=0.5)
    algorithm = DQN(policy=policy, optim=AdamOptimizerFactory(lr=1e-2))
    envs = DummyVectorEnv([lambda: gym.make(env_id, **options(env_id))] * 2)
    collector = Collector(algorithm, envs, VectorReplayBuffer(200, 2), exploration_noise=True)
    settings = OffPolicyTrainerParams(
        training_collector=collector,
        max_epochs=1,
        epoch_num_steps=80,
        collection_step_num_env_steps=20,
        batch_size=8,
        show_progress=False,
        verbose=False,
    )
    algorithm.run_training(settings)
    assert collector.collect_episode >= 2
    assert collector.buffer.info.complete.sum() == collector.collect_episode
    assert not torch.equal(before, network.layer.weight)


def test_torchrl_rolls_out_a_batch_that_resets_in_the_same_step(env_id):
    pytest.importorskip("torchrl")
    from tensordict.nn import TensorDictModule
    from torchrl.envs import GymWrapper, check_env_specs

    batch = gym.make_vec(env_id, 2, autoreset_mode="SameStep", **options(env_id))
    envs = GymWrapper(batch, categorical_action_encoding=True)
    check_env_specs(envs)

    first_allowed = TensorDictModule(lambda mask: mask.long().argmax(-1), ["action_mask"], ["action"])
    results = envs.rollout(40, first_allowed, break_when_any_done=False)["next"]
    assert results["done"].sum() >= 4
    assert torch.equal(results["complete"], results["done"].squeeze(-1))
    assert results["reward"].sum() < 0
