"""A checkpoint: `NAME.safetensors`, and `NAME.json` to say what it is. Loading one runs no pickle."""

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

from .networks.heads import HEADS
from .networks.network import Architecture, GraphNetwork, processor_of

VERSION = 1
OBSERVATION_VERSION = 1
_LIBRARIES = ("vnfgym", "torch", "torch-geometric", "stable-baselines3", "sb3-contrib", "gymnasium", "numpy", "numba")
_OPTIMISER = "optimiser/"


@dataclass(frozen=True, kw_only=True)
class Description:
    architecture: Architecture
    observation_version: Count
    env_options: dict[str, Any]  # all of them, defaults too; a function is `module:name`
    training: dict[str, Any]  # the run's settings, with its instances and its seed
    steps: Count
    libraries: dict[str, str]
    sha256: str
    seconds: Amount = 0  # of training so far
    networks: Many[str] = ()  # the shapes of those that it or its `start` trained on, random ones aside
    start_steps: Count = 0  # of the training that made its `start`
    start_seconds: Amount = 0

    def __post_init__(self) -> None:
        check_fields(self)


@dataclass(frozen=True)
class Checkpoint:
    path: Path  # of the description
    description: Description
    network: GraphNetwork
    optimiser_state: dict[int, dict[str, Tensor]]


def save_checkpoint(
    path: Path,
    network: GraphNetwork,
    optimiser: torch.optim.Optimizer | None,
    facts: Mapping[str, Any],
) -> None:
    """`facts` are the description's fields, but for the architecture, the versions and the hash."""
    tensors = dict(network.state_dict())
    for index, state in optimiser.state_dict()["state"].items() if optimiser else ():
        tensors.update({f"{_OPTIMISER}{index}/{name}": value for name, value in state.items()})
    weights = safetensors.torch.save({name: tensor.cpu().contiguous() for name, tensor in tensors.items()})
    description = Description(
        architecture=network.architecture,
        observation_version=OBSERVATION_VERSION,
        libraries={library: version(library) for library in _LIBRARIES},
        sha256=hashlib.sha256(weights).hexdigest(),
        **facts,
    )
    write_atomically(path.with_suffix(".safetensors"), weights)
    write_document(path.with_suffix(".json"), "checkpoint", VERSION, asdict(description))


def damage_of(path: Path) -> str | None:
    """What is wrong with a checkpoint whose files are missing or not as they were written, and else `None`."""
    description_path = path.with_suffix(".json")
    try:
        with blaming(description_path):
            try:
                description = _read_description(description_path)
            except NewerVersion:
                return None
        _read_weights(path.with_suffix(".safetensors"), description)
    except InputError as error:
        return str(error)
    return None


def _read_description(path: Path) -> Description:
    return from_fields(Description, read_document(path, "checkpoint", VERSION))


def _read_weights(path: Path, description: Description) -> bytes:
    with blaming(path):
        weights = path.read_bytes()
        if hashlib.sha256(weights).hexdigest() != description.sha256:
            raise InputError(f"the file is cut short or damaged: its SHA-256 is not the one in {path.stem}.json")
    return weights


def load_checkpoint(path: Path, allow_imports: bool = False, into: GraphNetwork | None = None) -> Checkpoint:
    """From either of its two files. Any fault is an error: a policy never runs on weights other than its own."""
    description_path, weights_path = path.with_suffix(".json"), path.with_suffix(".safetensors")
    with blaming(description_path):
        description = _read_description(description_path)
        if description.observation_version != OBSERVATION_VERSION:
            raise InputError(
                f"observation_version: this vnfgym has {OBSERVATION_VERSION}, not {description.observation_version}"
            )
        if description.architecture.env not in HEADS:
            raise InputError(f"architecture.env: {unknown('environment', description.architecture.env, HEADS)}")
        architecture = description.architecture
        for name, value in asdict(into.architecture).items() if into else ():
            if asdict(architecture)[name] != value and name != "columns":
                raise InputError(
                    f"architecture.{name}: it is {asdict(architecture)[name]!r} here, and the run has {value!r}"
                )
        with torch.random.fork_rng([]):  # its first weights are all replaced, and must not use up a user's seed
            network = into or GraphNetwork(architecture, processor_of(architecture.encoder, allow_imports))
    weights = _read_weights(weights_path, description)
    with blaming(weights_path):
        try:
            tensors = safetensors.torch.load(weights)
            network.load_state_dict({k: v for k, v in tensors.items() if not k.startswith(_OPTIMISER)})
        except (SafetensorError, RuntimeError, KeyError) as error:
            cause = str(error).strip().splitlines()[-1].strip()
            raise InputError(f"the weights do not fit the architecture in {description_path.name}: {cause}") from None
        if not all(parameter.isfinite().all() for parameter in network.parameters()):
            raise InputError("some weights are not finite: the training had diverged")
    optimiser_state: dict[int, dict[str, Tensor]] = {}
    for key, tensor in sorted(tensors.items()):  # they are read in no fixed order
        if key.startswith(_OPTIMISER):
            _, index, name = key.split("/")
            optimiser_state.setdefault(int(index), {})[name] = tensor
    return Checkpoint(description_path, description, network if into else network.eval(), optimiser_state)
