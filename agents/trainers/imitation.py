"""Imitation learning by behaviour cloning. It is `trainer = "imitation"`.

A *teacher*, which is any method, first solves `settings.lessons` instances. Each solution becomes a demonstration: some
observations of an episode, each with the teacher's choice as its `target`. The network is then fitted to the targets in
random minibatches. A step of this trainer is one observation learned from.

The `context` has the run's settings, network and count of steps. Its `group` is the processes that train together.
"""

from collections.abc import Iterator

import numpy as np

from vnfgym.envs import concatenate_observations
from vnfgym.methods import resolve
from vnfgym.problem import InputError

from ..array_types import Observation
from ..environments import find_env
from .collecting import worker_count
from .context import TrainerContext
from .demonstration_buffer import DemonstrationBuffer, imitate
from .demonstration_cache import DemonstrationStore, Recorder


def train(context: TrainerContext) -> None:
    """Train the context's network until the run has taken all its steps."""
    settings = context.settings
    rng = np.random.default_rng(context.seed)
    buffer = _buffer(context)
    while context.steps < settings.steps:
        loss = imitate(context, buffer, rng)
        context.steps += settings.batch_size * context.group.size  # each process of the group had a minibatch
        context.on_progress(context.steps, {"train/loss": loss})  # logs, and validates when that is due


def _buffer(context: TrainerContext) -> DemonstrationBuffer:
    """Return the steps of all the demonstrations. Processes that train together each get a share."""
    # A demonstration is empty if the teacher found no solution, or if no step of its episode had a choice of actions.
    demonstrations = [demonstration for demonstration in _demonstrations(context) if demonstration]
    # If any process has nothing to learn from, all must stop, or the others would wait for its gradients.
    processes_without_data = context.group.total(0 if demonstrations else 1)  # a sum over all processes
    if processes_without_data:
        raise InputError(
            f"teacher: {context.settings.teacher} gave no solution with a choice in it; allow more time or lessons"
        )
    steps = concatenate_observations(demonstrations)  # with one padding
    demonstrations.clear()  # frees their memory before the buffer takes as much again
    buffer = DemonstrationBuffer(len(steps["target"]), context.network.device)
    buffer.add(steps)
    return buffer


def _demonstrations(context: TrainerContext) -> Iterator[Observation]:
    """Yield this process's share of the demonstrations, after making those that the run's folder lacks.

    A stored one need not be compared with the settings, because a run refuses to resume with other ones.
    """
    settings = context.settings
    # If `size` processes train together, the one with the index `rank` takes the numbers rank, rank + size, and so on.
    numbers = range(context.group.rank, settings.lessons, context.group.size)
    store = DemonstrationStore(context.folder / "lessons")
    missing = store.missing(numbers)
    if missing:
        context.on_message(f"{settings.teacher} is solving {len(missing):,} instances to learn from")
        recorder = Recorder(
            env=find_env(settings.env, context.env_options, context.allow_imports),
            env_options=context.env_options,
            source=context.source,
            teacher=resolve(settings.teacher, {}, context.allow_imports),
            teacher_seconds=settings.teacher_seconds,
            seed=settings.seed,
        )
        # A user's own teacher or sampler may hold what cannot be sent to a process, so it stays here unless told.
        are_named = isinstance(settings.teacher, str) and isinstance(settings.instances, str)
        workers = worker_count(context) if are_named else settings.workers or 0
        list(store.record(recorder, missing, workers=workers, scheduler=settings.scheduler))
    for number in numbers:
        yield store.read(number)
