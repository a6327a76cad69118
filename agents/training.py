"""`train`, which carries out a training run from its settings to its folder.

It builds the network, restores or initialises the weights, and hands over to one of the algorithms in `trainers/`. A
`TrainingMonitor` validates the network and writes the checkpoints meanwhile. Under `torchrun` every process runs
`train`, and only the first has a monitor.
"""

import importlib
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import torch
from stable_baselines3.common.utils import set_random_seed

from vnfgym.catalogue.sources import load_source
from vnfgym.formats.files import PathLike, prepare_output
from vnfgym.formats.locks import sole_writer
from vnfgym.methods import resolve
from vnfgym.problem import InputError

from .array_types import Observation
from .checkpoints import load_checkpoint
from .diagnosis import why_nothing_was_learned
from .environments import find_env, is_wrapped, rollout_env_for, warn_if_registered_in_script
from .inference import find_checkpoint, training_facts
from .instances import InstanceSource, training_topologies, validation_instances
from .monitor import TrainingMonitor
from .networks.base import Architecture, PolicyNetwork
from .networks.network import build_network
from .references import import_functions, warn_if_not_importable
from .resume import require_same_settings, stored_run, up_to_last_intact_checkpoint
from .runs import RUN_FILE, Run, checkpoint_path, read_run, write_run
from .settings import Settings, function_settings, merged_settings, recorded_settings
from .torch_state import choose_device, own_random_state, torch_threads
from .trainers.context import TrainerContext
from .trainers.distributed import process_group, world_size
from .validation import Validator

# Every module named here has a function `train(context)`.
_TRAINER_MODULES = {  # by the setting `trainer`
    "ppo": "ppo",
    "rollouts": "reinforce",
    "imitation": "imitation",
    "self-improvement": "self_improvement",
    "evolution-strategies": "evolution_strategies",
}
_ADAM_EPSILON = 1e-5  # as in Stable-Baselines3


class _Pretraining(NamedTuple):
    """The earlier training behind the weights that the setting `start` names. The new run's checkpoints record it."""

    steps: int = 0  # a count of training steps
    seconds: float = 0  # that they took
    topologies: tuple[str, ...] = ()  # a hash of each topology that it trained on


def train(
    output: PathLike,
    config: PathLike | None = None,
    *,
    resume: bool = False,
    allow_imports: bool = False,
    progress: bool = True,
    **changes: Any,
) -> Path:
    """Train a policy, and keep its checkpoints and its learning curve in a run folder.

    Args:
        output: The run folder to make.
        config: A TOML file of settings, or the name of one that ships with vnfgym, such as "demo" or "dual-gat".
        resume: Go on from the folder's last undamaged checkpoint.
        allow_imports: Let settings import the Python code that they name as `module:name`. A class or function that is
            passed as an object needs no permission.
        progress: Show a progress bar and each validation.
        **changes: Settings, which override those of `config`. The main ones are `env`, `env_options`, `trainer`,
            `instances`, `validation`, `steps`, and `policy` for a torch module of your own.
            `docs/reference/training.md` lists them all.

    Returns:
        The run folder. `solve` and `evaluate` take it as a method, and then play its best checkpoint.

    Raises:
        InputError: If a setting is wrong, if the folder holds a run and `resume` is false, or if another training is
            writing to it.
    """
    folder = Path(output).expanduser()
    stored = stored_run(folder, resume)  # the settings and validations that the folder lists; `None` for a new run
    # `resumed` is `stored` without its last validations, if their checkpoints are missing or damaged.
    resumed = None if stored is None else up_to_last_intact_checkpoint(folder, stored)
    settings = merged_settings(resumed.settings if resumed else {}, config, changes)  # each overrides those before it
    recorded = recorded_settings(settings)  # the same as JSON values, with each function as its `module:name`
    if resumed:
        require_same_settings(folder, resumed, recorded)
    device = choose_device(settings.device)
    warn_if_not_importable(function_settings(settings))  # of a user's function that another program could not load
    _check_trainer(settings, allow_imports)
    env_options = import_functions(settings.env_options, allow_imports)  # turns each `module:name` into its function
    maker = find_env(settings.env, env_options, allow_imports)  # `None` for `prices`
    warn_if_registered_in_script(settings.env)
    source = load_source(settings.instances)  # a sampler of training instances, or a list of them
    validation = validation_instances(settings, source)
    steps = resumed.history[-1].steps if resumed else 0  # taken so far

    with (
        own_random_state(settings.seed),  # seeds torch, and restores the caller's random generators at the end
        torch_threads(settings.threads),
        process_group(device) as group,  # the processes that train together; without `torchrun`, just this one
        ExitStack() as stack,
    ):
        # This environment serves to validate, and its `columns` name the features. A trainer makes its own.
        env = rollout_env_for(settings.env, env_options, threads=torch.get_num_threads())
        architecture = Architecture(
            env=settings.env if maker is None else maker.base_id,
            columns=dict(env.columns),
            **{name: recorded[name] for name in ("hidden", "layers", "encoder", "policy", "policy_options")},
        )
        parts = {"encoder": settings.encoder, "policy": settings.policy, "policy_options": settings.policy_options}
        network = build_network(architecture, allow_imports, **parts).to(group.device)
        if settings.policy is not None:
            _try_own_policy(network, env.begin(validation[:1], copies=1, seed=0), settings)
        # The validator uses the network here only to play a random policy as its baseline, so any weights will do.
        validator = Validator(env, validation, network) if group.rank == 0 else None
        optimiser = torch.optim.Adam(network.parameters(), settings.learning_rate, eps=_ADAM_EPSILON, fused=True)
        if resumed:
            pretraining = _restore(network, optimiser, checkpoint_path(folder, steps))
        else:
            pretraining = _load_start(network, settings.start)
        network.mixed_precision = settings.mixed_precision
        context = TrainerContext(settings, env_options, source, folder, network, optimiser, group, steps, allow_imports)

        prepare_output(folder / RUN_FILE)  # makes the folder, and fails now if it cannot be written
        group.barrier()  # every process must have read the folder before the first one writes to it
        if validator is not None:  # only in the first process
            stack.enter_context(sole_writer(folder, "training"))  # locks the folder against any other training
            _claim_folder(folder, resume, stored, resumed)
            facts = _checkpoint_facts(settings, recorded, source, pretraining)
            monitor = TrainingMonitor(folder, facts, network, optimiser, validator, resumed, progress)
            stack.enter_context(monitor)
            context.on_progress = monitor.on_progress
            context.on_message = monitor.on_message
            if caveat := validator.caveat():
                monitor.on_message(caveat)

        _run_trainer(context)
        if validator is not None:
            cause = why_nothing_was_learned(read_run(folder), validator, network)
            if cause:
                warnings.warn(f"{folder} learned nothing: {cause}", stacklevel=2)
        group.barrier()
    return folder


