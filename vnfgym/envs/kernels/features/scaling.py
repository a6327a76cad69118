"""Three ways to bring a ratio into [0, 1], where every feature of an observation lies.

Each gives 0 for a ratio that is negative or not a number, and 1 for `inf`. Compiled code divides by zero without
raising, so callers need not guard against 0 / 0 or 1 / 0.
"""

from math import log, sqrt

import numpy as np

from vnfgym.engine.jit import inlined

# Some features give a cost in tenths of the instance's estimated objective, as `TENTHS * cost / estimate`.
TENTHS = 10

_LARGEST_RATIO = 1000.0  # `compress` gives 1 for this ratio and all larger ones
_PER_LARGEST_LOG = 1 / log(1 + _LARGEST_RATIO)
_LOG_2 = log(2)
_MANTISSA_BITS = 52  # of a float64; the exponent lies above them
_BITS_OF_ROOT_HALF = int(np.float64(sqrt(0.5)).view(np.int64))


@inlined
def positive_part(number: float) -> float:
    """Return the number if it is above 0, and otherwise 0.

    This compiles to one instruction, not to a branch that would often be mispredicted. Since NaN > 0 is false, it also
    turns NaN into 0.
    """
    return number if number > 0 else 0.0


@inlined
def squash(ratio: float) -> float:
    """Return ratio / (1 + ratio), which is 0.5 for a ratio of 1."""
    return 1 - 1 / (1 + positive_part(ratio))


@inlined
def clip(share: float) -> float:
    """Return the nearest number in [0, 1]."""
    share = positive_part(share)
    return share if share < 1 else 1.0


@inlined
def compress(ratio: float) -> float:
    """Return log(1 + ratio) / log(1001), and at most 1. It suits ratios that span several orders of magnitude.

    The logarithm has float32's precision, and comes from a series that is five times as fast as `log1p`.
    """
    ratio = positive_part(ratio)
    number = 1 + (ratio if ratio < _LARGEST_RATIO else _LARGEST_RATIO)

    # Split the number into mantissa * 2^exponent, with the mantissa between sqrt(1/2) and sqrt(2). Read as integers,
    # the bits of positive floats are in order, and doubling a float adds 1 << 52. So the shift counts the whole
    # doublings from sqrt(1/2) up to the number, and subtracting them leaves the mantissa.
    bits = np.float64(number).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)

    # log(m) = 2 (z + z^3 / 3 + z^5 / 5 + ...) for z = (m - 1) / (m + 1), which is small here.
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    log_mantissa = z * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))
    return clip((exponent * _LOG_2 + log_mantissa) * _PER_LARGEST_LOG)
