"""Imitation learning by behaviour cloning. It is `trainer = "imitation"`.

A *teacher*, which is any method, first solves `settings.lessons` instances. Each solution becomes a demonstration: some
observations of an episode, each with the teacher's choice as its `target`. The network is then fitted to the targets in
random minibatches. A step of this trainer is one observation learned from.

The `context` has the run's settings, network and count of steps. Its `group` is the processes that train together.
"""

import numpy as np
from torch import Tensor

from vnfgym.envs import concatenate_observations
from vnfgym.problem import InputError

from ..array_types import Observation
from ..batching import as_tensors
from ..networks.network import GraphNetwork
from .context import TrainerContext
from .demonstration_cache import load_demonstrations


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    settings = context.settings
    rng = np.random.default_rng(context.seed)
    dataset = _dataset(context)  # a dictionary of arrays, each with a row for each observation
    while context.steps < settings.steps:
        rows = rng.integers(len(dataset["target"]), size=settings.batch_size)
        minibatch = {name: array[rows] for name, array in dataset.items()}
        loss = _imitation_loss(context.network, minibatch)
        context.update(loss)  # one step of the optimiser
        context.steps += settings.batch_size * context.group.size  # each process of the group had a minibatch
        context.on_progress(context.steps, {"train/loss": loss.detach()})  # logs, and validates when that is due


def _dataset(context: TrainerContext) -> Observation:
    """Return the demonstrations as one batch of observations. Processes that train together each get a share."""
    # `load_demonstrations` runs the teacher, unless an earlier start of this run has stored its demonstrations.
    # A demonstration is empty if the teacher found no solution, or if no step of its episode had a choice of actions.
    demonstrations = [demonstration for demonstration in load_demonstrations(context) if demonstration]
    # If any process has nothing to learn from, all must stop, or the others would wait for its gradients.
    processes_without_data = context.group.total(0 if demonstrations else 1)  # a sum over all processes
    if processes_without_data:
        raise InputError(
            f"teacher: {context.settings.teacher} gave no solution with a choice in it; allow more time or lessons"
        )
    return concatenate_observations(demonstrations)


def _imitation_loss(network: GraphNetwork, minibatch: Observation) -> Tensor:
    """Return the mean loss against the `target`: cross-entropy for discrete actions, and otherwise squared error."""
    tensors = as_tensors(minibatch, network.device)
    distribution, _ = network(tensors)  # the second result is the critic's value
    loss: Tensor = distribution.imitation_loss(tensors).mean()
    return loss
