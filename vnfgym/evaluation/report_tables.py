"""The tables of an evaluation's report.

Each `*_table` function takes the results of `vnfgym.evaluate`, which have a row for each run, and returns a `Table` of
formatted text. A table without rows is left out of the report.

A run's `gap_to_best` is `objective / best - 1`, where `best` is the best known objective of its instance. Its `gap` is
`objective / bound - 1`, where `bound` is the instance's best proven lower bound. A failed run has no `objective`.

`intervals(results, column)` has a row for each method: its number of `runs`, the share `solved`, and the column's
`median` and `mean`. The median counts a failure as `inf`. The 95 % interval of the mean is `low` to `high`, and that of
the share is `solved_low` to `solved_high`. `summarise(results)` also has a row for each method, with its counts and
plain means.
"""

from math import isinf, isnan, nan
from typing import NamedTuple

import pandas as pd

from vnfgym.evaluation.measures import is_share, title_of
from vnfgym.evaluation.statistics import intervals, paired
from vnfgym.evaluation.summary import summarise


class Cell(NamedTuple):
    text: str
    sort_key: float | None = None  # the number by which the web page sorts the cell, if it has one


class Table(NamedTuple):
    title: str
    description: str
    header: list[str]
    rows: list[list[Cell]]

    def to_frame(self) -> pd.DataFrame:
        """Return the text of the cells as a DataFrame."""
        return pd.DataFrame([[cell.text for cell in row] for row in self.rows], columns=self.header)


def summary_table(results: pd.DataFrame) -> Table:
    """Return each method's share of solved runs, its gaps and its times."""
    gaps_to_best = intervals(results, "gap_to_best").to_dict("index")
    proven_gaps = intervals(results, "gap").to_dict("index")
    summaries = summarise(results).to_dict("index")  # `optimal` is a count of runs, and `seconds` a mean.
    # `decision_seconds` is a run's time divided by its number of demands. The header calls it "ms a demand".
    # `training_seconds` is the time that a learned method took to train, and NaN for other methods.
    times = results.groupby("method", sort=False)[["decision_seconds", "training_seconds"]].mean().to_dict("index")
    rows = []
    for method, to_best in gaps_to_best.items():
        proven = proven_gaps[method]
        failure_mark = " \N{DAGGER}" if to_best["solved"] < 1 else ""
        rows.append(
            [
                Cell(str(method)),
                _number(to_best["runs"]),
                _percent(to_best["solved"], to_best["solved_low"], to_best["solved_high"]),
                _number(summaries[method]["optimal"]),
                _percent(to_best["mean"], to_best["low"], to_best["high"], failure_mark),
                _percent(to_best["median"]),
                _percent(proven["mean"], proven["low"], proven["high"], failure_mark),
                _number(summaries[method]["seconds"], ".3g"),
                _number(1e3 * times[method]["decision_seconds"], ",.3g"),
                _number(times[method]["training_seconds"], ",.0f"),
            ]
        )
    header = [
        "Method",
        "Runs",
        "Solved, %",
        "Proven optimal",
        "Gap to best known, %",
        "Median, %",
        "Proven gap, %",
        "Seconds",
        "ms a demand",
        "Training, s",
    ]
    description = (
        "Means over instances, with 95 % bootstrap intervals. A mean marked \N{DAGGER} leaves out failed runs, and so "
        "does not compare with the others. The median counts a failure as worst."
    )
    return Table("Summary", description, header, rows)


def paired_table(results: pd.DataFrame) -> Table:
    """Return each method's wins and losses, instance by instance, against a reference method.

    The reference solves the largest share of its runs, and among equals has the least mean gap. In a row of `paired`,
    `both` is the number of instances that both methods solve. `change` is the mean relative change of the objective
    from the reference's on those, with the interval `low` to `high`. It is positive if the method is worse.
    `p` is the p-value of the two-sided sign test of wins against losses.
    """
    # By default, `intervals` takes the mean of `gap_to_best`.
    ranking = intervals(results).sort_values(["solved", "mean"], ascending=[False, True], kind="stable")
    reference = str(ranking.index[0])
    rows = [
        [
            *_sign_test_cells(str(method), row),
            _percent(row["change"], row["low"], row["high"]),
            _number(row["both"]),
        ]
        for method, row in paired(results, reference).iterrows()
    ]
    header = ["Method", "Wins", "Ties", "Losses", "p", "Change in objective, %", "Both solve"]
    description = (
        "Instance by instance; a failure loses. p is the sign test's. The change is over the instances that both solve."
    )
    return Table(f"Against {reference}", description, header, rows)


