"""What a referee asks of the results: intervals, paired comparisons and profiles. A failure counts in all of them."""

from collections.abc import Callable
from math import nan

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.stats import binomtest

from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Count, Share, checked
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

Grid = NDArray[np.float64]  # (instances, repeats), NaN where there is no value

_RESAMPLES = 2000


def _grid(rows: pd.DataFrame, values: "pd.Series[float]") -> pd.DataFrame:
    """A method's repeats are its trainings. If it has one, they are its seeds."""
    repeat = "run" if rows["run"].nunique() > 1 else "seed"
    return rows.assign(value=values).groupby(["instance", repeat], sort=False)["value"].mean().unstack()


def _bootstrap(grids: list[Grid], statistic: Callable[..., Grid], level: float, seed: int) -> tuple[float, float]:
    """Instances are drawn once for all the grids, and repeats for each. `statistic` gets each instance's mean."""
    level, rng = checked(Share, level, "level"), np.random.default_rng(checked(Count, seed, "seed"))
    if len(grids[0]) < 2:
        return nan, nan

    def counts(size: int) -> Grid:
        return rng.multinomial(size, np.full(size, 1 / size), _RESAMPLES).astype(float)

    with np.errstate(invalid="ignore", divide="ignore"):
        weights = [counts(grid.shape[1]) for grid in grids]
        means = [
            (each @ np.nan_to_num(grid).T) / (each @ ~np.isnan(grid).T)
            for each, grid in zip(weights, grids, strict=True)
        ]
        values, drawn = statistic(*means), counts(len(grids[0]))
        estimates = (drawn * np.nan_to_num(values)).sum(axis=1) / (drawn * ~np.isnan(values)).sum(axis=1)
    if np.isnan(estimates).all():
        return nan, nan
    low, high = np.nanquantile(estimates, [(1 - level) / 2, (1 + level) / 2])
    return float(low), float(high)


def intervals(
    results: pd.DataFrame, column: str = "gap_to_best", *, level: float = 0.95, seed: int = 0
) -> pd.DataFrame:
    """For each method, the share of runs `solved` and the `mean` of a column over instances, with bootstrap intervals.

    Instances are resampled, and so are a method's trainings or else its seeds. The mean can only be over solved runs,
    so it compares only where `solved` is 1. The `median` counts a failure as worse than any value.
    """
    numbers = results.select_dtypes("number").columns
    if column not in numbers:
        raise InputError(f"column: {unknown('column of numbers', column, numbers)}")
    table = {}
    for method, rows in results.groupby("method", sort=False):
        solved = rows["objective"].notna()
        shares, values = _grid(rows, solved * 1.0), _grid(rows, rows[column].where(solved))
        table[method] = (
            len(rows),
            shares.mean(axis=1).mean(),
            *_bootstrap([shares.to_numpy()], lambda means: means, level, seed),
            values.mean(axis=1).mean(),
            *_bootstrap([values.to_numpy()], lambda means: means, level, seed),
            rows[column].where(solved, np.inf).dropna().median(),
        )
    names = ["runs", "solved", "solved_low", "solved_high", "mean", "low", "high", "median"]
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="method"), names)


def paired(results: pd.DataFrame, reference: str, *, level: float = 0.95, seed: int = 0) -> pd.DataFrame:
    """Each other method against this one, instance by instance.

    A method `wins` an instance if it solves it more often or, as often, at a lower mean objective. `p` is the two-sided
    sign test of wins against losses. `change` is the mean relative change of the objective on the instances that `both`
    solve, with its bootstrap interval.
    """
    by_method = {str(method): rows for method, rows in results.groupby("method", sort=False)}
    if reference not in by_method:
        raise InputError(f"reference: {unknown('method', reference, by_method)}")
    grids = {method: _grid(rows, rows["objective"]) for method, rows in by_method.items()}
    shares = {method: rows["objective"].notna().groupby(rows["instance"]).mean() for method, rows in by_method.items()}
    table = {}
    for method in (method for method in by_method if method != reference):
        common = grids[method].index.intersection(grids[reference].index)
        own, other = (grids[name].loc[common] for name in (method, reference))
        ours, theirs = own.mean(axis=1), other.mean(axis=1)
        oftener = (shares[method].astype(float) - shares[reference].astype(float))[common].to_numpy()
        cheaper = (theirs - ours).where((ours - theirs).abs() > OPTIMALITY_TOLERANCE * theirs, 0).to_numpy()
        lead = np.where(oftener != 0, oftener, cheaper)
        wins, losses, both = int((lead > 0).sum()), int((lead < 0).sum()), ours.notna() & (theirs > 0)
        table[method] = (
            *(wins, len(common) - wins - losses, losses),
            binomtest(wins, wins + losses).pvalue if wins + losses else 1.0,
            int(both.sum()),
            (ours / theirs - 1)[both].mean(),
            *_bootstrap([own[both].to_numpy(), other[both].to_numpy()], lambda one, two: one / two - 1, level, seed),
        )
    names = ["wins", "ties", "losses", "p", "both", "change", "low", "high"]
    return pd.DataFrame(list(table.values()), pd.Index(list(table), name="method"), names)


def profile(results: pd.DataFrame) -> pd.DataFrame:
    """The performance profile of Dolan and Moré: for each gap to the best known, each method's share of runs within it.

    A failure is within none, so a column ends at its method's share of solved runs.
    """
    gaps = np.unique(np.append(results["gap_to_best"].dropna().to_numpy(), 0.0))
    shares = {
        method: np.searchsorted(np.sort(rows["gap_to_best"].dropna().to_numpy()), gaps, side="right") / len(rows)
        for method, rows in results.groupby("method", sort=False)
    }
    return pd.DataFrame(shares, pd.Index(gaps, name="gap_to_best"))
