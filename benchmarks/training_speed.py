"""Compare the speed of vnfgym's PPO training with that of a stock set-up of the same network and settings.

    python benchmarks/training_speed.py [compile]

The stock set-up has Stable-Baselines3's `DummyVecEnv` and rollout buffer, and builds each batch of graphs with
`Batch.from_data_list`. The script gets it by patching those parts into the trainer. With `compile`, it also times the
training with the policy's head under `torch.compile`.
"""

import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple
from unittest.mock import patch

import gymnasium as gym
import torch
from stable_baselines3.common.vec_env import DummyVecEnv
from torch_geometric.data import Batch, Data

# These are imported by name, because a type checker knows the package only by its source folder, `agents`.
agents = import_module("vnfgym.agents")
sb3 = import_module("vnfgym.agents.sb3")
encoder = import_module("vnfgym.agents.networks.encoder")
heads = import_module("vnfgym.agents.networks.heads")
ppo = import_module("vnfgym.agents.trainers.ppo")

STOCK_STEPS = 24_576  # the stock set-up is slower, so it is timed on fewer steps
STEPS = 4 * STOCK_STEPS


class Seconds(NamedTuple):
    training: float  # without the validations
    environment: float  # the part of that spent in vnfgym's vector environment


def stock_batch(observation: Mapping[str, torch.Tensor]) -> Batch:
    """Turn a batch of padded observations into a batch of graphs in the usual way, with a `Data` object for each."""
    graphs = []
    for index in range(len(observation["nodes"])):
        num_nodes = int(observation["node_mask"][index].sum())
        num_arcs = int(observation["arc_mask"][index].sum())
        graph_features = {key: observation[key][index : index + 1] for key in ("demand", "functions", "function_mask")}
        graph = Data(
            x=observation["nodes"][index, :num_nodes],
            pools=observation["pools"][index, :num_nodes],
            edge_index=observation["edge_index"][index, :, :num_arcs].long(),
            edge_attr=observation["arcs"][index, :num_arcs],
            **graph_features,
        )
        graphs.append(graph)
    return Batch.from_data_list(graphs)


def stock_vector_env(env_id: str, count: int, threads: int, **options: Any) -> DummyVecEnv:
    """Return single environments that step one after another. The signature is that of `make_sb3_env`."""
    return DummyVecEnv([partial(gym.make, env_id, **options)] * count)


def timed_training(steps: int) -> Seconds:
    """Train with the default settings for this many steps, and return the time that it took."""
    seconds = {"training": 0.0, "environment": 0.0}

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = function(*arguments)
            seconds[part] += time.perf_counter() - started
            return result

        return wrapper

    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(ppo, "train", timed("training", ppo.train)),
        patch.object(sb3._Adapter, "step_wait", timed("environment", sb3._Adapter.step_wait)),
        patch.object(sb3._Adapter, "reset", timed("environment", sb3._Adapter.reset)),
        patch.object(ppo._ProgressCallback, "_on_training_end"),  # skips the last validation
    ):
        agents.train(folder, steps=steps, validate_every=10**9, validation="cost/pdh-small", progress=False)
    return Seconds(**seconds)


def main() -> None:
    timed_training(1)  # to warm up
    ours = timed_training(STEPS)
    print(f"the environment's share: {ours.environment / ours.training:.0%}")

    with (
        patch.object(ppo, "make_sb3_env", stock_vector_env),
        patch.object(ppo, "new_model", partial(ppo.new_model, rollout_buffer_class=None)),
        patch.object(encoder, "to_batch", stock_batch),
    ):
        stock = timed_training(STOCK_STEPS)
    speed_up = (STEPS / ours.training) / (STOCK_STEPS / stock.training)
    print(f"steps a second over the stock set-up's: {speed_up:.1f}")

    if "compile" in sys.argv:
        # Only the head is compiled: torch.compile cannot trace the building of a `Batch`, and on the CPU it fails on
        # the encoder's message passing.
        with patch.object(heads.RouteHead, "forward", torch.compile(heads.RouteHead.forward, dynamic=True)):
            compiling = timed_training(1)
            compiled = timed_training(STEPS)
        print(
            f"with torch.compile: {ours.training / compiled.training:.2f} times as fast, "
            f"after {compiling.training / ours.training:.1f} of that time to compile"
        )


if __name__ == "__main__":
    main()
