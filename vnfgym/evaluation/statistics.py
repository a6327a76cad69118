"""Confidence intervals, paired comparisons and performance profiles for the results of `vnfgym.evaluate`.

The results have a row for each run, which is one method on one instance with one seed. The columns include `instance`,
`method`, `seed`, `objective` and `gap_to_best`. The objective is minimised, and `gap_to_best` is `objective / best - 1`
for the best known one. Despite its name, the column `run` numbers the trainings of a learned method, which may have
been trained several times. A failed run has no objective, and each statistic says how it counts.
"""

from collections.abc import Callable
from math import nan

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import binomtest

from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Count, Flag, Share, checked
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

Matrix = NDArray[np.float64]  # NaN marks a missing value

_NUM_RESAMPLES = 2000  # of the bootstrap; more make an interval depend less on the seed

_INTERVAL_COLUMNS = ["runs", "solved", "solved_low", "solved_high", "mean", "low", "high", "median"]
_PAIRED_COLUMNS = ["wins", "ties", "losses", "p", "both", "change", "low", "high"]
_PAIRED_COLUMNS += ["difference", "difference_low", "difference_high"]


def intervals(
    results: pd.DataFrame, column: str = "gap_to_best", *, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """Return each method's mean of one column, with a bootstrap confidence interval.

    Values are averaged within each instance first, so that all instances weigh the same. The bootstrap resamples the
    instances, and also the method's trainings, or its seeds if it has only one training.

    | Column | Meaning |
    |---|---|
    | `runs` | the number of runs |
    | `solved`, `solved_low`, `solved_high` | the share of the runs that found a solution, and its interval |
    | `mean`, `low`, `high` | the mean and its interval. It leaves out failed runs, so check `solved` first |
    | `median` | that of all runs, in which a failure counts as infinite |

    Args:
        results: The table that `vnfgym.evaluate` returns.
        column: The column to average.
        level: The confidence level of the intervals.
        seed: The seed of the bootstrap.

    Returns:
        A table with a row for each method.

    Raises:
        InputError: If the results have no such column of numbers.
    """
    _require_numbers(results, column)
    table = {}
    for method, rows in results.groupby("method", sort=False):
        is_solved = rows["objective"].notna()
        solved = _by_instance_and_repeat(rows, is_solved.astype(float))
        values = _by_instance_and_repeat(rows, rows[column].where(is_solved))
        solved_low, solved_high = _bootstrap([solved.to_numpy()], lambda means: means, level, seed)
        low, high = _bootstrap([values.to_numpy()], lambda means: means, level, seed)
        table[method] = {
            "runs": len(rows),
            "solved": solved.mean(axis=1).mean(),
            "solved_low": solved_low,
            "solved_high": solved_high,
            "mean": values.mean(axis=1).mean(),
            "low": low,
            "high": high,
            "median": rows[column].where(is_solved, np.inf).dropna().median(),
        }
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="method"), _INTERVAL_COLUMNS)


def paired(
    results: pd.DataFrame,
    reference: str,
    column: str = "objective",
    *,
    higher_is_better: bool = False,
    level: float = 0.95,
    seed: int = 0,
) -> pd.DataFrame:
    """Compare each method with a reference method, instance by instance.

    A method wins an instance if it solves it more often, or as often and with a better mean.

    | Column | Meaning |
    |---|---|
    | `wins`, `ties`, `losses` | numbers of instances |
    | `p` | the p-value of the two-sided sign test of wins against losses |
    | `both` | the instances on which both methods have a value, and the reference's is above 0 |
    | `change`, `low`, `high` | over those, the mean of `value / reference - 1`, and its bootstrap interval |
    | `difference` | the mean of `value - reference` wherever both have one, for a column that can be 0 |
    | `difference_low`, `difference_high` | its interval |

    Args:
        results: The table that `vnfgym.evaluate` returns.
        reference: The name of the method to compare with, as in the column `method`.
        column: The column to compare.
        higher_is_better: Whether a higher value wins, as for `acceptance`.
        level: The confidence level of the intervals.
        seed: The seed of the bootstrap.

    Returns:
        A table with a row for each other method.

    Raises:
        InputError: If the results have no such method, or no such column of numbers.
    """
    _require_numbers(results, column)
    sign = -1 if checked(Flag, higher_is_better, "higher_is_better") else 1
    rows_by_method = {str(method): rows for method, rows in results.groupby("method", sort=False)}
    if reference not in rows_by_method:
        raise InputError(f"reference: {unknown('method', reference, rows_by_method)}")
    table = {
        method: _compare(rows, rows_by_method[reference], column, sign, level, seed)
        for method, rows in rows_by_method.items()
        if method != reference
    }
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="method"), _PAIRED_COLUMNS)


def _require_numbers(results: pd.DataFrame, column: str) -> None:
    numeric_columns = results.select_dtypes("number").columns
    if column not in numeric_columns:
        raise InputError(f"column: {unknown('column of numbers', column, numeric_columns)}")


