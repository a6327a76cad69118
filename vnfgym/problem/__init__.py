"""Instances, solutions and the checker."""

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
