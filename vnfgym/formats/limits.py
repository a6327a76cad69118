"""Limits on the size of the files that vnfgym reads, so that a huge or hostile file cannot exhaust memory.

The code that reads a file tests each limit before the work that it protects. The environment variable VNFGYM_LIMITS
multiplies all the limits but that on nesting.
"""

import os
from math import inf

from vnfgym.problem import InputError

LIMITS = {
    "bytes": 50_000_000,  # of one file, also after unpacking
    "values": 8_000_000,  # cells, elements or JSON values
    "levels of nesting": 100,
    "nodes": 50_000,
    "links": 500_000,
    "functions": 1_000,
    "demands": 200_000,
    "functions in a chain": 200,  # the network functions that one demand must pass
}
_SCALE_VARIABLE = "VNFGYM_LIMITS"
_MAX_SCALE = 1e6  # a larger factor is cut to this, so that every limit still fits a machine integer
_UNSCALED = "levels of nesting"  # the one limit that is never multiplied, since it protects Python's stack


def limit_on(name: str) -> int:
    """Return the limit of this name in `LIMITS`, multiplied as the user has asked."""
    scale = _scale()  # first, so that a bad value of the variable is reported whichever limit is asked for
    if name == _UNSCALED:
        return LIMITS[name]
    return round(LIMITS[name] * scale)


def require_within(name: str, count: int, place: str = "") -> None:
    """Raise an `InputError` if `count` is over the limit of this name. The message starts with `place`, if given."""
    limit = limit_on(name)
    if count <= limit:
        return
    message = f"more than {limit:,} {name}, which is the limit."
    if name != _UNSCALED:
        message += f" {_SCALE_VARIABLE}=10 makes the limits ten times as high."
    raise InputError(f"{place}: {message}" if place else message)


def _scale() -> float:
    given = os.environ.get(_SCALE_VARIABLE) or "1"
    try:
        scale = float(given)
    except ValueError:
        scale = 0.0  # refused below
    if not 0 < scale < inf:
        raise InputError(f'{_SCALE_VARIABLE}: expected a number above 0 to multiply the limits by, got "{given}"')
    return min(scale, _MAX_SCALE)
