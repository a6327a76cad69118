"""Where one environment's next instance comes from."""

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
from vnfgym.problem.requirements import VERSION_1_RULES

SUPPORTED_RULES = VERSION_1_RULES  # those that the environments' masks and observations know
WINDOW = 512  # requests that a stream is asked for at a time
_SHELF = 8  # the draws that may be played again


@dataclass(eq=False)
class Prepared:
    """An instance with what every episode on it needs."""

    instance: Instance
    requests: Iterator[Demand] | None = None  # the rest of a stream, of which the instance has the first few
    stream_seed: int | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Prepared":
        """Only a stream's changes."""
        return self if self.requests is None else replace(self, requests=deepcopy(self.requests, memo))

    @cached_property
    def encoded(self) -> Problem:
        return encode(self.instance, SUPPORTED_RULES, online=self.requests is not None)

    @cached_property
    def penalty(self) -> float:
        """More than any complete episode can cost, so dropping a demand never pays."""
        return 1 + worst_objective(self.encoded) / float(self.encoded.header["scale"])

    @cached_property
    def ranking(self) -> IntArray:
        """(functions, nodes) by install cost."""
        return np.argsort(self.encoded.pools["install_cost"].T, axis=1, kind="stable")


def ready_to_play(chosen: Prepared | Stream, rng: np.random.Generator) -> Prepared:
    """Open a stream and encode the instance. Both can fail, so they come before an episode is given up."""
    if isinstance(chosen, Stream):
        seed = int(rng.integers(2**62))
        requests = chosen.requests(seed)
        chosen = Prepared(replace(chosen.network, demands=list(islice(requests, WINDOW))), requests, seed)
    _ = chosen.encoded
    return chosen


def _prepared(given: Instance | Stream) -> Prepared | Stream:
    return given if isinstance(given, Stream) else Prepared(given)


@dataclass
class Shelf:
    """One environment's latest draws from a sampler."""

    draws: list[Prepared | Stream] = field(default_factory=list)
    episodes: int = 0


class Supply:
    """The environments of a batch share one, and each has a shelf of its own."""

    def __init__(self, instances: Episodic, reuse: int) -> None:
        self.source, self.reuse = load_source(instances), checked(Size, reuse, "reuse")
        self.sizes = padded_sizes(self.source)
        self._listed = [] if isinstance(self.source, Sampler) else [*map(_prepared, self.source)]
        self._asked: tuple[object, Prepared | Stream] | None = None

    def requested(self, options: dict[str, Any], others: Sequence[str] = ()) -> Prepared | Stream | None:
        """What the options of a `reset` ask for, if anything. They may have these other names too."""
        for name in options:
            if name not in ("instance", *others):
                raise InputError(f"options: {unknown('option', name, ['instance', *others])}")
        return self._asked_for(options["instance"]) if "instance" in options else None

    def draw(self, rng: np.random.Generator, shelf: Shelf) -> Prepared | Stream:
        """A random instance of the source."""
        if not isinstance(self.source, Sampler):
            return self._listed[int(rng.integers(len(self._listed)))]
        shelf.episodes += 1
        if (shelf.episodes - 1) % self.reuse:
            return shelf.draws[int(rng.integers(len(shelf.draws)))]
        drawn = self.source.draw(rng)
        if not isinstance(drawn, Instance | Stream):
            shelf.episodes -= 1
            raise InputError(f"instances: the sampler drew a {type(drawn).__name__}, not an Instance")
        require_fit(drawn, self.sizes)
        shelf.draws = [*shelf.draws[1 - _SHELF :] * (self.reuse > 1), _prepared(drawn)]
        return shelf.draws[-1]

    def _asked_for(self, wanted: Any) -> Prepared | Stream:
        """The last one is kept, since rollouts and tree searches ask for it again and again."""
        if self._asked is None or self._asked[0] is not wanted or not isinstance(wanted, Instance):
            instance = wanted if isinstance(wanted, Stream) else load(wanted)
            require_fit(instance, self.sizes)
            prepared = _prepared(instance)
            if isinstance(prepared, Prepared):
                _ = prepared.encoded  # which refuses an instance that the engine cannot hold
            self._asked = wanted, prepared
        return self._asked[1]