def online_table(results: pd.DataFrame) -> Table:
    """Return each method's blocking, latency and utilisation on the online instances.

    On those, requests arrive over time. `blocked` is the share of the requests that are rejected, and `blocked_rate`
    the share of their total rate. `latency` and `utilisation` are means per served request, whose utilisation is the
    sum of the shares of link capacity and cpu that it takes. The first requests are left out as a warm-up. A method
    "saw the future" if it may have known later requests when it decided earlier ones. Offline runs have NaN in these
    columns.
    """
    header = ["Method", "Blocked, %", "By rate, %", "Latency, ms", "Utilisation", "Saw the future"]
    table = Table("Blocking", "Online, after the warm-up, with 95 % bootstrap intervals.", header, [])
    if "blocked" not in results or results["blocked"].isna().all():
        return table

    online = results.dropna(subset="blocked")
    blocked_requests = intervals(online, "blocked").to_dict("index")
    blocked_rates = intervals(online, "blocked_rate").to_dict("index")
    for method, summary in summarise(online).iterrows():
        by_count = blocked_requests[method]
        by_rate = blocked_rates[method]
        table.rows.append(
            [
                Cell(str(method)),
                _percent(by_count["mean"], by_count["low"], by_count["high"]),
                _percent(by_rate["mean"], by_rate["low"], by_rate["high"]),
                _number(summary["latency"], ",.1f"),
                _number(summary["utilisation"], ".3g"),
                Cell("yes" if summary["saw_future"] else "no"),
            ]
        )
    return table


def paired_blocking_table(results: pd.DataFrame) -> Table:
    """Return each method's wins and losses in blocked rate, trace by trace, against a reference method.

    The reference blocks the least rate among the methods that did not see the future, if there are any.
    """
    header = ["Method", "Wins", "Ties", "Losses", "p", "Blocked rate, points more", "Change, %"]
    if "blocked_rate" not in results or results["blocked_rate"].isna().all():
        return Table("", "", header, [])
    online = results[results["network"].notna()]
    ranking = summarise(online).dropna(subset="blocked_rate")
    ranking["failed"] = 1 - ranking["solved"] / ranking["runs"]
    reference = str(ranking.sort_values(["saw_future", "failed", "blocked_rate"], kind="stable").index[0])
    rows = [
        [
            *_sign_test_cells(str(method), row),
            _percent(row["difference"], row["difference_low"], row["difference_high"]),
            _percent(row["change"], row["low"], row["high"]),
        ]
        for method, row in paired(online, reference, "blocked_rate").iterrows()
    ]
    description = (
        "Trace by trace, in the share of the rate that is blocked. p is the sign test's. The change leaves out the "
        f"traces on which {reference} blocks nothing."
    )
    return Table(f"Blocking against {reference}", description, header, rows)


def measure_table(results: pd.DataFrame) -> Table:
    """Return each method's acceptance, revenue, energy and peak uses, if any instance is of version 2."""
    names = [name for name in results.attrs.get("measures", []) if results[name].notna().any()]
    rows = []
    means = {name: intervals(results, name) for name in names}
    for method in results["method"].unique() if names else ():
        cells = [Cell(str(method))]
        for name, table in means.items():
            row = table.loc[method]
            cells.append(_percent(row["mean"], row["low"], row["high"]) if is_share(name) else _mean_and_interval(row))
        rows.append(cells)
    header = [title_of(name)[0].upper() + title_of(name)[1:] + (", %" if is_share(name) else "") for name in names]
    description = (
        "Over whole traces, with no warm-up. A peak is the highest share in use on any node or link. Means over the "
        "solved instances, with 95 % bootstrap intervals."
    )
    return Table("Acceptance, revenue and energy", description, ["Method", *header], rows)


