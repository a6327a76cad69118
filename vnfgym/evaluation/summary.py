"""One row for each method."""

import pandas as pd

from vnfgym.evaluation.results import ONLINE_NUMBERS


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Count each method's runs, solutions and proven optima, and average the rest.

    Objective and gaps are means over the runs that have them, so they compare only where `solved` is equal.
    """
    marked = results.assign(solved=results["objective"].notna(), optimal=results["status"] == "optimal")
    return marked.groupby("method", sort=False).agg(
        runs=("status", "size"),
        solved=("solved", "sum"),
        optimal=("optimal", "sum"),
        objective=("objective", "mean"),
        gap=("gap", "mean"),
        gap_to_best=("gap_to_best", "mean"),
        seconds=("seconds", "mean"),
        **{name: (name, "mean") for name in ONLINE_NUMBERS if name in results},
        **{name: (name, "any") for name in ["saw_future"] if name in results},
    )
