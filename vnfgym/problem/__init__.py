"""The problem itself: an `Instance`, a `Solution` to it, and `check`, which judges the solution.

The rest of vnfgym builds on this package, which imports nothing from the rest.
"""

from vnfgym.problem.checker import Report, Violation, check
from vnfgym.problem.errors import InputError, Unsupported
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import Demand, Function, Link, Node, Objective, Rules
from vnfgym.problem.solution import Route, Solution

__all__ = [
    "Demand",
    "Function",
    "InputError",
    "Instance",
    "Link",
    "Node",
    "Objective",
    "Report",
    "Route",
    "Rules",
    "Solution",
    "Unsupported",
    "Violation",
    "check",
]
