"""The instances of a training run: drawing those to train on, and choosing those to validate on.

An instance is one problem to solve. The catalogue is the package's built-in collection of them. Each family in it has
a sampler of training instances, such as `cost-train`, and a fixed validation suite, such as `cost-validation`.
"""

from math import ceil
from typing import Any

import numpy as np

from vnfgym.catalogue.networks import named_network
from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.shapes import shape, shape_of
from vnfgym.catalogue.sources import load_all
from vnfgym.catalogue.stream import Stream
from vnfgym.catalogue.suites import SAMPLERS
from vnfgym.catalogue.training import training_networks
from vnfgym.problem import Instance

from .settings import Settings

InstanceSource = Sampler | list[Instance | Stream]
"""The setting `instances`, loaded. A sampler draws new ones, and a stream is a network with endless online requests."""

_STREAM_REQUESTS = 1000  # the requests to which a stream is cut, where a finite instance is needed
_MAX_VALIDATION_INSTANCES = 16  # if taken from the training instances. More makes validation steadier, and slower
_VALIDATION_SEED = 2**32  # above any seed that training gives an environment, so that their draws differ


def draw_instance(source: InstanceSource, rng: np.random.Generator) -> Instance:
    """Return a random instance of the source. A stream gives a random finite trace of its requests."""
    drawn = source.draw(rng) if isinstance(source, Sampler) else source[int(rng.integers(len(source)))]
    if isinstance(drawn, Stream):
        return drawn.trace(_STREAM_REQUESTS, seed=int(rng.integers(2**31)))
    return drawn


def validation_instances(settings: Settings, source: InstanceSource) -> list[Instance]:
    """Return the instances that the settings name, else the catalogue's validation suite, else some of the source."""
    if settings.validation is not None:
        return load_all(settings.validation)  # turns the names of suites or instances, or files, into instances
    if _is_catalogue_sampler(settings.instances):
        return load_all(settings.instances.replace("-train", "-validation"))
    if isinstance(source, Sampler):
        rng = np.random.default_rng(_VALIDATION_SEED)
        chosen = [source.draw(rng) for _ in range(_MAX_VALIDATION_INSTANCES)]
    else:
        stride = ceil(len(source) / _MAX_VALIDATION_INSTANCES)
        chosen = source[::stride]
    return [item.trace(_STREAM_REQUESTS) if isinstance(item, Stream) else item for item in chosen]


def training_topologies(settings: Settings, source: InstanceSource) -> set[str]:
    """Return a hash of each topology that training can meet more than once.

    A checkpoint records them, so that an evaluation can warn when it tests a policy on a topology that it trained on.
    """
    if _is_catalogue_sampler(settings.instances):
        # These samplers draw random graphs, which are not recorded, and real networks from the Internet Topology Zoo,
        # whose names `training_networks` lists. A network's `lengths` maps each link to its length. `shape` hashes the
        # links alone, and gives isomorphic graphs the same hash.
        return {shape(named_network(f"topozoo/{name}").lengths) for name in training_networks()}
    if isinstance(source, Sampler):  # what a user's own sampler draws is not known
        return set()
    # `shape_of` is the same hash, of an instance's links. A stream keeps its links in the instance `network`.
    return {shape_of(item.network if isinstance(item, Stream) else item) for item in source}


def _is_catalogue_sampler(instances: Any) -> bool:
    """Return whether the setting `instances` is a name such as `cost-train`."""
    return isinstance(instances, str) and instances in SAMPLERS
