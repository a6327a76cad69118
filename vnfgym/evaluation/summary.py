"""`summarise`, which reduces the results of `vnfgym.evaluate` to one row for each method."""

import pandas as pd

from vnfgym.evaluation.measures import MEASURES
from vnfgym.evaluation.results import ONLINE_COLUMNS


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Return each method's numbers of runs, solutions and proven optima, and its mean objective, gaps and time.

    `results` has a row for each run, which is one method on one instance with one seed. `gap` is
    `objective / bound - 1` for the best proven bound, and `gap_to_best` is `objective / best - 1` for the best known
    objective. Objectives and gaps are averaged over the runs that have them, so compare them only between methods with
    equal `solved`.

    Online instances, whose requests arrive over time, add the means of the `ONLINE_COLUMNS`: the shares of the requests
    and of their rate that are rejected, and the latency and utilisation of a served request. They also add
    `saw_future`: whether any run may have known later requests in advance. Each measure of version 2, such as
    `energy`, and each metric of a user's adds its mean.

    Args:
        results: The table that `evaluate` returns.

    Returns:
        A table with a row for each method.
    """
    aggregations = {
        "runs": ("status", "size"),
        "solved": ("solved", "sum"),
        "optimal": ("optimal", "sum"),
        "objective": ("objective", "mean"),
        "gap": ("gap", "mean"),
        "gap_to_best": ("gap_to_best", "mean"),
        "seconds": ("seconds", "mean"),
    }
    for column in (*ONLINE_COLUMNS, *MEASURES, *results.attrs.get("measures", ()), *results.attrs.get("metrics", ())):
        if column in results:
            aggregations[column] = (column, "mean")
    if "saw_future" in results:
        aggregations["saw_future"] = ("saw_future", "any")

    flagged = results.assign(solved=results["objective"].notna(), optimal=results["status"] == "optimal")
    return flagged.groupby("method", sort=False).agg(**aggregations)
