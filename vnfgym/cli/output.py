"""What several commands print."""

import sys
from collections.abc import Sequence
from math import isnan
from typing import TYPE_CHECKING

from vnfgym.formats.terminal import say

if TYPE_CHECKING:
    import pandas as pd


def complain(line: str) -> None:
    say(line, sys.stderr)


def number(value: float | None) -> str:
    return "-" if value is None or isnan(value) else f"{value:.10g}"


def percent(value: float | None) -> str:
    """A small share keeps two digits, so that it does not read as 0."""
    if value is None or isnan(value):
        return "-"
    return f"{100 * value:.2g} %" if 1e-6 <= value < 0.001 else f"{100 * value:.1f} %"


def _say_table(rows: Sequence[Sequence[str]]) -> None:
    first_width, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for first, *rest in rows:
        say("  ".join([first.ljust(first_width), *map(str.rjust, rest, widths)]))


def say_summary(results: "pd.DataFrame") -> None:
    """The table of `summarise`, and under it the first reason for each method's refusals and failures."""
    from vnfgym.evaluation.summary import summarise

    summary = summarise(results)
    rows = [("method", "solved", "proven optimal", "mean objective", "proven gap", "gap to best", "seconds")]
    for method, row in summary.iterrows():
        mark = "*" if 0 < row["solved"] < row["runs"] else " "
        objective = (
            "- " if isnan(row["objective"]) else f"{row['objective']:,.{1 if row['objective'] >= 100 else 3}f}{mark}"
        )
        counts = (f"{row['solved']:.0f}/{row['runs']:.0f}", f"{row['optimal']:.0f}")
        rows.append(
            (str(method), *counts, objective, percent(row["gap"]), percent(row["gap_to_best"]), f"{row['seconds']:.2f}")
        )
    _say_table(rows)
    if "blocked" in summary:
        online = [("online", "blocked", "by rate", "latency, ms", "utilisation", "saw the future")]
        for method, row in summary.dropna(subset="blocked").iterrows():
            means = (number(round(row["latency"], 1)), number(round(row["utilisation"], 3)))
            seen = "yes" if row["saw_future"] else "no"
            online.append((str(method), percent(row["blocked"]), percent(row["blocked_rate"]), *means, seen))
        say()
        _say_table(online)

    if summary["solved"].between(1, summary["runs"] - 1).any():
        say("* means over the solved runs only, so not comparable with the other rows")
    unbounded = results.loc[results["objective"].notna() & results["gap"].isna(), "instance"].nunique()
    if unbounded and results["gap"].notna().any():
        say(f"The proven gap leaves out {unbounded} instance(s) that have no proven bound above 0.")
    for _, failure in results[results["note"] != ""].drop_duplicates(["method", "status"]).iterrows():
        say(f"{failure['method']} on {failure['instance']}: {failure['note']}")
