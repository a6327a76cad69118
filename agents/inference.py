"""A run folder or a checkpoint as a method."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch

from vnfgym.engine.local_search.guides import MovePriors
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.envs.search.episode import Episode
from vnfgym.envs.search.observing import SearchObserver
from vnfgym.envs.sizes import padded_sizes
from vnfgym.formats.files import blaming
from vnfgym.methods import Budget, Method, resolve
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import Count, Positive, checked

from .checkpoints import Checkpoint, load_checkpoint
from .decoding import Decoding, decode
from .environments import SEARCH, rollout_env_for
from .networks.heads import PRICES
from .references import imported
from .runs import INDEX, Validation, checkpoint_path, read_run
from .settings import choose_device

_RETRIES, _SAMPLES = 64, 256  # after a greedy pass that fails; and with neither a count nor a time limit


def load_method(path: Path, allow_imports: bool) -> Method | None:
    """The policy at this path: a run's best checkpoint, or a single one. `None` if the path is of another kind."""
    if (found := find_checkpoint(path)) is None:
        return None
    checkpoint = load_checkpoint(found[0], allow_imports)
    with blaming(checkpoint.path):
        # Nothing is learned here, so the reward is not needed, nor its function imported.
        options = {
            name: "dense" if name == "reward" else value for name, value in checkpoint.description.env_options.items()
        }
        options = imported(options, allow_imports)

    method = (_steering if checkpoint.description.architecture.env == SEARCH else _playing)(checkpoint, options)
    vars(method)["training"] = training_facts(checkpoint, found[1])
    return method


def _playing(checkpoint: Checkpoint, options: dict[str, Any]) -> Method:
    def policy(
        instance: Instance,
        budget: Budget,
        *,
        decoding: Decoding = "greedy",
        samples: int | None = None,
        temperature: float = 1.0,
        device: str = "cpu",
    ) -> Solution:
        """A trained policy."""
        return run_policy(checkpoint, options, instance, budget, decoding, samples, temperature, device)

    return policy


def _steering(checkpoint: Checkpoint, options: dict[str, Any]) -> Method:
    def policy(
        instance: Instance,
        budget: Budget,
        *,
        decoding: Decoding | Literal["search"] = "search",
        iterations: int | None = None,
        start: Any = None,
        samples: int | None = None,
        temperature: float = 1.0,
        device: str = "cpu",
    ) -> Solution:
        """A trained policy of Search-v0: as the guide of `search`, or on its own."""
        if decoding == "search":
            return guided_search(checkpoint, options, instance, budget, iterations, start, device)
        return run_policy(checkpoint, options, instance, budget, decoding, samples, temperature, device)

    return policy


def guided_search(
    checkpoint: Checkpoint,
    options: dict[str, Any],
    instance: Instance,
    budget: Budget,
    iterations: int | None,
    start: Any,
    device: str,
) -> Solution:
    network = checkpoint.network.to(choose_device(device))
    observer = SearchObserver(padded_sizes([instance]), options["steps"], options["features"])

    @torch.inference_mode()
    def guide(walk: LocalSearch) -> MovePriors:
        nodes, functions = walk.open.shape
        logits = network(observer.observe(Episode.around(walk)))[0].logits[0].double().cpu().numpy()
        close, opening = logits[: 2 * nodes * (max(1, functions) + 1)].reshape(2, nodes, -1)[..., : functions + 1]
        return MovePriors(*(np.exp(np.maximum(-50, part - part.max(axis=0))) for part in (close, opening)))

    with torch_threads(1):
        found: Solution = resolve("search", {}).function(
            instance, budget, iterations=iterations, start=start, guide=guide
        )
    return found


def find_checkpoint(path: Path) -> tuple[Path, Sequence[Validation]] | None:
    """With the history of its run, if the path is one."""
    if (path / INDEX).is_file() or path.name == INDEX:
        folder = path if path.is_dir() else path.parent
        run = read_run(folder)
        return checkpoint_path(folder, run.best.steps), run.history
    return (path, ()) if path.suffix in (".safetensors", ".json") else None


def training_facts(checkpoint: Checkpoint, history: Sequence[Validation] = ()) -> dict[str, Any]:
    """What `evaluate` reports. A run costs all its training and that of its `start`, whichever checkpoint was best."""
    own = checkpoint.description
    spent, costed = history[-1] if history else own, [point for point in history if point.cost is not None]
    return {
        "steps": own.start_steps + spent.steps,
        "seconds": own.start_seconds + spent.seconds,
        "curve": [[point.steps for point in costed], [point.cost for point in costed]] if costed else None,
        "networks": own.networks,
    }


def run_policy(
    checkpoint: Checkpoint,
    options: dict[str, Any],
    instance: Instance,
    budget: Budget,
    decoding: Decoding,
    samples: int | None,
    temperature: float,
    device: str,
) -> Solution:
    decoding, samples = checked(Decoding, decoding, "decoding"), checked(Count | None, samples, "samples")
    architecture, temperature = checkpoint.description.architecture, checked(Positive, temperature, "temperature")
    if decoding == "refine" and architecture.env != PRICES:
        raise InputError(f'decoding: "refine" is for a policy that posts prices, and this one plays {architecture.env}')
    network = checkpoint.network.to(choose_device(device))
    with blaming(checkpoint.path):
        arena = rollout_env_for(architecture.env, options, budget.threads or 1)
        if {group: tuple(names) for group, names in arena.columns.items()} != architecture.columns:
            raise InputError("architecture.columns: these are not the columns that its env_options give")
    most = _RETRIES * (not instance.online) if decoding == "greedy" else inf if budget.time_limit else _SAMPLES
    with torch_threads(1):  # one small graph gains nothing from more
        return decode(network, arena, instance, budget, decoding, most if samples is None else samples, temperature)


@contextmanager
def torch_threads(count: int | None) -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(count or before)
    try:
        yield
    finally:
        torch.set_num_threads(before)
