"""The input and the output of a sweep.

A sweep is an experiment that varies one quantity, such as the number of nodes, and measures curves against it. It is a
function that takes a `Solve` and a list of network names, and yields `Point`s. `sweeps.py` lists the sweeps.
"""

from collections.abc import Callable
from typing import NamedTuple

from vnfgym.problem import Instance, Solution

# Runs the named method on an instance, under the user's time limit. In the solution that it returns,
# `meta["out_of_time"]` says whether the run used all or nearly all of that time.
Solve = Callable[[Instance, str], Solution]


class Point(NamedTuple):
    """One measurement, which is a point on a curve of a plot."""

    panel: str  # the plot's title, which says what `value` is, such as "abilene: seconds"
    varied: str  # the label of the x axis, such as "hosts"
    x: float
    series: str  # the curve's name, such as a method's
    value: float  # NaN if the run gave none
