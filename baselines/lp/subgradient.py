"""Maximising a Lagrangian bound over prices that are not negative, by Kingma and Ba's Adam on its subgradients.

It may step downhill. The volume algorithm, which never does, cannot leave prices of 0 where many routes tie.
"""

from collections.abc import Callable, Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from ..exact.linear import Values

Lagrangian = Callable[[Values], tuple[float, Values]]  # its value at some prices, and a subgradient

_SHORTEST = 1e-4  # of the first steps


class AscentParams(NamedTuple):
    steps: Values  # how far each price moves at first
    memory: float  # about how many subgradients the direction averages
    patience: int  # steps without a gain, after which they shorten
    ceiling: Values | float = inf


def ascend(lagrangian: Lagrangian, prices: Values, stride: AscentParams) -> Iterator[tuple[float, Values]]:
    """The best value so far and its prices, after each step. It ends once its steps are very short."""
    mean, square = np.zeros((2, len(prices)))
    best, recent, failures, length = (-inf, prices), -inf, 0, 1.0
    for number in count(1):
        value, slope = lagrangian(prices)
        best = (value, prices) if value > best[0] else best
        yield best
        if value > recent and number > 1:
            recent, failures = value, 0
        elif (failures := failures + 1) >= stride.patience:
            recent, failures, length = -inf, 0, 0.7 * length
        if value == inf or length < _SHORTEST or not (slope * np.where(slope > 0, stride.steps, prices)).any():
            return
        mean += (slope - mean) / stride.memory
        square += (slope * slope - square) / min(number, 10 * stride.memory)
        prices = np.clip(prices + length * stride.steps * mean / np.sqrt(square + 1e-300), 0, stride.ceiling)
