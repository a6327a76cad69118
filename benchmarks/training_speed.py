"""`vnfgym train` against a stock set-up of the same network and settings. With `compile`, also under torch.compile."""

import sys
import tempfile
import time
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import Any
from unittest.mock import patch

import gymnasium as gym
import torch
from stable_baselines3.common.vec_env import DummyVecEnv
from torch_geometric.data import Batch, Data

PARTS = ("", ".sb3", ".networks.encoder", ".networks.heads", ".trainers.ppo")
agents, sb3, encoder, heads, ppo = (import_module(f"vnfgym.agents{part}") for part in PARTS)

STEPS = 24_576


def graph_by_graph(seen: Mapping[str, torch.Tensor]) -> Batch:
    graphs = []
    for index in range(len(seen["nodes"])):
        nodes, arcs = int(seen["node_mask"][index].sum()), int(seen["arc_mask"][index].sum())
        by_graph = {name: seen[name][index : index + 1] for name in ("demand", "functions", "function_mask")}
        by_node = {"x": seen["nodes"][index, :nodes], "pools": seen["pools"][index, :nodes]}
        by_arc = {"edge_index": seen["edge_index"][index, :, :arcs].long(), "edge_attr": seen["arcs"][index, :arcs]}
        graphs.append(Data(**by_node, **by_arc, **by_graph))
    return Batch.from_data_list(graphs)


def singles(env_id: str, count: int, threads: int, **options: Any) -> DummyVecEnv:
    return DummyVecEnv([partial(gym.make, env_id, **options)] * count)


def timed_training(steps: int = STEPS) -> tuple[float, float]:
    """The seconds of training, validations aside, and those of them in the native environment."""
    spent = {"training": 0.0, "environment": 0.0}

    def timing(part: str, function: Any) -> Any:
        def timed(*arguments: Any) -> Any:
            started, result = time.perf_counter(), function(*arguments)
            spent[part] += time.perf_counter() - started
            return result

        return timed

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(ppo, "train", timing("training", ppo.train)),
        patch.object(sb3._Adapter, "step_wait", timing("environment", sb3._Adapter.step_wait)),
        patch.object(sb3._Adapter, "reset", timing("environment", sb3._Adapter.reset)),
        patch.object(ppo._Reporter, "_on_training_end"),
    ):
        agents.train(folder, steps=steps, validate_every=10**9, validation="cost/pdh-small", progress=False)
    return spent["training"], spent["environment"]


if __name__ == "__main__":
    timed_training(1)
    ours, environment = timed_training(4 * STEPS)
    print(f"the environment's share: {environment / ours:.0%}")
    with (
        patch.object(ppo, "make_sb3_env", singles),
        patch.object(ppo, "new_model", partial(ppo.new_model, rollout_buffer_class=None)),
        patch.object(encoder, "to_batch", graph_by_graph),
    ):
        print(f"steps a second over the stock set-up's: {4 * timed_training()[0] / ours:.1f}")
    if "compile" in sys.argv:  # it cannot follow the making of a Batch, and its CPU back end fails on the messages
        with patch.object(heads.RouteHead, "forward", torch.compile(heads.RouteHead.forward, dynamic=True)):
            first, later = timed_training(1)[0], timed_training(4 * STEPS)[0]
        print(f"with torch.compile: {ours / later:.2f} times as fast, after {first / ours:.1f} of that time to compile")
