"""The settings that the AFR and DFR matheuristics in `methods.py` send to their algorithms in the worker process."""

from typing import Literal, NamedTuple

Variant = tuple[Literal["afr", "dfr"], Literal["l", "la"]]
"""An algorithm and its neighbourhood, as in the method names `afr-l` to `dfr-la`. `algorithms.py` describes them."""


class MatheuristicParams(NamedTuple):
    """The settings of a matheuristic. Allowing more changes gives a larger neighbourhood, which is slower to solve."""

    variants: tuple[Variant, ...]
    """The variants to run, one after another."""
    site_changes: int | None
    """The most sites that one solve may open or close. The default is a tenth of the nodes."""
    assignment_changes: int | None
    """The most demand-to-site variables that one solve may change. The default is half the number of demands."""
    call_share: float
    """The time limit of one solve, as a share of its variant's time."""
