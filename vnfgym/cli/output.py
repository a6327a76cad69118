"""Printing. Names come from users' files, so nothing in them is read as markup or as a terminal's command."""

import sys
from math import isnan
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd


def say(line: str = "", stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    printable = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in line)
    encoding = stream.encoding or "utf-8"
    print(printable.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def complain(line: str) -> None:
    say(line, sys.stderr)


def number(value: float | None) -> str:
    return "-" if value is None or isnan(value) else f"{value:.10g}"


def percent(value: float | None) -> str:
    return "-" if value is None or isnan(value) else f"{100 * value:.1f} %"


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
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        say(
            "  ".join(
                [first.ljust(widths[0]), *(cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))]
            )
        )

    if summary["solved"].between(1, summary["runs"] - 1).any():
        say("* means over the solved runs only, so not comparable with the other rows")
    unbounded = results.loc[results["objective"].notna() & results["gap"].isna(), "instance"].nunique()
    if unbounded and results["gap"].notna().any():
        say(f"The proven gap leaves out {unbounded} instance(s) that have no proven bound above 0.")
    for _, failure in results[results["note"] != ""].drop_duplicates(["method", "status"]).iterrows():
        say(f"{failure['method']} on {failure['instance']}: {failure['note']}")