def _compare(
    rows: pd.DataFrame, reference_rows: pd.DataFrame, column: str, sign: int, level: float, seed: int
) -> dict[str, float]:
    """Return one method's row of the table of `paired`, over the instances on which both methods ran.

    `sign` is 1 if less of the column is better, and -1 if more is.
    """
    values = _by_instance_and_repeat(rows, rows[column].where(rows["objective"].notna()))
    reference_values = reference_rows[column].where(reference_rows["objective"].notna())
    references = _by_instance_and_repeat(reference_rows, reference_values)
    instances = values.index.intersection(references.index)
    values = values.loc[instances]
    references = references.loc[instances]
    means = values.mean(axis=1)
    reference_means = references.mean(axis=1)

    # A lead has a number for each instance, which is positive if the method beats the reference. The share solved
    # decides, and the column counts only where the shares are equal.
    solved_lead = (_share_solved(rows) - _share_solved(reference_rows))[instances].to_numpy()
    saving = sign * (reference_means - means)
    # A saving within the relative tolerance is a tie. So is NaN, which means that a method has no value there.
    column_lead = saving.where(saving.abs() > OPTIMALITY_TOLERANCE * reference_means.abs(), 0).to_numpy()
    lead = np.where(solved_lead != 0, solved_lead, column_lead)
    wins = int((lead > 0).sum())
    losses = int((lead < 0).sum())

    have_values = saving.notna()
    samples = [values[have_values].to_numpy(), references[have_values].to_numpy()]
    difference_low, difference_high = _bootstrap(samples, np.subtract, level, seed)
    # The change is relative, so it also needs a reference above 0.
    have_ratio = have_values & (reference_means > 0)
    samples = [values[have_ratio].to_numpy(), references[have_ratio].to_numpy()]
    low, high = _bootstrap(samples, _relative_change, level, seed)
    return {
        "wins": wins,
        "ties": len(instances) - wins - losses,
        "losses": losses,
        "p": binomtest(wins, wins + losses).pvalue if wins + losses else 1.0,
        "both": int(have_ratio.sum()),
        "change": (means / reference_means - 1)[have_ratio].mean(),
        "low": low,
        "high": high,
        "difference": (means - reference_means).mean(),
        "difference_low": difference_low,
        "difference_high": difference_high,
    }


def _relative_change(values: Matrix, references: Matrix) -> Matrix:
    """Return `values / references - 1`. A resample in which a reference is 0 has no value for that instance."""
    return np.where(references > 0, values / references - 1, nan)


def profile(results: pd.DataFrame) -> pd.DataFrame:
    """Return the performance profile of Dolan and Moré (2002): each method's share of runs within each gap.

    The gap is to the best known objective. A failed run counts as an infinite gap, so a method's column ends at its
    share of solved runs.

    Args:
        results: The table that `vnfgym.evaluate` returns.

    Returns:
        A table with a row for each gap and a column for each method, which `vnfgym.plots.plot_profile` draws.
    """
    # The rows are the gaps at which some method's share rises, and 0.
    thresholds = np.unique(np.append(results["gap_to_best"].dropna().to_numpy(), 0.0))
    shares = {}
    for method, rows in results.groupby("method", sort=False):
        gaps = np.sort(rows["gap_to_best"].dropna().to_numpy())
        shares[method] = np.searchsorted(gaps, thresholds, side="right") / len(rows)
    return pd.DataFrame(shares, pd.Index(thresholds, name="gap_to_best"))


def _share_solved(rows: pd.DataFrame) -> "pd.Series[float]":
    """Return, for each instance, the share of these runs that have a solution."""
    return rows["objective"].notna().groupby(rows["instance"]).mean().astype(float)


def _by_instance_and_repeat(rows: pd.DataFrame, values: "pd.Series[float]") -> pd.DataFrame:
    """Return one method's values with a row for each instance and a column for each repeat.

    The repeats are the method's trainings, each averaged over its seeds. If it has one training, they are its seeds.
    """
    repeat = "run" if rows["run"].nunique() > 1 else "seed"
    return rows.assign(value=values).groupby(["instance", repeat], sort=False)["value"].mean().unstack()


def _bootstrap(samples: list[Matrix], statistic: Callable[..., Matrix], level: float, seed: int) -> tuple[float, float]:
    """Return a percentile bootstrap interval for the mean of a statistic over the instances.

    Each of `samples` is one method's matrix of shape (instances, repeats), and all have the same instances. A resample
    draws with replacement the columns of each matrix, and then one set of rows for all matrices, which keeps the
    methods paired. `statistic` gets an argument for each matrix: every instance's mean of the drawn columns, in the
    shape (resamples, instances). It works element by element. With fewer than two instances the interval is NaN.
    """
    level = checked(Share, level, "level")
    rng = np.random.default_rng(checked(Count, seed, "seed"))
    num_instances = len(samples[0])
    if num_instances < 2:
        return nan, nan

    def draw_counts(size: int) -> Matrix:
        """Return how often each of `size` items is drawn with replacement, in the shape (resamples, size)."""
        return rng.multinomial(size, np.full(size, 1 / size), _NUM_RESAMPLES).astype(float)

    # All means leave out missing values. Where every value is missing, 0 / 0 gives NaN again.
    with np.errstate(invalid="ignore", divide="ignore"):
        instance_means = []
        for sample in samples:
            repeat_counts = draw_counts(sample.shape[1])  # (resamples, repeats)
            sums = repeat_counts @ np.nan_to_num(sample).T  # (resamples, instances)
            num_present = repeat_counts @ ~np.isnan(sample).T
            instance_means.append(sums / num_present)
        values = statistic(*instance_means)  # (resamples, instances)
        instance_counts = draw_counts(num_instances)  # (resamples, instances)
        totals = (instance_counts * np.nan_to_num(values)).sum(axis=1)  # (resamples,)
        estimates = totals / (instance_counts * ~np.isnan(values)).sum(axis=1)
    if np.isnan(estimates).all():
        return nan, nan
    low, high = np.nanquantile(estimates, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)
