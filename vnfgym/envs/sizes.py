"""The sizes to which observations are padded."""

from collections.abc import Sequence
from typing import NamedTuple

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import InputError, Instance


class Sizes(NamedTuple):
    nodes: int
    arcs: int
    functions: int
    chain: int


def padded_sizes(source: Sampler | Sequence[Instance | Stream]) -> Sizes:
    """A sampler's declared limits, or the largest of each size among instances; at least 1."""
    if isinstance(source, Sampler):
        return Sizes(*(max(1, getattr(source, name)) for name in Sizes._fields))
    return Sizes(*(max(1, *sizes) for sizes in zip(*map(_sizes, source), strict=True)))


def require_fit(instance: Instance | Stream, padded: Sizes) -> None:
    for name, size, limit in zip(Sizes._fields, _sizes(instance), padded, strict=True):
        if size > limit:
            raise InputError(
                f"{instance.name} needs {name}={size}, but this environment's observations are padded to {limit}. "
                "Include it in `instances`, or raise the sampler's limit."
            )


def _sizes(instance: Instance | Stream) -> Sizes:
    if isinstance(instance, Stream):
        return _sizes(instance.network)._replace(chain=instance.chain)
    chain = max((len(demand.chain) for demand in instance.demands), default=0)
    return Sizes(len(instance.nodes), len(instance.arcs), len(instance.functions), chain)
