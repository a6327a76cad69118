"""Collecting experience on all cores, while the learner learns from what was collected before.

A *round* has `envs // copies` tasks. In each, a *collector* draws an instance and plays it with a copy of the network
on the CPU. The tasks of the next round are handed out before the learner gets the results of this one, so the workers
and the learner are busy at the same time. The weights that play are therefore one round old. A task depends only on
those weights and on its seed, so a training gives the same result with any number of workers.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray

from vnfgym.envs import RolloutEnv
from vnfgym.evaluation.pool import WorkerPool
from vnfgym.problem import Instance
from vnfgym.workers import cores

from ..environments import PRICES, find_env, rollout_env_for
from ..instances import draw_instance
from .context import TrainerContext

Result = TypeVar("Result")


class Task(NamedTuple):
    weights: dict[str, NDArray[Any]]  # the network's `state_dict`
    seed: int


class Collector(ABC, Generic[Result]):
    """All that a task needs. Each worker process gets a copy."""

    def __init__(self, context: TrainerContext) -> None:
        self.settings = context.settings
        self.env_options = context.env_options
        self.source = context.source
        self.maker = find_env(context.settings.env, context.env_options, context.allow_imports)
        self.network = deepcopy(context.network).cpu().eval()
        self.network.mixed_precision = False  # Few CPUs are quicker in bfloat16.

    @cached_property
    def env(self) -> RolloutEnv:
        return rollout_env_for(self.maker or PRICES, self.env_options)

    def __call__(self, task: Task) -> Result:
        self.network.load_state_dict({name: torch.from_numpy(array) for name, array in task.weights.items()})
        instance = draw_instance(self.source, np.random.default_rng(task.seed))
        with torch.inference_mode():
            return self.collect(instance, task.seed)

    @abstractmethod
    def collect(self, instance: Instance, seed: int) -> Result:
        """Play the instance with `self.network`, and return what the learner needs."""


@contextmanager
def collecting(context: TrainerContext, collector: Collector[Result]) -> Iterator[Iterator[list[Result]]]:
    """Give an endless iterator over the results of each round. The workers end with the block."""
    tasks_per_round = max(1, context.settings.envs // context.settings.copies)
    rng = np.random.default_rng(context.seed)

    def next_tasks() -> list[Task]:
        weights = {name: tensor.cpu().numpy().copy() for name, tensor in context.network.state_dict().items()}
        return [Task(weights, seed) for seed in rng.integers(2**31, size=tasks_per_round).tolist()]

    def rounds(pool: WorkerPool[Task, Result]) -> Iterator[list[Result]]:
        running = [pool.submit(task) for task in next_tasks()]
        while True:
            following = [pool.submit(task) for task in next_tasks()]
            yield [future.result() for future in running]
            running = following

    # Two rounds are under way at most, so further workers would be idle.
    with WorkerPool(collector, min(worker_count(context), 2 * tasks_per_round)) as pool:
        yield rounds(pool)


def worker_count(context: TrainerContext) -> int:
    """Return the setting `workers`, or by default this process's share of the cores if that is more than one."""
    if context.settings.workers is not None:
        return context.settings.workers
    share = cores() // context.group.size
    return share if share > 1 else 0
