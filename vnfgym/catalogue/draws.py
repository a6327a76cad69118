"""The random number generator from which the catalogue's instances are drawn.

A seed must give the same instance for ever. Python promises to keep only the sequence of `Random.random()`: its other
distributions, and NumPy's, may change between versions. So every distribution here is computed from that one sequence.
"""

import random
from bisect import bisect
from collections.abc import Sequence
from math import cos, exp, log, sqrt, tau
from typing import TypeVar

T = TypeVar("T")


class Draws:
    """A sequence of random draws. The seed may have several parts, as in `Draws("cost", "polska", 0)`."""

    def __init__(self, *seed: object) -> None:
        self._random = random.Random("/".join(map(str, seed))).random

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random()

    def chance(self, probability: float) -> bool:
        """Return True with this probability."""
        return self._random() < probability

    def integer(self, low: int, high: int) -> int:
        """Return a uniform integer from `low` to `high`, both included."""
        return low + int(self._random() * (high - low + 1))

    def log_uniform(self, low: float, high: float) -> float:
        """Return a number between `low` and `high` whose logarithm is uniform."""
        return exp(self.uniform(log(low), log(high)))

    def log_normal(self, sigma: float) -> float:
        """Return a number whose logarithm is normal, with mean 0 and standard deviation `sigma`."""
        # The Box-Muller transform.
        radius = sqrt(-2 * log(1 - self._random()))
        angle = tau * self._random()
        return exp(sigma * radius * cos(angle))

    def exponential(self) -> float:
        """Return an exponentially distributed number with mean 1."""
        return -log(1 - self._random())

    def choice(self, items: Sequence[T]) -> T:
        return items[self.integer(0, len(items) - 1)]

    def weighted_choice(self, items: Sequence[T], running_totals: Sequence[float]) -> T:
        """Return an item with a chance in proportion to its weight, given the running totals of the weights."""
        return items[bisect(running_totals, self._random() * running_totals[-1], hi=len(items) - 1)]

    def shuffled(self, items: Sequence[T]) -> list[T]:
        """Return a new list of the items in random order."""
        return sorted(items, key=lambda _: self._random())
