"""Check that the numbers in an integer program are within the range that a solver can handle.

Beyond these limits the solvers crash, or give false proofs. The limits come from comparing each solver with exhaustive
search, on tiny instances with very large and very small numbers. In our models only the variables that count the
instances of a network function can be large, so the messages speak of instances.

A model's `upper` and `cost` have each variable's upper bound and cost. The user sees the message of an `Unsupported`
error after the method's name and the words "cannot honour". The "search" that it recommends is the local search
method, which needs no solver.
"""

import numpy as np

from vnfgym.problem import Unsupported

from .linear import Matrices

# For CP-SAT: the largest sum of all variables' upper bounds. Within it, every count is represented without rounding.
_MOST_TOTAL_RANGE = 1e9
# For SCIP and HiGHS: the largest upper bound of one variable, and the largest ratio between two costs.
_MOST_VARIABLE_RANGE = 1e5
_MOST_COST_RATIO = 1e10


def require_integer_range(model: Matrices) -> None:
    """Raise `Unsupported` if the variables' ranges are too large for CP-SAT.

    Costs and constraints need no check, because `scaling.py` scales them to integers before CP-SAT sees them.
    """
    total_range = model.upper.sum()
    if total_range > _MOST_TOTAL_RANGE:
        raise Unsupported(
            f"these magnitudes: its model allows {total_range:.3g} instances, "
            f"and can count only {_MOST_TOTAL_RANGE:g}. "
            "Check the functions' capacities against the rates, or use search."
        )


def beyond_float_range(model: Matrices) -> str | None:
    """Return why SCIP and HiGHS, which work to absolute tolerances, cannot solve the model, or `None` if they can."""
    largest = model.upper.max(initial=0)
    if largest > _MOST_VARIABLE_RANGE:
        return f"a node may need {largest:.3g} instances of a function, and the limit is {_MOST_VARIABLE_RANGE:g}"
    # Costs of 0, and those of variables that are fixed at 0, cannot matter.
    costs = np.abs(model.cost[(model.cost != 0) & (model.upper > 0)])
    if len(costs) and costs.max() > _MOST_COST_RATIO * costs.min():
        return (
            f"costs run from {costs.min():.3g} to {costs.max():.3g}, "
            f"and may differ by a factor of at most {_MOST_COST_RATIO:g}"
        )
    return None