def metric_table(results: pd.DataFrame) -> Table:
    """Return each method's mean of each of the user's own metrics."""
    names = results.attrs.get("metrics", [])
    means = [intervals(results, name) for name in names]
    rows = []
    for method in results["method"].unique() if names else ():
        rows.append([Cell(str(method)), *(_mean_and_interval(table.loc[method]) for table in means)])
    description = "Means over the solved instances, with 95 % bootstrap intervals."
    return Table("Metrics", description, ["Method", *names], rows)


def _mean_and_interval(row: "pd.Series[float]") -> Cell:
    mean = _number(row["mean"], ",.4g")
    if isnan(row["low"]) or row["low"] == row["high"]:
        return mean
    low, high = (_number(row[end], ",.4g").text for end in ("low", "high"))
    return mean._replace(text=f"{mean.text} ({low} to {high})")


def _sign_test_cells(method: str, row: "pd.Series[float]") -> list[Cell]:
    return [Cell(method), _number(row["wins"]), _number(row["ties"]), _number(row["losses"]), _number(row["p"], ".2g")]


def instance_table(results: pd.DataFrame) -> Table:
    """Return each instance's best objective and bound, and each method's gap on it."""
    methods = list(results["method"].unique())
    rows = []
    for instance, runs in results.groupby("instance", sort=False):
        cells = [Cell(str(instance)), _number(runs["best"].iloc[0]), _number(runs["bound"].iloc[0])]
        cells += [_mean_cell(runs[runs["method"] == method], "gap_to_best") for method in methods]
        rows.append(cells)
    description = "Each method's gap to the best known, in %, as a mean over its runs."
    return Table("Instances", description, ["Instance", "Best known", "Bound", *methods], rows)


def trace_table(results: pd.DataFrame) -> Table:
    """Return each online instance's load, and the share of its requests that each method blocks."""
    methods = list(results["method"].unique())
    online = results[results["network"].notna()] if "network" in results else results[:0]
    rows = []
    for instance, runs in online.groupby("instance", sort=False):
        cells = [_mean_cell(runs[runs["method"] == method], "blocked") for method in methods]
        rows.append([Cell(str(instance)), _number(runs["load"].iloc[0]), *cells])
    description = "The share of the requests that each method blocks, in %, as a mean over its runs."
    return Table("Traces", description, ["Instance", "Load, Erlangs", *methods], rows)


def _mean_cell(runs: pd.DataFrame, column: str) -> Cell:
    """Return these runs' mean in percent with the number that failed, or the first one's status if all failed."""
    failed = runs[runs["objective"].isna()]
    if failed.empty:
        return _percent(runs[column].mean())
    if len(failed) == len(runs):
        return Cell(failed["status"].iloc[0])
    return _percent(runs[column].mean(), suffix=f", {len(failed)} failed")


def failure_table(results: pd.DataFrame) -> Table:
    """Return the runs that have a note, which says what went wrong."""
    rows = [
        [Cell(run["method"]), Cell(run["instance"]), _number(run["seed"]), Cell(run["status"]), Cell(run["note"])]
        for _, run in results[results["note"] != ""].iterrows()
    ]
    # A refusal is a run on an instance that the method does not support. A masked action is one that an RL policy chose
    # although the environment's action mask forbade it.
    description = "Refusals, errors, invalid solutions, runs that found none, and runs with masked actions."
    return Table("Failures", description, ["Method", "Instance", "Seed", "Status", "Why"], rows)


def _number(value: float, format_spec: str = ",.6g") -> Cell:
    """Return a cell with the number in this format. A large number is written in full, and NaN is left empty."""
    if isnan(value):
        return Cell("")
    if abs(value) >= 1e5 or "e+" in format(value, format_spec):
        format_spec = ",.0f"
    return Cell(format(value, format_spec), value)


def _percent(share: float, low: float = nan, high: float = nan, suffix: str = "") -> Cell:
    """Return a cell with a share as a percentage, and with its interval if one is given. Infinity means a failure."""
    if isnan(share):
        return Cell("")
    if isinf(share):
        return Cell("failed")
    # A share below 5e-4 would show as 0.0 %, so it gets more decimals, unless it is negligible.
    decimals = 3 if 1e-6 <= abs(share) < 5e-4 else 1
    text = f"{100 * share:.{decimals}f}"
    if not isnan(low) and low != high:
        text += f" ({100 * low:.{decimals}f} to {100 * high:.{decimals}f})"
    return Cell(text + suffix, share)
