"""The pretrained policies as methods. `pretrained/NAME.toml` made the weights `pretrained/NAME.safetensors`."""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.errors import InputError, unknown

from .checkpoints import Checkpoint, load_checkpoint
from .decoding import Decoding
from .inference import guided_search, run_policy, training_facts

FOLDER = Path(__file__).parent / "pretrained"
FAMILIES = ("cost", "consolidation", "bandwidth", "online")

_Choose = Callable[[Instance, str | None], Checkpoint]


def policy(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    decoding: Decoding = "greedy",
    samples: int | None = None,
    temperature: float = 1.0,
    device: str = "cpu",
) -> Solution:
    """A pretrained graph network that posts prices, at which the engine serves the demands in one pass."""
    checkpoint = _builder(instance, weights)
    options = checkpoint.description.env_options
    return run_policy(checkpoint, options, instance, budget, decoding, samples, temperature, device)


def policy_search(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    iterations: int | None = None,
    start: Any = "policy:samples=0",
    device: str = "cpu",
) -> Solution:
    """`search` from the solution of `policy`, with its moves leaned by a pretrained agent of Search-v0."""
    checkpoint = _guide(instance, weights)
    return guided_search(checkpoint, checkpoint.description.env_options, instance, budget, iterations, start, device)


def nearest_family(instance: Instance) -> str:
    """By its rules and its objective."""
    weights = instance.objective
    if instance.online:
        return "online"
    if not (weights.install or weights.activation):
        return "bandwidth"
    is_one_each = all(function.max_per_node == 1 for function in instance.functions)
    return "consolidation" if is_one_each else "cost"


def _builder(instance: Instance, weights: str | None) -> Checkpoint:
    return _pretrained(weights or nearest_family(instance), FAMILIES, "")


def _guide(instance: Instance, weights: str | None) -> Checkpoint:
    name = weights or ("consolidation" if nearest_family(instance) == "consolidation" else "cost")
    return _pretrained(name, FAMILIES[:2], "search-")


def _training(choose: _Choose, instances: Iterable[Instance], options: Mapping[str, Any]) -> dict[str, Any]:
    """What `evaluate` reports: the sum over the weights that these instances take."""
    try:
        chosen = [choose(instance, options.get("weights")) for instance in instances]
    except InputError:  # each of its runs will say so
        return {}
    used = {each.path: training_facts(each) for each in chosen}.values()
    totals = {name: sum(each[name] for each in used) for name in ("steps", "seconds")}
    return {**totals, "networks": {shape for each in used for shape in each["networks"]}}


vars(policy)["training"] = functools.partial(_training, _builder)
vars(policy_search)["training"] = functools.partial(_training, _guide)


@functools.cache
def _pretrained(name: str, known: tuple[str, ...], prefix: str) -> Checkpoint:
    if name not in known:
        raise InputError(f"weights: {unknown('pretrained policy', name, known)}")
    return load_checkpoint(FOLDER / f"{prefix}{name}.json")
