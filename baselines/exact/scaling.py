"""Real coefficients as the small integers that CP-SAT needs, with no valid solution lost and no bound overstated."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .linear import Matrices, Values

# CP-SAT 9.15 is reported to certify wrong optima when a sum can pass 2 ** 31 (or-tools issue 5293).
LARGEST_SUM = 2.0**30
_NEARLY = 2e-9  # wide enough for a limit's own tolerance, so that 0.3 * (1 + 1e-9) is 3 tenths
_MOST_DIGITS = 10


class Scaled(NamedTuple):
    """For all x within bounds, each row of `matrix @ x` is at most `factor` times the real row, plus `excess`."""

    matrix: csr_array
    factor: Values
    excess: Values


def scale_rows(matrix: csr_array, upper: Values) -> Scaled:
    """Scale each row by the least power of ten that makes it whole, or else as far as is safe, and round it down."""
    rows = matrix.shape[0]
    row_of = np.repeat(np.arange(rows), np.diff(matrix.indptr))
    size, reach = np.abs(matrix.data), np.maximum(1, upper[matrix.indices])
    largest = np.zeros(rows)
    np.maximum.at(largest, row_of, size)
    total = np.bincount(row_of, size * reach, rows)
    factor = np.divide(LARGEST_SUM, total, out=np.ones(rows), where=total > 0)
    open_rows = total > 0
    leading = np.floor(np.log10(largest, out=np.zeros(rows), where=open_rows))
    for digits in range(_MOST_DIGITS):
        trial, entries = 10.0 ** (digits - leading), np.flatnonzero(open_rows[row_of])
        scaled = size[entries] * trial[row_of[entries]]
        broken = np.bincount(row_of[entries], np.abs(scaled - np.round(scaled)) > _NEARLY * scaled, rows)
        whole = open_rows & (broken == 0) & (trial <= factor)
        factor[whole] = trial[whole]
        open_rows &= ~whole

    exact = matrix.data * factor[row_of]
    rounded = np.where(np.abs(exact - np.round(exact)) <= _NEARLY * np.abs(exact), np.round(exact), np.floor(exact))
    excess = np.bincount(row_of, np.maximum(0, rounded - exact) * reach, rows).astype(float)
    return Scaled(
        csr_array((rounded.astype(np.int64), matrix.indices, matrix.indptr), shape=matrix.shape), factor, excess
    )


def integer_rows(model: Matrices) -> tuple[csr_array, Values, Values]:
    """The constraints in integers: a relaxation that is exact for numbers of a few digits. Absent bounds stay infinite.

    Only rows with small whole coefficients may have a lower bound, since rounding down would tighten it.
    """
    matrix, factor, excess = scale_rows(model.matrix, model.upper)
    lower, upper = model.row_lower * factor, model.row_upper * factor + excess
    return matrix, np.ceil(lower - 1e-6), np.floor(upper + 1e-6)
