"""Scale real coefficients to the small integers that the CP-SAT solver needs.

A *row* is the coefficients of one constraint, or of the objective. A row of short decimals, such as 0.25 and 1.5, is
multiplied by a power of ten and loses nothing. Any other row is scaled as far as is safe and rounded down. Variables
are never negative, so rounding down can only lower a row's sum. Hence every solution of a row `sum <= limit` still
meets it, and no lower bound on the objective is overstated. Only a coefficient that is all but whole may be rounded up,
and the row's `excess` says how much that can add.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .linear import Indices, Matrices, Values

# The most that the absolute terms of a scaled row may sum to, with every variable at its upper bound. CP-SAT 9.15 is
# reported to certify wrong optima when a sum can pass 2 ** 31 (or-tools issue 5293).
LARGEST_SUM = 2.0**30
# A row's scaled bound is loosened by this before it is rounded, so that an upper bound of 2.9999999 becomes 3, not 2.
ROUNDING_MARGIN = 1e-6
# A number within this relative distance of an integer counts as whole. Models loosen capacities by a relative 1e-9, and
# such a coefficient, say 0.3 * (1 + 1e-9), must still count as the whole number 3 once it is multiplied by 10.
_WHOLE_TOLERANCE = 2e-9
_MOST_DIGITS = 10  # significant digits of a row's largest coefficient that are tried, to make the row whole


class Scaled(NamedTuple):
    """Integer rows with `matrix @ x <= factor * (real_matrix @ x) + excess` for every x within its bounds."""

    matrix: csr_array  # (rows, variables) the integer coefficients
    factor: Values  # (rows,) what each row was multiplied by before it was rounded
    excess: Values  # (rows,) the most that a row can gain from nearly whole coefficients that were rounded up


def scale_rows(matrix: csr_array, upper: Values) -> Scaled:
    """Scale each row to integers, for variables from 0 to `upper`."""
    num_rows = matrix.shape[0]
    row_of_entry = np.repeat(np.arange(num_rows), np.diff(matrix.indptr))
    # A variable that is fixed at 0 counts as 1, so that its coefficient too stays within LARGEST_SUM.
    upper_of_entry = np.maximum(1, upper[matrix.indices])
    factor = _row_factors(np.abs(matrix.data), row_of_entry, upper_of_entry, num_rows)

    exact = matrix.data * factor[row_of_entry]
    is_whole = np.abs(exact - np.round(exact)) <= _WHOLE_TOLERANCE * np.abs(exact)
    rounded = np.where(is_whole, np.round(exact), np.floor(exact))
    excess = np.bincount(row_of_entry, np.maximum(0, rounded - exact) * upper_of_entry, num_rows).astype(float)
    integer_matrix = csr_array((rounded.astype(np.int64), matrix.indices, matrix.indptr), shape=matrix.shape)
    return Scaled(integer_matrix, factor, excess)


def _row_factors(magnitudes: Values, row_of_entry: Indices, upper_of_entry: Values, num_rows: int) -> Values:
    """Return each row's factor: the least power of ten that makes its coefficients whole, if LARGEST_SUM allows that.

    Any other row gets the largest factor that LARGEST_SUM allows.

    The three arrays have an item for each nonzero: its absolute value, its row, and its variable's upper bound.
    """
    largest_coefficient = np.zeros(num_rows)
    np.maximum.at(largest_coefficient, row_of_entry, magnitudes)
    largest_sum = np.bincount(row_of_entry, magnitudes * upper_of_entry, num_rows)
    factor = np.divide(LARGEST_SUM, largest_sum, out=np.ones(num_rows), where=largest_sum > 0)

    # Try the powers of ten that give a row's largest coefficient 1, 2, 3 and more digits before the decimal point.
    is_undecided = largest_sum > 0
    exponent = np.floor(np.log10(largest_coefficient, out=np.zeros(num_rows), where=is_undecided))
    for digits in range(_MOST_DIGITS):
        trial_factor = 10.0 ** (digits - exponent)
        entries = np.flatnonzero(is_undecided[row_of_entry])
        scaled = magnitudes[entries] * trial_factor[row_of_entry[entries]]
        is_fractional = np.abs(scaled - np.round(scaled)) > _WHOLE_TOLERANCE * scaled
        fractions_in_row = np.bincount(row_of_entry[entries], is_fractional, num_rows)
        is_whole = is_undecided & (fractions_in_row == 0) & (trial_factor <= factor)
        factor[is_whole] = trial_factor[is_whole]
        is_undecided &= ~is_whole
    return np.asarray(factor)


def integer_rows(model: Matrices) -> tuple[csr_array, Values, Values]:
    """Return the constraint matrix and the rows' lower and upper bounds in integers. Absent bounds stay infinite.

    An upper bound is raised by the row's `excess`, so that coefficients that were rounded up cut off no solution.

    This relies on the models giving a lower bound only to rows with small whole coefficients, which are scaled exactly.
    In any other row, rounding the coefficients down would tighten that bound.
    """
    matrix, factor, excess = scale_rows(model.matrix, model.upper)
    lower = model.row_lower * factor
    upper = model.row_upper * factor + excess
    return matrix, np.ceil(lower - ROUNDING_MARGIN), np.floor(upper + ROUNDING_MARGIN)
