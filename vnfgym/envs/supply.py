"""Where an environment's next instance comes from.

An environment's `instances` option is either a list to pick from at random, or a `Sampler` that generates instances.
An item of either may also be a `Stream`: a network with an endless sequence of online requests, of which only a
*window* is loaded at a time. A `reset` may instead ask for one instance by name or value. The *engine* is the compiled
code that plays an instance, which must first be *encoded* as arrays.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Episodic, load, load_source
from vnfgym.catalogue.stream import Stream
from vnfgym.engine.arrays import IntArray
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.model import Problem
from vnfgym.envs.sizes import padded_sizes, require_fit
from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.errors import unknown
from vnfgym.problem.fields import Size, checked
from vnfgym.problem.requirements import VERSION_2_RULES

# A rule is a kind of constraint or cost, such as a latency limit. The environments support all the rules of version 2
# of the instance format, and refuse an instance that uses any other.
SUPPORTED_RULES = VERSION_2_RULES
WINDOW = 512  # the number of requests that are fetched from a stream at a time
_CACHE_SIZE = 8  # the number of a sampler's latest draws that may be played again


@dataclass(eq=False)
class PreparedInstance:
    """An instance with what every episode on it needs. Each part is computed once, when it is first used."""

    instance: Instance
    requests: Iterator[Demand] | None = None  # the rest of a stream, of which the instance has the first window
    stream_seed: int | None = None  # from which the stream's requests are generated

    def __deepcopy__(self, memo: dict[int, Any]) -> "PreparedInstance":
        """Copy only a stream's iterator. Nothing else ever changes, so snapshots can share it."""
        if self.requests is None:
            return self
        return replace(self, requests=deepcopy(self.requests, memo))

    @property
    def is_stream(self) -> bool:
        return self.requests is not None

    def reset_info(self) -> dict[str, Any]:
        """Return the `info` of a reset to this instance. Its scale is a rough estimate of the objective."""
        info = {"instance": self.instance.name, "scale": float(self.encoded.header["scale"])}
        if self.stream_seed is not None:
            info["stream_seed"] = self.stream_seed
        return info

    @cached_property
    def encoded(self) -> Problem:
        """The instance as the engine's arrays. This raises an error for an instance that the engine cannot hold."""
        return encode(self.instance, SUPPORTED_RULES, online=self.is_stream)

    @cached_property
    def default_penalty(self) -> float:
        """The penalty for failing to serve a demand: more than any complete episode can cost.

        So failing on purpose never pays. The penalty is in units of reward: the cost is already divided by the `scale`,
        an estimate of the objective.
        """
        return 1 + worst_objective(self.encoded) / float(self.encoded.header["scale"])

    @cached_property
    def nodes_by_install_cost(self) -> IntArray:
        """For each function, the nodes from cheapest to dearest, with the shape (functions, nodes)."""
        return np.argsort(self.encoded.pools["install_cost"].T, axis=1, kind="stable")


def ready_to_play(chosen: PreparedInstance | Stream, rng: np.random.Generator) -> PreparedInstance:
    """Open a stream, and encode the instance. Both can fail, so call this before giving up the previous episode."""
    if isinstance(chosen, Stream):
        seed = int(rng.integers(2**62))
        requests = chosen.requests(seed)
        first_window = replace(chosen.network, demands=list(islice(requests, WINDOW)))
        chosen = PreparedInstance(first_window, requests, seed)
    _ = chosen.encoded  # Reading the property computes it.
    return chosen


def _prepare(given: Instance | Stream) -> PreparedInstance | Stream:
    """Wrap an instance. A stream stays as it is, because each episode opens it afresh."""
    return given if isinstance(given, Stream) else PreparedInstance(given)


@dataclass
class InstanceCache:
    """One environment's latest draws from a sampler. Drawing is slow, so the `reuse` option plays them again."""

    draws: list[PreparedInstance | Stream] = field(default_factory=list)
    episodes: int = 0  # the number that have begun


class InstanceSupply:
    """A source of instances that a batch shares. Each environment brings its own random generator and cache."""

    def __init__(self, instances: Episodic, reuse: int) -> None:
        self.source = load_source(instances)  # a sampler, or a list of instances and streams
        self._reuse = checked(Size, reuse, "reuse")
        self.sizes = padded_sizes(self.source)  # the most nodes, arcs and so on that an instance may have
        self._listed = [] if isinstance(self.source, Sampler) else [_prepare(item) for item in self.source]
        # Callers often reset to the same instance again and again, so the last one is kept with its arrays.
        self._last_requested: PreparedInstance | None = None

    def requested(self, options: dict[str, Any], other_options: Sequence[str] = ()) -> PreparedInstance | Stream | None:
        """Return the instance that the options of a `reset` ask for, if any.

        Any option but "instance" is an error, unless it is among the `other_options`, which the caller handles.
        """
        known_options = ["instance", *other_options]
        for name in options:
            if name not in known_options:
                raise InputError(f"options: {unknown('option', name, known_options)}")
        return self._load_requested(options["instance"]) if "instance" in options else None

    def _load_requested(self, wanted: Any) -> PreparedInstance | Stream:
        if isinstance(wanted, Stream | PreparedInstance):  # The copies in a rollout environment share a prepared one.
            require_fit(wanted if isinstance(wanted, Stream) else wanted.instance, self.sizes)
            return wanted
        if self._last_requested is None or self._last_requested.instance is not wanted:
            instance = load(wanted)  # from a name or a file, unless it is an `Instance` already
            require_fit(instance, self.sizes)
            prepared = PreparedInstance(instance)
            _ = prepared.encoded  # Refuse now an instance that the engine cannot hold.
            self._last_requested = prepared
        return self._last_requested

    def draw(self, rng: np.random.Generator, cache: InstanceCache) -> PreparedInstance | Stream:
        """Return a random instance. A sampler draws for one episode in `reuse`, and the cache serves the others."""
        if not isinstance(self.source, Sampler):
            return self._listed[int(rng.integers(len(self._listed)))]
        replays = cache.episodes % self._reuse != 0
        cache.episodes += 1
        if replays:
            return cache.draws[int(rng.integers(len(cache.draws)))]

        drawn = self.source.draw(rng)
        if not isinstance(drawn, Instance | Stream):
            cache.episodes -= 1  # No episode began.
            raise InputError(f"instances: the sampler drew a {type(drawn).__name__}, not an Instance")
        require_fit(drawn, self.sizes)
        prepared = _prepare(drawn)
        if self._reuse > 1:
            # Make a new list, so that a caller can preview a draw on a shallow copy without changing its own cache.
            cache.draws = [*cache.draws, prepared][-_CACHE_SIZE:]
        return prepared
