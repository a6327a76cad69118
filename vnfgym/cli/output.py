"""The output that several `vnfgym` subcommands share: errors, numbers, and the summary table of an evaluation.

A *run* is one method on one instance with one seed. In an *online* instance, requests arrive over time, and each is
either served or *blocked*, that is, rejected.
"""

import sys
from collections.abc import Sequence
from math import isnan
from typing import TYPE_CHECKING

from vnfgym.formats.terminal import say

if TYPE_CHECKING:
    import pandas as pd

    from vnfgym.problem import Instance, Report


def complain(line: str) -> None:
    """Print an error or a warning to standard error."""
    say(line, sys.stderr)


def number(value: float | None) -> str:
    """Format a value to ten significant digits, or as "-" if it is missing."""
    return "-" if value is None or isnan(value) else f"{value:.10g}"


def percent(value: float | None) -> str:
    """Format a share as a percentage.

    A share from 1e-6 up to 0.001 keeps two significant digits, as in 0.012 %, so that it does not read as 0. Any other
    has one decimal place, so a smaller one is shown as 0.0 %.
    """
    if value is None or isnan(value):
        return "-"
    return f"{100 * value:.2g} %" if 1e-6 <= value < 0.001 else f"{100 * value:.1f} %"


def print_measures(instance: "Instance", report: "Report") -> None:
    """Print the revenue and cost of a valid solution, and the fullest resource of any node, if it has those."""
    from vnfgym.problem.shares import fullest_resources

    if report.revenue_over_cost is not None:
        say(f"revenue {number(report.revenue)}, cost {number(report.cost)}, ratio {report.revenue_over_cost:.3g}")
    fullest = fullest_resources(instance, report)
    if fullest:
        node = max(fullest, key=lambda name: fullest[name].share)
        say(f"fullest node: {node}, with {percent(fullest[node].share)} of its {fullest[node].resource} in use")


def print_summary(results: "pd.DataFrame") -> None:
    """Print a table with a row for each method in the results of `vnfgym.evaluate`, and then footnotes.

    `results` has a row for each run. If there are online instances, a second table gives their statistics.
    """
    from vnfgym.evaluation.summary import summarise

    summary = summarise(results)  # by method: the counts `runs`, `solved` and `optimal`, and means of the other columns
    print_table(_objective_rows(summary))
    if "blocked" in summary:  # only online instances give this column
        say()
        print_table(_online_rows(summary))
    if measures := results.attrs.get("measures"):  # only instances of version 2 give them
        say()
        print_table(_measure_rows(summary[measures].dropna(axis=1, how="all")))

    # The footnote on the * that marks the mean objective of a method that solved some of its runs, but not all.
    if summary["solved"].between(1, summary["runs"] - 1).any():
        say("* means over the solved runs only, so not comparable with the other rows")
    solved_without_gap = results["objective"].notna() & results["gap"].isna()
    num_without_bound = results.loc[solved_without_gap, "instance"].nunique()
    if num_without_bound and results["gap"].notna().any():
        say(f"The proven gap leaves out {num_without_bound} instance(s) that have no proven bound above 0.")
    # A note says why a run gave no solution. Show the first for each method and status.
    first_failures = results[results["note"] != ""].drop_duplicates(["method", "status"])
    for _, failure in first_failures.iterrows():
        say(f"{failure['method']} on {failure['instance']}: {failure['note']}")


def _objective_rows(summary: "pd.DataFrame") -> list[Sequence[str]]:
    """Return the main table.

    Both gaps are means of (objective - reference) / reference. For "proven gap" the reference is the highest lower
    bound that any run or the instance's stored record gives, and for "gap to best" it is the best known objective.
    """
    rows: list[Sequence[str]] = [
        ("method", "solved", "proven optimal", "mean objective", "proven gap", "gap to best", "seconds")
    ]
    for method, row in summary.iterrows():
        rows.append(
            (
                str(method),
                f"{row['solved']:.0f}/{row['runs']:.0f}",
                f"{row['optimal']:.0f}",
                _mean_objective(row["objective"], is_partial=0 < row["solved"] < row["runs"]),
                percent(row["gap"]),
                percent(row["gap_to_best"]),
                f"{row['seconds']:.2f}",
            )
        )
    return rows


def _mean_objective(mean: float, is_partial: bool) -> str:
    """Format a mean, followed by * if it is over only some of the runs, or else by a space to keep the alignment."""
    if isnan(mean):
        return "- "
    decimals = 1 if mean >= 100 else 3
    mark = "*" if is_partial else " "
    return f"{mean:,.{decimals}f}{mark}"


def _measure_rows(means: "pd.DataFrame") -> list[Sequence[str]]:
    """Return the table of acceptance, revenue, energy and peak uses, which have no warm-up."""
    from vnfgym.evaluation.measures import is_share, title_of

    def cell(column: str, mean: float) -> str:
        return percent(mean) if is_share(column) else _mean_objective(mean, is_partial=False).rstrip()

    rows: list[Sequence[str]] = [("whole trace", *map(title_of, means.columns))]
    for method, row in means.iterrows():
        rows.append((str(method), *(cell(column, row[column]) for column in means.columns)))
    return rows


def _online_rows(summary: "pd.DataFrame") -> list[Sequence[str]]:
    """Return the table for online instances, whose first column, "online", has the methods' names.

    "blocked" is the share of requests that were rejected, and "by rate" their share of the total traffic. Latency and
    utilisation are means per served request. A request's utilisation sums its shares of link and node capacity.
    """
    rows: list[Sequence[str]] = [("online", "blocked", "by rate", "latency, ms", "utilisation", "saw the future")]
    for method, row in summary.dropna(subset="blocked").iterrows():
        rows.append(
            (
                str(method),
                percent(row["blocked"]),
                percent(row["blocked_rate"]),
                number(round(row["latency"], 1)),
                number(round(row["utilisation"], 3)),
                "yes" if row["saw_future"] else "no",  # whether it knew of requests before they arrived
            )
        )
    return rows


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows with the first column aligned left and the others right."""
    name_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        aligned = [cell.rjust(width) for cell, width in zip(cells, widths, strict=True)]
        say("  ".join([name.ljust(name_width), *aligned]))
