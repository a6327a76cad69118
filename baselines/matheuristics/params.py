"""The settings that the matheuristics in `methods.py` send to their algorithms, which run in a child process.

A matheuristic minimises the number of sites, the nodes that run the network functions. It finds a first solution, and
improves it by local branching: it solves an integer program again and again, each time near the current solution.
"""

from typing import Literal, NamedTuple

Variant = tuple[Literal["afr", "dfr"], Literal["l", "la"]]
"""How the first solution is found, and what local branching then limits, as in the method name `afr-l`.

"afr" routes with all sites open, and "dfr" looks for a number of sites by bisection. "l" limits the changes of the
sites' locations, and "la" also those of the assignments of demands to sites.
"""


class MatheuristicParams(NamedTuple):
    """The settings of a matheuristic. Allowing more changes gives a larger neighbourhood, which is slower to solve."""

    variants: tuple[Variant, ...]
    """The variants to run, one after another."""
    site_changes: int | None
    """The most sites that one solve may open or close. `None` stands for a tenth of the nodes."""
    assignment_changes: int | None
    """The most demand-to-site variables that one solve may change. `None` stands for half the number of demands."""
    call_share: float
    """The time limit of one solve, as a share of its variant's time."""