def _check_trainer(settings: Settings, allow_imports: bool) -> None:
    """Raise an `InputError` now if the trainer could not start."""
    if settings.trainer == "ppo" and world_size() > 1:
        raise InputError("trainer: torchrun can spread every trainer but ppo")
    if settings.trainer == "imitation":
        # This looks up the method to imitate, with no options, and raises if it is unknown.
        resolve(settings.teacher, {}, allow_imports)


def _try_own_policy(network: PolicyNetwork, observations: Observation, settings: Settings) -> None:
    """Call a user's network once, which gives lazy layers their weights, and raise now if it does not suit the run."""
    with torch.no_grad():
        network.eval()(observations)
    network.train()
    if settings.trainer == "ppo" and not network.has_critic:
        raise InputError(
            "policy: ppo needs a critic. Return a pair of the logits and a value for each graph, or use the trainer "
            '"rollouts" or "imitation".'
        )


def _load_start(network: PolicyNetwork, start: PathLike | None) -> _Pretraining:
    """Load the weights of the run or checkpoint `start`, if there is one, and return the training behind them."""
    if start is None:
        return _Pretraining()
    found = find_checkpoint(Path(start).expanduser())
    if found is None:
        raise InputError(f"start: {start} is neither a run folder nor a checkpoint")
    # `found.history` has the validations of a run, so that all its training counts. For a checkpoint it is empty.
    facts = training_facts(load_checkpoint(found.path, into=network), found.history)
    return _Pretraining(facts["steps"], facts["seconds"], facts["networks"])  # `networks` is the topologies' hashes


def _restore(network: PolicyNetwork, optimiser: torch.optim.Optimizer, path: Path) -> _Pretraining:
    """Load the weights and the optimiser's state from a run's own checkpoint. Return the training before that run."""
    checkpoint = load_checkpoint(path, into=network)
    optimiser.load_state_dict({**optimiser.state_dict(), "state": checkpoint.optimiser_state})
    description = checkpoint.description  # its JSON file, with the fields that `_checkpoint_facts` gave it
    return _Pretraining(description.start_steps, description.start_seconds, tuple(description.networks))


def _claim_folder(folder: Path, resume: bool, stored: Run | None, resumed: Run | None) -> None:
    """Check that the folder's run is still `stored`, and replace it by `resumed` if that has lost damaged checkpoints.

    `stored` was read before the folder was locked, so another training may have written to the folder in between.
    """
    if stored_run(folder, resume) != stored:
        raise InputError(f"{folder}: another training wrote here while this one was starting. Start it again.")
    if resumed and resumed != stored:
        write_run(folder, resumed)


def _checkpoint_facts(
    settings: Settings, recorded: dict[str, Any], source: InstanceSource, pretraining: _Pretraining
) -> dict[str, Any]:
    """Return the fields of a checkpoint's JSON file that are the same throughout the run."""
    return {
        "env_options": recorded["env_options"],
        "wrapped_env": recorded["env"] if is_wrapped(settings.env) else None,
        "training": recorded,
        # These are the topologies trained on, so that an evaluation can warn when it tests on one of them.
        "networks": sorted({*pretraining.topologies, *training_topologies(settings, source)}),
        "start_steps": pretraining.steps,
        "start_seconds": pretraining.seconds,
    }


def _run_trainer(context: TrainerContext) -> None:
    """Take the steps that the run has left, with the trainer of its settings."""
    context.on_progress(context.steps, {})  # no metrics yet. A new run validates and saves its untrained network here
    if context.steps < context.settings.steps:
        # All processes had one seed so far, to get the same initial weights. `context.seed` differs between them.
        set_random_seed(context.seed)
        # Only the chosen trainer is imported, since PPO brings in sb3-contrib.
        trainer = importlib.import_module(f".trainers.{_TRAINER_MODULES[context.settings.trainer]}", __package__)
        trainer.train(context)
