"""The magnitudes that each back end can solve. Beyond them the back ends crash, or give false proofs.

The limits come from comparing each back end with exhaustive search, on tiny instances with wild magnitudes.
"""

import numpy as np

from vnfgym.problem import Unsupported

from .linear import Matrices

_MOST_UNITS = 1e9  # the sum of all variables' ranges; within it, CP-SAT takes every count without rounding
_MOST_INSTANCES_IN_FLOATS = 1e5  # on one node
_WIDEST_COSTS_IN_FLOATS = 1e10  # the greatest cost over the least


def require_integer_range(model: Matrices) -> None:
    """For CP-SAT, which takes costs and limits of any size."""
    if (total := model.upper.sum()) > _MOST_UNITS:
        raise Unsupported(
            f"these magnitudes: its model allows {total:.3g} instances, and can count only {_MOST_UNITS:g}. "
            "Check the functions' capacities against the rates, or use search."
        )


def beyond_float_range(model: Matrices) -> str | None:
    """Why SCIP and HiGHS, which work to absolute tolerances, cannot solve this model; `None` if they can."""
    if (most := model.upper.max(initial=0)) > _MOST_INSTANCES_IN_FLOATS:
        return f"a node may need {most:.3g} instances of a function, and the limit is {_MOST_INSTANCES_IN_FLOATS:g}"
    costs = np.abs(model.cost[(model.cost != 0) & (model.upper > 0)])
    if len(costs) and costs.max() > _WIDEST_COSTS_IN_FLOATS * costs.min():
        return (
            f"costs run from {costs.min():.3g} to {costs.max():.3g}, "
            f"and may differ by a factor of at most {_WIDEST_COSTS_IN_FLOATS:g}"
        )
    return None
