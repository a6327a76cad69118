"""Random draws that no library upgrade can change."""

import random
from collections.abc import Sequence
from math import cos, exp, log, sqrt, tau
from typing import TypeVar

T = TypeVar("T")


class Draws:
    """Everything derives from `Random.random`, the one stream that Python promises to keep."""

    def __init__(self, *seed: object) -> None:
        self._random = random.Random("/".join(map(str, seed))).random

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        return low + (high - low) * self._random()

    def chance(self, probability: float) -> bool:
        return self._random() < probability

    def integer(self, low: int, high: int) -> int:
        """From `low` to `high`, both included."""
        return low + int(self._random() * (high - low + 1))

    def log_uniform(self, low: float, high: float) -> float:
        return exp(self.uniform(log(low), log(high)))

    def log_normal(self, sigma: float) -> float:
        return exp(sigma * sqrt(-2 * log(1 - self._random())) * cos(tau * self._random()))

    def exponential(self) -> float:
        """With a mean of 1."""
        return -log(1 - self._random())

    def choice(self, items: Sequence[T]) -> T:
        return items[self.integer(0, len(items) - 1)]

    def shuffled(self, items: Sequence[T]) -> list[T]:
        return sorted(items, key=lambda _: self._random())
