"""Saving and loading checkpoints.

A checkpoint is two files. `NAME.safetensors` holds the network's weights and the optimiser's state, and `NAME.json`
describes the network and its training. Every function here takes the path of either. Loading runs no pickle.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from vnfgym.formats.documents import NewerVersion, read_document, write_document
from vnfgym.formats.files import blaming, write_atomically
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Amount, Count, Many, check_fields, from_fields

from .networks.base import Architecture, PolicyNetwork
from .networks.network import HEADS, build_network

VERSION = 2  # of the JSON file's format. Version 2 adds a user's own policy or environment, and only those need it.
OBSERVATION_VERSION = 1  # of what the input features mean. A checkpoint that records another version is refused
_LIBRARIES = ("vnfgym", "torch", "torch-geometric", "stable-baselines3", "sb3-contrib", "gymnasium", "numpy", "numba")
_OPTIMISER_PREFIX = "optimiser/"  # the optimiser's tensors have keys such as `optimiser/PARAMETER_INDEX/exp_avg`


@dataclass(frozen=True, kw_only=True)
class Description:
    """The contents of a checkpoint's JSON file. A `Count` is an integer from 0, and an `Amount` a number from 0."""

    architecture: Architecture  # all that is needed to build the network again
    observation_version: Count  # the `OBSERVATION_VERSION` of the vnfgym that wrote it
    env_options: dict[str, Any]  # all the training environment's options; a function is stored as `module:name`
    training: dict[str, Any]  # the run's settings, with its instances and its seed
    steps: Count  # of training so far
    libraries: dict[str, str]  # the version of each that wrote the checkpoint
    sha256: str  # of the weights' file
    seconds: Amount = 0  # of training so far
    # A run may begin with the weights of an earlier run. The next three fields account for that earlier training.
    networks: Many[str] = ()  # a tuple of hashes of the topologies that either run trained on, except random graphs
    start_steps: Count = 0  # of the earlier training alone; `steps` and `seconds` leave it out
    start_seconds: Amount = 0  # likewise
    wrapped_env: str | None = None  # the `module:id` of a user's wrappers around `architecture.env`, if there were any

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has been loaded."""

    path: Path  # of the JSON file
    description: Description  # the contents of that file
    network: PolicyNetwork  # with the stored weights
    optimiser_state: dict[int, dict[str, Tensor]]  # by the parameter's index, as in the optimiser's `state_dict`


def save_checkpoint(
    path: Path,
    network: PolicyNetwork,
    optimiser: torch.optim.Optimizer | None,
    facts: Mapping[str, Any],
) -> None:
    """Write both files. `facts` are the fields of the `Description`, except the architecture, versions and hash."""
    tensors = dict(network.state_dict())
    if optimiser is not None:
        for index, state in optimiser.state_dict()["state"].items():
            for name, tensor in state.items():
                tensors[f"{_OPTIMISER_PREFIX}{index}/{name}"] = tensor
    # The copies are for a network whose layers share weights, which safetensors would refuse.
    weights = safetensors.torch.save({name: tensor.cpu().contiguous().clone() for name, tensor in tensors.items()})
    description = Description(
        architecture=network.architecture,
        observation_version=OBSERVATION_VERSION,
        libraries={library: version(library) for library in _LIBRARIES},
        sha256=hashlib.sha256(weights).hexdigest(),
        **facts,
    )
    write_atomically(path.with_suffix(".safetensors"), weights)
    document = asdict(description)
    needs_version_2 = description.wrapped_env is not None or description.architecture.policy is not None
    if not needs_version_2:
        del document["wrapped_env"], document["architecture"]["policy"], document["architecture"]["policy_options"]
    write_document(path.with_suffix(".json"), "checkpoint", VERSION if needs_version_2 else 1, document)


def load_checkpoint(path: Path, allow_imports: bool = False, into: PolicyNetwork | None = None) -> Checkpoint:
    """Load a checkpoint into a new network in evaluation mode, or `into` one that has the same architecture.

    Any fault raises an `InputError` that names the file: a policy never runs on weights other than its own.
    A user's own encoder or policy is built by importing the user's module, which needs `allow_imports`.
    """
    description_path = path.with_suffix(".json")
    weights_path = path.with_suffix(".safetensors")
    with blaming(description_path):  # an error in this block names the file
        description = _read_description(description_path)
        _require_supported(description)
        if into is None:
            network = _new_network(description.architecture, allow_imports)
        else:
            _require_same_architecture(description.architecture, into.architecture)
            network = into
    weights = _read_weights(weights_path, description)
    with blaming(weights_path):
        tensors = _load_weights(network, weights, description_path.name)
    return Checkpoint(description_path, description, network, _optimiser_state(tensors))


def find_damage(path: Path) -> str | None:
    """Return what is wrong if a checkpoint's files are missing or not as they were written, and otherwise `None`."""
    description_path = path.with_suffix(".json")
    try:
        with blaming(description_path):
            try:
                description = _read_description(description_path)
            except NewerVersion:  # a later vnfgym wrote it. That is no damage, and loading it will report the version
                return None
        _read_weights(path.with_suffix(".safetensors"), description)
    except InputError as error:
        return str(error)
    return None


