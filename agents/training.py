"""A training run, from its settings to its folder."""

import importlib
import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.utils import set_random_seed

from vnfgym.catalogue.networks import named_network
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.shapes import shape, shape_of
from vnfgym.catalogue.sources import load_all, load_source
from vnfgym.catalogue.stream import Stream
from vnfgym.catalogue.suites import SAMPLERS
from vnfgym.catalogue.training import training_networks
from vnfgym.formats.files import PathLike, prepare_output
from vnfgym.formats.locks import sole_writer
from vnfgym.methods import resolve
from vnfgym.problem import InputError, Instance

from .checkpoints import load_checkpoint
from .diagnosis import why_nothing_was_learned
from .environments import options_with_defaults, rollout_env_for
from .inference import find_checkpoint, torch_threads, training_facts
from .monitor import Supervisor
from .networks.network import Architecture, GraphNetwork, processor_of
from .randomness import own_random_state
from .references import imported, named, warn_if_not_importable
from .resume import stored_run, up_to_last_whole_checkpoint
from .runs import INDEX, Run, checkpoint_path, read_run, write_run
from .settings import Settings, choose_device, function_settings, merged_settings, setting_values
from .trainers.context import TRACED, Apprenticeship
from .trainers.distributed import team_on, team_size
from .validation import Validator

_OWN_VALIDATION = 16
_FREE_ON_RESUME = ("steps", "validate_every", "device", "threads", "mixed_precision", "scheduler")
_UNNAMED = "<in memory>"


def train(
    output: PathLike,
    config: PathLike | None = None,
    *,
    resume: bool = False,
    allow_imports: bool = False,
    progress: bool = True,
    **changes: Any,
) -> Path:
    """Train a policy into a run folder, which then works as a method.

    Other keywords are settings, and override those of the TOML file `config`. With `resume`, go on from the
    folder's last whole checkpoint. `allow_imports` lets settings name functions as `module:name`.
    """
    folder = Path(output).expanduser()
    stored = stored_run(folder, resume)
    earlier = stored and up_to_last_whole_checkpoint(folder, stored)
    settings = merged_settings(earlier.settings if earlier else {}, config, changes)
    recorded, device = _recorded(settings, earlier, folder), choose_device(settings.device)
    warn_if_not_importable(function_settings(settings))
    if settings.trainer == "ppo" and team_size() > 1:
        raise InputError("trainer: torchrun can spread rollouts and imitation, but not ppo")
    if settings.trainer == "imitation":
        resolve(settings.teacher, {}, allow_imports)
    options, source = imported(settings.env_options, allow_imports), load_source(settings.instances)
    validation, steps = _validation_instances(settings, source), earlier.history[-1].steps if earlier else 0

    with (
        own_random_state(settings.seed),
        torch_threads(settings.threads),
        team_on(device) as team,
        ExitStack() as stack,
    ):
        arena = rollout_env_for(settings.env, options, torch.get_num_threads())
        architecture = Architecture(
            settings.env, dict(arena.columns), settings.hidden, settings.layers, recorded["encoder"]
        )
        network = GraphNetwork(architecture, processor_of(settings.encoder, allow_imports)).to(team.device)
        validator = Validator(arena, validation, network) if team.rank == 0 else None
        optimiser = torch.optim.Adam(network.parameters(), settings.learning_rate, eps=1e-5, fused=True)
        past = (
            _resume(network, optimiser, checkpoint_path(folder, steps)) if earlier else _start(network, settings.start)
        )
        network.is_mixed = settings.mixed_precision
        prepare_output(folder / INDEX)
        team.wait()  # until all have seen the folder as it was
        if team.rank == 0:
            stack.enter_context(sole_writer(folder, "training"))
            if stored_run(folder, resume) != stored:
                raise InputError(f"{folder}: another training wrote here while this one was starting. Start it again.")
            if earlier and earlier != stored:
                write_run(folder, earlier)

        run = Apprenticeship(
            settings, options, source, folder, network, optimiser, team, steps, allow_imports, _ignore, _ignore
        )
        if validator is not None:
            facts = {
                **past,
                "env_options": recorded["env_options"],
                "training": recorded,
                "networks": sorted({*past["networks"], *_shapes(settings.instances, source)}),
            }
            supervisor = stack.enter_context(
                Supervisor(folder, facts, network, optimiser, validator, earlier, progress)
            )
            run.report, run.say = supervisor.report, supervisor.say
        run.report(steps, {})
        if steps < settings.steps:
            set_random_seed(run.seed)
            module = "reinforce" if settings.trainer == "rollouts" else settings.trainer
            importlib.import_module(f".trainers.{module}", __package__).train(run)
        if validator is not None and (cause := why_nothing_was_learned(read_run(folder), validator, network)):
            warnings.warn(f"{folder} learned nothing: {cause}", stacklevel=2)
        team.wait()
    return folder


