"""Maximise a Lagrangian bound over prices that are not negative, by projected subgradient ascent.

The steps are those of Adam (Kingma and Ba, 2015), with no bias correction of `mean`. With g a subgradient, a step is

    mean    = moving average of g
    square  = moving average of g * g
    prices  = clip(prices + scale * steps * mean / sqrt(square), 0, ceiling)

where `scale` starts at 1 and shrinks whenever the bound stalls. A step may lower the bound. That is needed: at prices
of 0 the relaxed problem has many equally cheap routes, so a subgradient need not point uphill. A method that moves
only when the bound rises, such as the volume algorithm, then stays at 0.
"""

from collections.abc import Callable, Iterator
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray

Lagrangian = Callable[[FloatArray], tuple[float, FloatArray]]
"""A function that takes prices, and returns the bound that they prove and a subgradient there."""

_SHRINK_FACTOR = 0.7  # of the scale, each time that the bound stalls
_LEAST_SCALE = 1e-4  # the ascent ends below it
_SQUARE_MEMORY_FACTOR = 10  # `square` averages over this many times as many steps as `mean`
_TINY = 1e-300  # avoids 0 / 0 for a price whose subgradients have all been 0


class AscentParams(NamedTuple):
    """The settings of one ascent."""

    steps: FloatArray
    """(prices,) How far each price moves in a step, at first. A price whose step is 0 stays as it is."""
    memory: float
    """About how many subgradients the direction averages. More gives a smoother path, which turns more slowly."""
    patience: int
    """The number of steps without a gain after which the steps shrink. More gives a longer ascent."""
    ceiling: FloatArray | float = inf
    """The highest value that each price may take."""


def ascend(lagrangian: Lagrangian, prices: FloatArray, params: AscentParams) -> Iterator[tuple[float, FloatArray]]:
    """Yield the best bound so far with its prices: first at the given `prices`, and then after each step.

    The ascent ends when its steps have become very short, when no price can move, or when the bound is `inf`.
    """
    mean = np.zeros(len(prices))
    square = np.zeros(len(prices))
    best_bound, best_prices = -inf, prices
    scale = 1.0
    best_at_this_scale = -inf
    steps_without_gain = 0
    for step in count(1):
        bound, subgradient = lagrangian(prices)
        if bound > best_bound:
            best_bound, best_prices = bound, prices
        yield best_bound, best_prices

        # Gains are measured anew at each scale. The starting prices set no record, so an ascent that first falls from a
        # good start, and then climbs, does not count as stalled.
        if bound > best_at_this_scale and step > 1:
            best_at_this_scale = bound
            steps_without_gain = 0
        else:
            steps_without_gain += 1
            if steps_without_gain >= params.patience:
                scale *= _SHRINK_FACTOR
                best_at_this_scale = -inf
                steps_without_gain = 0

        # A positive subgradient can raise a price whose step is not 0, and a negative one can lower a price above 0.
        can_move = (subgradient * np.where(subgradient > 0, params.steps, prices)).any()
        if bound == inf or scale < _LEAST_SCALE or not can_move:
            return
        mean += (subgradient - mean) / params.memory
        # The first squares get a plain mean, so that the start from 0 does not make the steps too long.
        square += (subgradient * subgradient - square) / min(step, _SQUARE_MEMORY_FACTOR * params.memory)
        prices = np.clip(prices + scale * params.steps * mean / np.sqrt(square + _TINY), 0, params.ceiling)