def _read_description(path: Path) -> Description:
    # The file must declare that it is a "checkpoint", in a version of the format no newer than this one.
    return from_fields(Description, read_document(path, "checkpoint", VERSION))


def _read_weights(path: Path, description: Description) -> bytes:
    """Return the contents of the weights' file, which must have the description's hash."""
    with blaming(path):
        weights = path.read_bytes()
        if hashlib.sha256(weights).hexdigest() != description.sha256:
            raise InputError(f"the file is cut short or damaged: its SHA-256 is not the one in {path.stem}.json")
    return weights


def _require_supported(description: Description) -> None:
    if description.observation_version != OBSERVATION_VERSION:
        raise InputError(
            f"observation_version: this vnfgym has {OBSERVATION_VERSION}, not {description.observation_version}"
        )
    if description.architecture.env not in HEADS:  # its keys are the environments that a network can be built for
        raise InputError(f"architecture.env: {unknown('environment', description.architecture.env, HEADS)}")


def _require_same_architecture(stored: Architecture, wanted: Architecture) -> None:
    """Raise at the first difference, except in `columns`, the names of the input features.

    This allows a feature to be renamed. If the number of features differs, loading the weights fails later.
    """
    stored_fields = asdict(stored)
    for name, value in asdict(wanted).items():
        if name != "columns" and stored_fields[name] != value:
            raise InputError(f"architecture.{name}: it is {stored_fields[name]!r} here, and the run has {value!r}")


def _new_network(architecture: Architecture, allow_imports: bool) -> PolicyNetwork:
    with torch.random.fork_rng([]):  # drawing the initial weights must not advance the user's random generator
        return build_network(architecture, allow_imports).eval()


def _load_weights(network: PolicyNetwork, weights: bytes, description_name: str) -> dict[str, Tensor]:
    """Load the network from the contents of the weights' file. Return all its tensors, the optimiser's too."""
    try:
        tensors = safetensors.torch.load(weights)
        network.load_state_dict({key: value for key, value in tensors.items() if not key.startswith(_OPTIMISER_PREFIX)})
    except (SafetensorError, RuntimeError, KeyError) as error:
        # torch's message has a heading, and then a line for each mismatch. One of those is enough.
        last_line = str(error).strip().splitlines()[-1].strip()
        raise InputError(f"the weights do not fit the architecture in {description_name}: {last_line}") from None
    if not all(parameter.isfinite().all() for parameter in network.parameters()):
        raise InputError("some weights are not finite: the training had diverged")
    return tensors


def _optimiser_state(tensors: Mapping[str, Tensor]) -> dict[int, dict[str, Tensor]]:
    state: dict[int, dict[str, Tensor]] = {}
    for key in sorted(tensors):  # safetensors reads them in no fixed order
        if key.startswith(_OPTIMISER_PREFIX):
            _, index, name = key.split("/")
            state.setdefault(int(index), {})[name] = tensors[key]
    return state
