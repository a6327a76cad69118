"""How large a file may be. Each limit is tested before the work that it protects."""

import os
from math import inf

from vnfgym.problem import InputError

LIMITS = {
    "bytes": 50_000_000,
    "values": 8_000_000,  # cells, elements or JSON values
    "levels of nesting": 100,
    "nodes": 50_000,
    "links": 500_000,
    "functions": 1_000,
    "demands": 200_000,
    "functions in a chain": 200,
}
_SCALE = "VNFGYM_LIMITS"


def most(what: str) -> int:
    given = os.environ.get(_SCALE) or "1"
    try:
        scale = float(given)
    except ValueError:
        scale = 0.0
    if not 0 < scale < inf:
        raise InputError(f'{_SCALE}: expected a number above 0 to multiply the limits by, got "{given}"')
    # Nesting is bounded by Python's stack, not by memory.
    return LIMITS[what] if what == "levels of nesting" else round(LIMITS[what] * min(scale, 1e6))


def require_within(what: str, count: int, place: str = "") -> None:
    if count > (limit := most(what)):
        way_out = "" if what == "levels of nesting" else f" {_SCALE}=10 makes the limits ten times as high."
        raise InputError(f"{place}{': ' * bool(place)}more than {limit:,} {what}, which is the limit.{way_out}")
