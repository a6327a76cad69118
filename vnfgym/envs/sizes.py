"""The sizes to which an environment pads its observations and actions.

Gymnasium's spaces are fixed, but an environment plays instances of many sizes. So it pads them all to the largest
sizes in its *source*. That is either a list of instances and streams, or a `Sampler`, which generates them within
limits that it declares. A `Stream` is a network with an endless sequence of requests.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import InputError, Instance


class Sizes(NamedTuple):
    """The numbers of nodes, arcs and functions, the length of the longest chain, and the node resources."""

    nodes: int
    arcs: int
    functions: int
    chain: int
    resources: int = 1  # Only Price-v0 has an axis for them.


def padded_sizes(source: Sampler | Sequence[Instance | Stream]) -> Sizes:
    """Return a sampler's declared limits, or the largest of each size among instances. Each is at least 1."""
    if isinstance(source, Sampler):
        return Sizes(*(max(1, getattr(source, name)) for name in Sizes._fields))
    largest = np.max([_sizes_of(instance) for instance in source], axis=0)
    return Sizes(*np.maximum(1, largest).tolist())


def require_fit(instance: Instance | Stream, padded: Sizes) -> None:
    """Raise an error if the instance exceeds any of the padded sizes that all environments have."""
    for name, size, limit in zip(Sizes._fields, _sizes_of(instance), padded, strict=True):
        if size > limit and name != "resources":
            raise InputError(
                f"{instance.name} needs {name}={size}, but this environment's observations are padded to {limit}. "
                "Include it in `instances`, or raise the sampler's limit."
            )


def _sizes_of(instance: Instance | Stream) -> Sizes:
    if isinstance(instance, Stream):
        return _sizes_of(instance.network)._replace(chain=instance.chain)  # the longest that a request can have
    chain = max((len(demand.chain) for demand in instance.demands), default=0)
    return Sizes(len(instance.nodes), len(instance.arcs), len(instance.functions), chain, len(instance.resource_names))
