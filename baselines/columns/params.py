"""The settings that the method `column-generation` sends to its algorithm in the worker process.

The method solves a linear program with a variable for each route, which gives a lower bound. It then seeks a solution
by *diving* (rounding that program's solution demand by demand), by an integer program on the routes found, and by an
exact model with a variable for each demand and arc.
"""

from typing import Literal, NamedTuple

Pricing = Literal["dijkstra", "ilp"]


class ColumnGenerationParams(NamedTuple):
    """The method's options, checked, and with their defaults filled in."""

    gap: float
    """It stops once the objective is at most (1 + gap) times the lower bound, within a small tolerance."""
    close: bool
    """Whether an exact arc-flow model may run last, to close the gap."""
    dive: bool
    """Whether diving heuristics run before the integer program on the routes found."""
    pricing: Pricing
    """How each demand's cheapest route at the dual prices is found: by shortest paths, or by an integer program."""
