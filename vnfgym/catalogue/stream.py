"""Requests that never end."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import islice

import numpy as np

from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.fields import Count, checked


@dataclass(frozen=True)
class Stream:
    """A network, and a function that draws its next requests. An environment takes it in place of an instance.

    `network` is an instance whose own demands are ignored. `draw(rng, number, time)` returns one or more demands in
    order of arrival, none before `time`, when `number` have come already; or none, to end the stream. It should take
    all its randomness from the generator. `chain` is the length of the longest chain.
    """

    network: Instance
    draw: Callable[[np.random.Generator, int, float], Iterable[Demand]]
    _: KW_ONLY
    chain: int

    def __post_init__(self) -> None:
        if not isinstance(self.network, Instance) or not callable(self.draw):
            raise InputError("Stream takes an Instance, and then a function that draws requests")
        object.__setattr__(self, "chain", checked(Count, self.chain, "chain"))

    @property
    def name(self) -> str:
        return self.network.name

    def requests(self, seed: int) -> "Requests":
        """Those of an episode whose `info["stream_seed"]` is this seed, one after another."""
        return Requests(self, np.random.default_rng(checked(Count, seed, "seed")))

    def trace(self, requests: int, seed: int = 0) -> Instance:
        """An instance of its first requests, for any method to solve."""
        return replace(self.network, demands=list(islice(self.requests(seed), checked(Count, requests, "requests"))))


class Requests(Iterator[Demand]):
    """Unlike a generator it can be copied and pickled, with the environment that reads it."""

    def __init__(self, stream: Stream, rng: np.random.Generator) -> None:
        self.stream, self._rng = stream, rng
        self._number, self._time, self._drawn, self._has_ended = 0, 0.0, list[Demand](), False

    def __next__(self) -> Demand:
        if not (self._drawn or self._has_ended):
            self._drawn = list(self.stream.draw(self._rng, self._number, self._time))[::-1]
            self._has_ended = not self._drawn
        if self._has_ended:
            raise StopIteration
        demand, place = self._drawn.pop(), f"{self.stream.name}: request {self._number}"
        if not isinstance(demand, Demand):
            raise InputError(f"{place}: the stream drew a {type(demand).__name__}, not a Demand")
        if not demand.arrival >= self._time:
            raise InputError(f"{place} arrives at {demand.arrival}, before the one before it at {self._time}")
        if len(demand.chain) > self.stream.chain:
            raise InputError(f"{place} has a chain of {len(demand.chain)}, but the stream declares {self.stream.chain}")
        self._number, self._time = self._number + 1, demand.arrival
        return demand
