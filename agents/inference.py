"""A run folder or a checkpoint as a method."""

from pathlib import Path

import torch

from vnfgym.envs.making import make_env
from vnfgym.formats.files import blaming
from vnfgym.methods import Budget, Method, play
from vnfgym.problem import InputError, Instance, Solution

from .checkpoints import load_checkpoint
from .references import imported
from .runs import INDEX, checkpoint_path, read_run
from .settings import choose_device


def load_method(path: Path, allow_imports: bool) -> Method | None:
    """The policy at this path: a run's best checkpoint, or a single one. `None` if the path is of another kind."""
    if (path / INDEX).is_file() or path.name == INDEX:
        folder = path if path.is_dir() else path.parent
        path = checkpoint_path(folder, read_run(folder).best.steps)
    elif path.suffix not in (".safetensors", ".json"):
        return None
    checkpoint = load_checkpoint(path)
    description = checkpoint.description
    with blaming(path.with_suffix(".json")):
        # Nothing is learned here, so the reward is not needed, nor its function imported.
        options = imported({**description.env_options, "reward": "dense"}, allow_imports)

    def policy(instance: Instance, budget: Budget, *, device: str = "cpu") -> Solution:
        """One episode, with the best allowed action at each step."""
        network = checkpoint.network.to(choose_device(device))
        with blaming(path.with_suffix(".json")):
            env = make_env(description.architecture.env, instance, options)
            if {group: tuple(names) for group, names in env.columns.items()} != description.architecture.columns:
                raise InputError("architecture.columns: these are not the columns that its env_options give")
        threads = torch.get_num_threads()
        torch.set_num_threads(budget.threads or 1)  # one small graph gains nothing from more
        try:
            return play(env, instance, lambda observation: network.best_actions([observation])[0], budget)
        finally:
            torch.set_num_threads(threads)

    return policy