def _ignore(*_: object) -> None:
    pass


def _start(network: GraphNetwork, start: PathLike | None) -> dict[str, Any]:
    """Take its weights. Returns what the new checkpoints must say of the training behind them."""
    if start is None:
        return {"networks": ()}
    if (found := find_checkpoint(Path(start).expanduser())) is None:
        raise InputError(f"start: {start} is neither a run folder nor a checkpoint")
    facts = training_facts(load_checkpoint(found[0], into=network), found[1])
    return {"networks": facts["networks"], "start_steps": facts["steps"], "start_seconds": facts["seconds"]}


def _resume(network: GraphNetwork, optimiser: torch.optim.Optimizer, path: Path) -> dict[str, Any]:
    """Like `_start`, with all of the run's state."""
    checkpoint = load_checkpoint(path, into=network)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": checkpoint.optimiser_state})
    return {name: getattr(checkpoint.description, name) for name in ("networks", "start_steps", "start_seconds")}


def _recorded(settings: Settings, earlier: Run | None, folder: Path) -> dict[str, Any]:
    """The settings as JSON. A resumed run must have those that it started with."""

    def described(source: Any) -> Any:
        if source is None or isinstance(source, str | os.PathLike):
            return source and os.fspath(source)
        if isinstance(source, list | tuple):
            return [described(item) for item in source]
        return f"{_UNNAMED} {getattr(source, 'name', type(source).__name__)}"

    recorded = setting_values(settings)
    recorded |= named({"encoder": settings.encoder, "teacher": settings.teacher})
    recorded |= {
        "env_options": named(options_with_defaults(settings.env, settings.env_options)),
        "start": described(settings.start),
    }
    for name in ("instances", "validation"):
        if _UNNAMED in str(recorded[name]):
            raise InputError(f"{name}: this run was given them as Python objects, so give them again to resume it")
        recorded[name] = described(recorded[name])
    started_with = dict(earlier.settings) if earlier else {}
    if earlier:  # An option that the environment has gained since then was at its default.
        started_with["env_options"] = options_with_defaults(started_with["env"], started_with["env_options"])
    for name, value in started_with.items():
        if name not in _FREE_ON_RESUME and recorded.get(name) != value:
            raise InputError(f"{folder}: the run has {name} = {value!r}, and cannot resume with {recorded.get(name)!r}")
    return recorded


def _validation_instances(settings: Settings, source: Sampler | list[Instance | Stream]) -> list[Instance]:
    if settings.validation is not None:
        return load_all(settings.validation)
    if isinstance(settings.instances, str) and settings.instances in SAMPLERS:
        return load_all(settings.instances.replace("-train", "-validation"))
    if isinstance(source, Sampler):
        rng = np.random.default_rng(2**32)  # above any seed that training gives an environment
        source = [source.draw(rng) for _ in range(_OWN_VALIDATION)]
    chosen = source[:: -(-len(source) // _OWN_VALIDATION)]
    return [each.trace(TRACED) if isinstance(each, Stream) else each for each in chosen]


def _shapes(instances: Any, source: Sampler | list[Instance | Stream]) -> list[str]:
    """Of the networks that training can meet more than once. What a user's own sampler draws is not known."""
    if isinstance(instances, str) and instances in SAMPLERS:
        return sorted({shape(named_network(f"topozoo/{name}").lengths) for name in training_networks()})
    listed = [] if isinstance(source, Sampler) else source
    return sorted({shape_of(each.network if isinstance(each, Stream) else each) for each in listed})
