"""Stable-Baselines3 as it comes, with no wrapper and no policy of ours."""

from functools import partial

import gymnasium as gym
import networkx as nx
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import SubprocVecEnv

import vnfgym
from instances import line
from playing import ENVS, PRICE, SITE
from vnfgym import Demand, Function, Instance, Link, Node, Objective

BRIEF = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


def learns(model):
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    after = torch.nn.utils.parameters_to_vector(model.learn(64).policy.parameters())
    return bool(after.isfinite().all()) and not torch.equal(before, after)


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("algorithm", [MaskablePPO, PPO])
@pytest.mark.parametrize("env_id", ENVS)
def test_it_trains(env_id, algorithm):
    assert learns(algorithm("MultiInputPolicy", gym.make(env_id, instances="cost-train"), **BRIEF))


@pytest.mark.parametrize("env_id", [*ENVS, SITE])
def test_it_trains_on_200_nodes_with_torchs_validation_on(env_id):
    graph = nx.connected_watts_strogatz_graph(200, 4, 0.2, seed=0)
    demands = [Demand(f"d{index}", index, 199 - index, 1, ["F", "F"]) for index in range(10)]
    instance = Instance(
        nodes=list(graph), links=[Link(*ends) for ends in graph.edges], functions=[Function("F")], demands=demands
    )
    env = gym.make(env_id, instances=instance)
    torch.distributions.Distribution.set_default_validate_args(True)
    assert env.action_space.n <= 204
    assert learns(MaskablePPO("MultiInputPolicy", env, **BRIEF))


def test_it_sets_prices_on_a_native_batch():
    assert learns(PPO("MultiInputPolicy", vnfgym.agents.make_sb3_env(PRICE, 2, instances="cost/pdh-small"), **BRIEF))


def test_it_trains_in_spawned_processes():
    envs = SubprocVecEnv([partial(gym.make, f"vnfgym:{ENVS[2]}", instances="cost/pdh-0")] * 2, start_method="spawn")
    try:
        assert learns(MaskablePPO("MultiInputPolicy", envs, **BRIEF))
    finally:
        envs.close()


def test_a_stock_agent_learns_the_cheap_site_and_enters_evaluate():
    nodes = [Node(name, activation_cost=1 if name == "D" else 20) for name in "ABCDE"]
    instance = line(nodes, objective=Objective(activation=1))
    source = [instance, line("ABCDEF")]
    model = MaskablePPO("MultiInputPolicy", gym.make(ENVS[1], instances=source), **BRIEF, learning_rate=3e-3).learn(640)

    def agent(observation):
        return model.predict(observation, action_masks=observation["action_mask"], deterministic=True)[0]

    results = vnfgym.evaluate(instance, [vnfgym.as_method(agent, ENVS[1], instances=source)])
    assert results[["method", "objective"]].to_numpy().tolist() == [["agent", 1]]
