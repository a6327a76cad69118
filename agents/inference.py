"""Using a trained policy as a method, that is, a function from an instance and a budget to a solution.

`vnfgym.solve` and `vnfgym.evaluate` call `load_method`, through an entry point, when a method is given as a path. The
path is a checkpoint, or the folder of a training run, which holds a checkpoint for each time that it was validated.

A policy solves an instance by playing episodes of the environment that it was trained in. One environment, Search-v0,
has actions that edit a whole solution. Its policies can also suggest moves to the local search that is registered as
the method `search`.

The options of such a method are below. Only a policy of Search-v0 has the last two.

    decoding     "greedy", the default, plays the likeliest actions, and samples only if that finds no solution.
                 "sample" keeps the best of many episodes. "refine" samples near the best episode so far. "search"
                 guides the local search; it is only for a policy of Search-v0, and is the default there
    samples      the most episodes to sample, after the greedy one. `_default_samples` gives the default
    temperature  multiplies the sampling noise; 1, the default, samples from the policy as it was trained
    device       where the network runs: "cpu", the default, "cuda", "cuda:N" or "auto"
    rounds       for a policy of Site-v0, the length of the repair. By default it is the environment's own default, and
                 not the training's, which is usually short to save time
    iterations   the most iterations of the local search, on each thread. By default a time limit ends the search
    start        the solution from which the local search begins, its file, or a method to run first
"""

from collections.abc import Sequence
from math import inf
from pathlib import Path
from typing import Any, Literal, NamedTuple

import torch

from vnfgym.envs import EnvMaker, make_search_guide, predict_sites
from vnfgym.formats.files import blaming
from vnfgym.methods import Budget, Method, resolve
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import Count, Positive, Size, checked

from .array_types import FloatArray, Observation
from .checkpoints import Checkpoint, load_checkpoint
from .decoding import Decoding, decode
from .environments import SEARCH, SITE, find_env, rollout_env_for
from .references import import_functions
from .runs import RUN_FILE, Validation, checkpoint_path, read_run
from .torch_state import choose_device, torch_threads

_GREEDY_RETRIES = 64  # the most episodes that greedy decoding samples after its first one has met a dead end
_DEFAULT_SAMPLES = 256  # of the other decodings, when there is neither a number of samples nor a time limit


class FoundCheckpoint(NamedTuple):
    """The checkpoint that a path stands for."""

    path: Path  # of either of its two files, the weights or their JSON description
    history: Sequence[Validation]  # its run's validation results; empty if the path named the checkpoint itself


def load_method(path: Path, allow_imports: bool) -> Method | None:
    """Return the policy of a checkpoint, or of a run's best checkpoint. Return `None` if the path is neither.

    A checkpoint may name a user's functions as `module:name`. Importing them runs code, so it needs `allow_imports`.
    """
    found = find_checkpoint(path)
    if found is None:
        return None
    checkpoint = load_checkpoint(found.path, allow_imports)
    env_options = dict(checkpoint.description.env_options)
    if "reward" in env_options:  # nothing is learned here, so a user's reward function need not be imported
        env_options["reward"] = "dense"  # a built-in one
    with blaming(checkpoint.path):  # an error in this block names the file
        env_options = import_functions(env_options, allow_imports)  # turns each `module:name` into its function
        wrapped_env = checkpoint.description.wrapped_env
        maker = None if wrapped_env is None else find_env(wrapped_env, env_options, allow_imports)

    # The method `search` would not keep to a user's wrappers or mask, so a policy that had any plays by itself.
    if checkpoint.description.architecture.env == SEARCH and maker is None and env_options.get("mask") is None:
        method = _search_method(checkpoint, env_options)
    else:
        method = _constructive_method(checkpoint, env_options, maker)
    vars(method)["training"] = training_facts(checkpoint, found.history)  # an attribute for `evaluate` to report
    return method


def find_checkpoint(path: Path) -> FoundCheckpoint | None:
    """Return the checkpoint of a run folder, its `run.json`, or a checkpoint's file. Other paths give `None`."""
    if (path / RUN_FILE).is_file() or path.name == RUN_FILE:
        folder = path if path.is_dir() else path.parent
        run = read_run(folder)
        return FoundCheckpoint(checkpoint_path(folder, run.best.steps), run.history)
    if path.suffix in (".safetensors", ".json"):
        return FoundCheckpoint(path, ())
    return None


def training_facts(checkpoint: Checkpoint, history: Sequence[Validation] = ()) -> dict[str, Any]:
    """Return what `evaluate` reports of a policy's training: its steps, seconds, learning curve and topologies.

    Given a run's `history` of validations, the whole run is counted, whichever checkpoint was best. `start_steps` and
    `start_seconds` are those of an earlier run whose weights this one began with, or else 0. `curve` is two lists: the
    steps, and the validation cost at each. `networks` has a hash of each topology that was trained on.
    """
    description = checkpoint.description
    end = history[-1] if history else description  # both have `steps` and `seconds`
    points = [validation for validation in history if validation.cost is not None]  # those that solved some instance
    curve = [[point.steps for point in points], [point.cost for point in points]]
    return {
        "steps": description.start_steps + end.steps,
        "seconds": description.start_seconds + end.seconds,
        "curve": curve if points else None,
        "networks": description.networks,
    }


