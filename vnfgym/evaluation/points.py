"""What a sweep is given, and what it gives."""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.problem import Instance, Solution

# It runs a method with the study's budget. `meta["out_of_time"]` says whether the run used that up.
Solve = Callable[[Instance, str], Solution]


class Point(NamedTuple):
    panel: str  # what `value` is
    varied: str  # what `x` is
    x: float
    series: str
    value: float  # NaN where the run gave none
