"""The methods `policy` and `policy-search`, which run the pretrained policies that ship with the package.

The built-in benchmark problems come in four families. `cost` asks for the cheapest deployment, `consolidation` for the
fewest installed functions, and `bandwidth` for the least sum of rate times hops. In `online`, demands arrive over time.

Each family has a trained network of its own. A problem instance gets that of the family that it is most like, unless
the option `weights` names another family. The checkpoints are in `pretrained/`, where `NAME.safetensors` has the
weights, `NAME.json` describes them, and `NAME.toml` is the configuration that trained them.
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
    """A pretrained graph network that sets node and link prices, at which each demand takes its cheapest route.

    The demands are served one after another, and the network changes the prices a few times along the way.

    With `decoding="greedy"` it plays its likeliest actions, and samples episodes only if that finds no solution.
    "sample" keeps the best of up to `samples` further episodes, and "refine" samples near the best episode so far. By
    default these two go on until the time limit, or for 256 episodes if there is none. `temperature` multiplies the
    sampling noise. `device` is where the network runs: "cpu", "cuda", "cuda:N" or "auto".
    """
    checkpoint = _price_checkpoint(instance, weights)
    env_options = checkpoint.description.env_options  # of the environment in which it was trained
    return run_policy(checkpoint, env_options, instance, budget, decoding, samples, temperature, device)


def policy_search(
    instance: Instance,
    budget: Budget,
    *,
    weights: str | None = None,
    iterations: int | None = None,
    start: Any = "policy:samples=0",  # the method `policy` with the option `samples=0`, so its likeliest actions alone
    device: str = "cpu",
) -> Solution:
    """`search` from the solution of `policy`, with a pretrained graph network that suggests its moves.

    The method `search` is a local search that opens, closes and moves *sites*. A site is one function on one node. Here
    a trained policy gives the probabilities with which most moves pick their sites, and `search` still decides whether
    to keep each move. It runs for 10 s, unless it is given a time limit or a number of `iterations` for each thread.
    `start` is a solution to begin from, its file, or a method to run first.
    """
    checkpoint = _search_checkpoint(instance, weights)
    return guided_search(checkpoint, checkpoint.description.env_options, instance, budget, iterations, start, device)


def nearest_family(instance: Instance) -> str:
    """Return the family whose rules and objective are most like the instance's."""
    if instance.online:  # demands arrive over time
        return "online"
    # These are the objective's coefficients for the costs of installing functions and of using nodes to run them.
    if not (instance.objective.install or instance.objective.activation):
        return "bandwidth"
    if all(function.max_per_node == 1 for function in instance.functions):  # no node may install a function twice
        return "consolidation"
    return "cost"


def _price_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that `policy` uses on this instance."""
    family = weights or nearest_family(instance)
    return _load_pretrained(family, FAMILIES, file_prefix="")


def _search_checkpoint(instance: Instance, weights: str | None) -> Checkpoint:
    """Return the checkpoint that guides `policy-search` on this instance."""
    family = nearest_family(instance)
    if family not in SEARCH_FAMILIES:  # it has no such weights of its own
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
vars(policy)["training"] = functools.partial(_total_training, _price_checkpoint)
vars(policy_search)["training"] = functools.partial(_total_training, _search_checkpoint)