def _constructive_method(checkpoint: Checkpoint, env_options: dict[str, Any], maker: EnvMaker | None) -> Method:
    """Return a method that builds a solution by playing episodes. Its keywords are the options that a user can set."""

    def policy(
        instance: Instance,
        budget: Budget,
        *,
        decoding: Decoding = "greedy",
        samples: int | None = None,
        temperature: float = 1.0,
        device: str = "cpu",
        rounds: int | None = None,
    ) -> Solution:
        """A trained policy."""
        options = with_rounds(checkpoint, env_options, rounds)
        return run_policy(checkpoint, options, instance, budget, decoding, samples, temperature, device, maker)

    return policy


def _search_method(checkpoint: Checkpoint, env_options: dict[str, Any]) -> Method:
    """Return a method for a policy of Search-v0. Its keywords are the options that a user can set."""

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
            return guided_search(checkpoint, env_options, instance, budget, iterations, start, device)
        return run_policy(checkpoint, env_options, instance, budget, decoding, samples, temperature, device)

    return policy


def with_rounds(checkpoint: Checkpoint, env_options: dict[str, Any], rounds: int | None) -> dict[str, Any]:
    """Return the environment's options with the method's option `rounds`.

    Without it, Site-v0 gets its own default. A user's wrapper may not take the option, so it keeps those of training.
    """
    description = checkpoint.description
    if description.architecture.env != SITE:
        if rounds is not None:
            raise InputError(
                f"rounds: it is for a policy of Site-v0, and this one plays {description.architecture.env}"
            )
        return env_options
    if rounds is None and description.wrapped_env is not None:
        return env_options
    return {**env_options, "rounds": checked(Size | None, rounds, "rounds")}


def run_policy(
    checkpoint: Checkpoint,
    env_options: dict[str, Any],
    instance: Instance,
    budget: Budget,
    decoding: Decoding,
    samples: int | None,
    temperature: float,
    device: str,
    maker: EnvMaker | None = None,
) -> Solution:
    """Check a user's options, and solve the instance by playing episodes with the checkpoint's policy.

    `maker` makes the user's wrapped environment, if the policy was trained in one.
    """
    # `checked` raises an `InputError` for a value that is not of the type. A `Count` is an integer from 0.
    decoding = checked(Decoding, decoding, "decoding")
    samples = checked(Count | None, samples, "samples")
    temperature = checked(Positive, temperature, "temperature")
    architecture = checkpoint.description.architecture
    network = checkpoint.network.to(choose_device(device))
    with blaming(checkpoint.path):
        env = rollout_env_for(maker or architecture.env, env_options, budget.threads or 1)  # plays batches of episodes
        # The columns are the names of the features in each group, or table, of an observation. They must be those that
        # the network was trained on.
        columns = {group: tuple(names) for group, names in env.columns.items()}
        if columns != architecture.columns:
            raise InputError("architecture.columns: these are not the columns that its env_options give")
    max_samples = _default_samples(decoding, instance, budget) if samples is None else samples
    with torch_threads(1):  # one small graph gains nothing from more
        return decode(network, env, instance, budget, decoding, max_samples, temperature)


def _default_samples(decoding: Decoding, instance: Instance, budget: Budget) -> float:
    """Return the most episodes to sample when the user gives no number. `inf` means until the time limit."""
    if decoding == "greedy":
        # Online, each demand must be decided as it arrives, so playing the episode again would use hindsight.
        return 0 if instance.online else _GREEDY_RETRIES
    return inf if budget.time_limit else _DEFAULT_SAMPLES


def guided_search(
    checkpoint: Checkpoint,
    env_options: dict[str, Any],
    instance: Instance,
    budget: Budget,
    iterations: int | None,
    start: Any,
    device: str,
) -> Solution:
    """Run the method `search`, with its `iterations` and `start`, and let a policy weigh its moves.

    A policy of Site-v0 also chooses the first sites, unless there is a `start`.
    """
    network = checkpoint.network.to(choose_device(device))

    @torch.inference_mode()
    def logits_of(observation: Observation) -> FloatArray:
        distribution, _ = network(observation)  # a batch of one; the second result is the critic's value
        logits: FloatArray = distribution.logits[0].double().cpu().numpy()
        return logits

    half_left = budget.remaining / 2

    def is_too_late() -> bool:
        """A prediction may take half of the time. After that the search goes on without one."""
        return budget.spent or budget.remaining < half_left

    search = resolve("search", options={}).function  # looks the method up by its name
    features = env_options["features"]
    with torch_threads(1):  # one small graph gains nothing from more
        if checkpoint.description.architecture.env == SITE:
            guide: Any = predict_sites(instance, logits_of, features, stop=is_too_late)
        else:
            # This guide shows the policy the search's current solution, and turns the logits into weights of its moves.
            guide = make_search_guide(instance, logits_of, env_options["steps"], features)
        solution: Solution = search(instance, budget, iterations=iterations, start=start, guide=guide)
    return solution
