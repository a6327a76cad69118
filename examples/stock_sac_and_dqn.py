"""Train two algorithms of Stable-Baselines3, as they come, on requests that arrive over time. Then evaluate them.

    python examples/stock_sac_and_dqn.py [STEPS]

SAC sets prices in Price-v0, and DQN picks one of a few candidate routes in Route-v0. Both flatten the observation, so
each agent is tied to the network that it was trained on. They are tested on requests that they have not seen.
"""

import sys
from copy import deepcopy
from typing import Any

import gymnasium as gym
from stable_baselines3 import DQN, SAC
from stable_baselines3.common.base_class import BaseAlgorithm

import vnfgym


def as_method(model: BaseAlgorithm, env_id: str, options: dict[str, Any]) -> Any:
    return vnfgym.as_method(lambda observation: model.predict(observation, deterministic=True)[0], env_id, **options)


def main(steps: int = 10_000, test_requests: int = 2_000) -> Any:
    instances = vnfgym.catalogue.online_stream("polska", load=40)  # Every episode has new requests.
    # Few features keep the flattened observation short.
    few = {"nodes": ["is_source", "is_target"], "pools": ["allowed"], "demand": ["rate", "duration"]}
    settings: dict[str, Any] = {"buffer_size": steps, "batch_size": 64, "train_freq": 4, "gamma": 0.9, "seed": 0}
    settings |= {"learning_starts": steps // 10, "learning_rate": 1e-3, "policy_kwargs": {"net_arch": [64, 64]}}

    # SAC explores the whole box of actions, so a price may only halve or double.
    stay = ["used", "whole_stay"]
    features = {**few, "resources": stay, "arcs": stay}
    prices: dict[str, Any] = {"instances": instances, "max_ratio": 2, "features": features}
    sac = SAC("MultiInputPolicy", gym.make("vnfgym/Price-v0", **prices), **deepcopy(settings)).learn(steps)

    # DQN has no action mask, so a masked action must mean a rejection.
    routes: dict[str, Any] = {"instances": instances, "masked": "reject", "features": {**few, "arcs": ["load"]}}
    dqn = DQN("MultiInputPolicy", gym.make("vnfgym/Route-v0", **routes), **settings).learn(steps)

    methods = {
        "SAC": as_method(sac, "vnfgym/Price-v0", prices),
        "DQN": as_method(dqn, "vnfgym/Route-v0", routes),
        "random prices": "random:env=Price-v0,max_ratio=2",
        "random routes": "random:env=Route-v0",
        "congestion": "congestion",
    }
    return vnfgym.evaluate(instances.trace(test_requests, seed=0), methods)


if __name__ == "__main__":
    print(main(*map(int, sys.argv[1:]))[["method", "objective", "blocked", "blocked_rate"]])
