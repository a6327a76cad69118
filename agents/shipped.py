"""The methods `policy` and `policy-search`, which run the pretrained policies that ship with the package.

The catalogue's instances come in four families, and each family has weights of its own. An instance gets those of the
family that it is most like, unless the option `weights` names another. The checkpoints are in `pretrained/`, where
`NAME.toml` is the configuration that trained `NAME.safetensors`.
"""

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
SEARCH_FAMILIES = ("cost", "consolidation")  # those that also have weights for `policy-search`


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
    """A pretrained graph network that posts prices, at which the engine serves the demands in one pass.

    The network sets prices on the nodes and links a few times, and each demand takes its cheapest route at the prices
    of its turn. `docs/policies.md` describes the options.
    """
    checkpoint = _price_checkpoint(instance, weights)
    env_options = checkpoint.description.env_options
    return run_policy(checkpoint, env_options, instance, budget, decoding, samples, temperature, device)


def policy_search(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    iterations: int | None = None,
    start: Any = "policy:samples=0",
    device: str = "cpu",
) -> Solution:
    """`search` from the solution of `policy`, with its moves leaned by a pretrained agent of Search-v0.

    That is, the local search draws most of the sites to open, close or move by the agent's probabilities, and judges
    each move as usual. `iterations` and `start` are the options of `search`.
    """
    checkpoint = _search_checkpoint(instance, weights)
    return guided_search(checkpoint, checkpoint.description.env_options, instance, budget, iterations, start, device)


def nearest_family(instance: Instance) -> str:
    """Return the family whose rules and objective are most like the instance's."""
    if instance.online:
        return "online"
    if not (instance.objective.install or instance.objective.activation):
        return "bandwidth"
    if all(function.max_per_node == 1 for function in instance.functions):
        return "consolidation"
    return "cost"


def _price_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that `policy` uses on this instance."""
    family = weights or nearest_family(instance)
    return _load_pretrained(family, FAMILIES, file_prefix="")


def _search_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that guides `policy-search` on this instance."""
    family = nearest_family(instance)
    if family not in SEARCH_FAMILIES:
        family = "cost"
    return _load_pretrained(weights or family, SEARCH_FAMILIES, file_prefix="search-")


@functools.cache
def _load_pretrained(family: str, known_families: tuple[str, ...], file_prefix: str) -> Checkpoint:
    if family not in known_families:
        raise InputError(f"weights: {unknown('pretrained policy', family, known_families)}")
    return load_checkpoint(FOLDER / f"{file_prefix}{family}.json")


def _total_training(
    checkpoint_for: Callable[[Instance, str | None], Checkpoint],
    instances: Iterable[Instance],
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the steps, seconds and topologies of the training of all checkpoints that these instances use."""
    try:
        checkpoints = [checkpoint_for(instance, options.get("weights")) for instance in instances]
    except InputError:  # the weights are unknown, which the method will report on each instance
        return {}
    distinct = {checkpoint.path: checkpoint for checkpoint in checkpoints}
    trainings = [training_facts(checkpoint) for checkpoint in distinct.values()]
    return {
        "steps": sum(training["steps"] for training in trainings),
        "seconds": sum(training["seconds"] for training in trainings),
        "networks": set().union(*(training["networks"] for training in trainings)),
    }


# `evaluate` calls a method's `training` attribute with the instances and the options, and reports what it returns.
vars(policy)["training"] = functools.partial(_total_training, _price_checkpoint)
vars(policy_search)["training"] = functools.partial(_total_training, _search_checkpoint)
