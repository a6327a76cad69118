"""`Stream`, an online problem whose requests are drawn as they are needed, so that an episode can be endless.

A request is a `Demand` with an arrival time.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from itertools import islice

import numpy as np

from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.fields import Count, checked


@dataclass(frozen=True)
class Stream:
    """A network, and a function that draws its next requests. An environment takes it in place of an instance.

    Attributes:
        network: An instance that gives the nodes, links, functions and objective. Its demands are ignored.
        draw: Called as `draw(rng, number, time)`, where `number` requests have come so far and the last one arrived
            at `time`. It returns the next demands in order of arrival, none before `time`. Returning no demand ends
            the stream. It should take all its randomness from `rng`.
        chain: The length of the longest service chain that `draw` returns.
    """

    network: Instance
    draw: Callable[[np.random.Generator, int, float], Iterable[Demand]]
    _: KW_ONLY
    chain: int

    def __post_init__(self) -> None:
        if not isinstance(self.network, Instance) or not callable(self.draw):
            raise InputError("Stream takes an Instance, and then a function that draws requests")
        object.__setattr__(self, "chain", checked(Count, self.chain, "chain"))  # The class is frozen.

    @property
    def name(self) -> str:
        """The name of its network."""
        return self.network.name

    def requests(self, seed: int) -> "Requests":
        """Draw the requests of one episode.

        Args:
            seed: The seed of their draws. To repeat an environment's episode, give its `info["stream_seed"]`.

        Returns:
            An iterator over the requests, in order of arrival.

        Raises:
            InputError: If the seed is not a whole number from 0.
        """
        return Requests(self, np.random.default_rng(checked(Count, seed, "seed")))

    def trace(self, requests: int, seed: int = 0) -> Instance:
        """Cut an ordinary instance from the stream, which any method can solve.

        Args:
            requests: The number of requests.
            seed: The seed of their draws.

        Returns:
            The network with its first requests.

        Raises:
            InputError: If `draw` returns a demand that does not fit the network or is out of order.
        """
        first_requests = islice(self.requests(seed), checked(Count, requests, "requests"))
        return replace(self.network, demands=list(first_requests))


class Requests(Iterator[Demand]):
    """An iterator over a stream's requests, which checks each of them.

    It is not a generator, because it must be copied and pickled along with the environment that reads it.
    """

    def __init__(self, stream: Stream, rng: np.random.Generator) -> None:
        self.stream = stream
        self._rng = rng
        self._num_returned = 0
        self._last_arrival = 0.0
        self._pending: list[Demand] = []  # drawn but not yet returned, with the next one last
        self._has_ended = False

    def __next__(self) -> Demand:
        if not self._pending and not self._has_ended:
            self._pending = list(self.stream.draw(self._rng, self._num_returned, self._last_arrival))
            self._pending.reverse()
            self._has_ended = not self._pending
        if self._has_ended:
            raise StopIteration
        demand = self._pending.pop()
        self._check(demand)
        self._num_returned += 1
        self._last_arrival = demand.arrival
        return demand

    def _check(self, demand: Demand) -> None:
        """Raise `InputError` if the stream's function drew something that it must not.

        The request's nodes and functions are checked later, when `trace` or an environment puts it in an `Instance`.
        """
        place = f"{self.stream.name}: request {self._num_returned}"
        if not isinstance(demand, Demand):
            raise InputError(f"{place}: the stream drew a {type(demand).__name__}, not a Demand")
        if not demand.arrival >= self._last_arrival:  # Written with `not`, this also refuses NaN.
            raise InputError(f"{place} arrives at {demand.arrival}, before the one before it at {self._last_arrival}")
        if len(demand.chain) > self.stream.chain:
            raise InputError(f"{place} has a chain of {len(demand.chain)}, but the stream declares {self.stream.chain}")
