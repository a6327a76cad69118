"""The methods `policy` and `policy-search`, which run the pretrained policies that ship with the package.

The built-in benchmark problems come in six families. `cost` asks for the cheapest deployment, `consolidation` for the
fewest installed functions, and `bandwidth` for the least sum of rate times hops. In `online`, `edge` and `chains`,
demands arrive over time.

Each family has a trained network of its own. A problem instance gets that of the family that it is most like, unless
the option `weights` names another family. The checkpoints are in `pretrained/`, where `NAME.safetensors` has the
weights, `NAME.json` describes them, and `NAME.toml` is the configuration that trained them.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from vnfgym.catalogue.nearest_family import nearest_family
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.errors import InputError, unknown

from .checkpoints import Checkpoint, load_checkpoint
from .decoding import Decoding
from .inference import guided_search, run_policy, training_facts, with_rounds

FOLDER = Path(__file__).parent / "pretrained"
_OFFLINE_FAMILIES = ("cost", "consolidation", "bandwidth")
_ONLINE_FAMILIES = ("online", "edge", "chains")
FAMILIES = (*_OFFLINE_FAMILIES, *_ONLINE_FAMILIES)
_OWN_START = "policy:samples=0"  # the policy's likeliest actions alone


def policy(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    decoding: Decoding = "greedy",
    samples: int | None = None,
    temperature: float = 1.0,
    device: str = "cpu",
    rounds: int | None = None,
) -> Solution:
    """A pretrained network that chooses the sites of an offline instance, and prices each request of an online one.

    Offline it plays Site-v0, whose repair routes the demands in `rounds` rounds. Online it plays Price-v0.

    With `decoding="greedy"` it plays its likeliest actions, and samples episodes only if that finds no solution.
    "sample" keeps the best of up to `samples` further episodes, and "refine" samples near the best episode so far. By
    default these two go on until the time limit, or for 256 episodes if there is none. `temperature` multiplies the
    sampling noise. `device` is where the network runs: "cpu", "cuda", "cuda:N" or "auto".
    """
    checkpoint = _policy_checkpoint(instance, weights)
    env_options = with_rounds(checkpoint, checkpoint.description.env_options, rounds)
    return run_policy(checkpoint, env_options, instance, budget, decoding, samples, temperature, device)


def policy_search(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    iterations: int | None = None,
    start: Any = _OWN_START,
    device: str = "cpu",
) -> Solution:
    """`search` from the sites that a pretrained graph network chooses, with moves that favour its next choices.

    The method `search` is a local search that opens, closes and moves *sites*. A site is one function on one node.
    It runs for 10 s, unless it is given a time limit or a number of `iterations` for each thread. By default it routes
    over the policy's sites itself. Another `start` is a solution to begin from, its file, or a method to run first.
    """
    checkpoint = _search_checkpoint(instance, weights)
    start = None if start == _OWN_START else start
    return guided_search(checkpoint, checkpoint.description.env_options, instance, budget, iterations, start, device)


def _policy_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that `policy` uses. Only that of an online family can serve demands as they arrive."""
    family = _known(weights or nearest_family(instance), FAMILIES)
    if instance.online and family in _OFFLINE_FAMILIES:
        family = nearest_family(instance)
    return _load_pretrained(family)


def _search_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that guides `policy-search` on this instance."""
    family = weights or ("cost" if instance.online else nearest_family(instance))
    return _load_pretrained(_known(family, _OFFLINE_FAMILIES))


def _known(family: str, known_families: tuple[str, ...]) -> str:
    if family not in known_families:
        raise InputError(f"weights: {unknown('pretrained policy', family, known_families)}")
    return family


@functools.cache
def _load_pretrained(name: str) -> Checkpoint:
    return load_checkpoint(FOLDER / f"{name}.json")


def _total_training(
    checkpoint_for: Callable[[Instance, str | None], Checkpoint],
    instances: Iterable[Instance],
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """Return the steps, seconds and topologies of the training of all checkpoints that these instances use.

    The topologies, under `networks`, are hashes. They let an evaluation warn when it tests on one that was trained on.
    """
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
vars(policy)["training"] = functools.partial(_total_training, _policy_checkpoint)
vars(policy_search)["training"] = functools.partial(_total_training, _search_checkpoint)
