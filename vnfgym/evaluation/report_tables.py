"""Tables for a paper. Names come from users' files, so in every format they stay text."""

import re
from math import isinf, isnan
from typing import Literal, NamedTuple

import pandas as pd

from vnfgym.evaluation.results import as_csv
from vnfgym.evaluation.statistics import intervals, paired
from vnfgym.evaluation.summary import summarise
from vnfgym.problem.fields import checked

TableFormat = Literal["csv", "markdown", "latex"]

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "[": "{[}", "*": "{*}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\u2020": r"\dag{}"},
}


class Cell(NamedTuple):
    text: str
    order: float | None = None  # by which a number sorts


class Table(NamedTuple):
    title: str
    about: str
    header: list[str]
    rows: list[list[Cell]]

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame([[cell.text for cell in row] for row in self.rows], columns=self.header)


def format_table(table: pd.DataFrame, kind: TableFormat = "markdown") -> str:
    """Any DataFrame as `"csv"`, `"markdown"` or `"latex"`, which needs booktabs. A named index is its first column."""
    kind, table = checked(TableFormat, kind, "kind"), table.reset_index(drop=table.index.names == [None])
    if kind == "csv":
        return as_csv(table)
    escape = _for_markdown if kind == "markdown" else _for_latex
    rows = [[escape(_text(cell)) for cell in row] for row in [list(table.columns), *table.to_numpy(object).tolist()]]
    if kind == "markdown":
        return "".join(f"{line}\n" for line in markdown_lines(rows))
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    opening = rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}"
    return "\n".join([opening, r"\toprule", header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}", ""])


def markdown_lines(rows: list[list[str]]) -> list[str]:
    """The first row is the header. Nothing is escaped."""
    return [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]


def _text(cell: object) -> str:
    return (
        ("" if isnan(cell) else f"{cell:.4g}" if abs(cell) < 1000 else f"{cell:,.0f}")
        if isinstance(cell, float)
        else " ".join(str(cell).split())
    )


def _for_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$!#])", r"\\\1", text)


def _for_latex(text: str) -> str:
    return "".join(_LATEX.get(mark, mark if mark.isprintable() else "?") for mark in text)


def number(value: float, form: str = ",.6g") -> Cell:
    return Cell("", None) if isnan(value) else Cell(format(value, ",.0f" if abs(value) >= 1e5 else form), value)


def percent(value: float, low: float = float("nan"), high: float = float("nan"), mark: str = "") -> Cell:
    if isnan(value) or isinf(value):
        return Cell("failed" * isinf(value), None)
    digits = 3 if 1e-6 <= abs(value) < 5e-4 else 1
    spread = "" if isnan(low) or low == high else f" ({100 * low:.{digits}f} to {100 * high:.{digits}f})"
    return Cell(f"{100 * value:.{digits}f}{spread}{mark}", value)


def summary_table(results: pd.DataFrame) -> Table:
    best, bound, summary = intervals(results), intervals(results, "gap"), summarise(results)
    costs = results.groupby("method", sort=False)[["decision_seconds", "training_seconds"]].mean()
    header = ["Method", "Runs", "Solved, %", "Proven optimal", "Gap to best known, %", "Median, %", "Proven gap, %"]
    header += ["Seconds", "ms a demand", "Training, s"]
    rows = []
    for method, row in best.to_dict("index").items():
        mark = " \u2020" * (row["solved"] < 1)
        proven, counted, timing = (table.to_dict("index")[method] for table in (bound, summary, costs))
        solved = percent(row["solved"], row["solved_low"], row["solved_high"])
        gaps = [percent(row["mean"], row["low"], row["high"], mark), percent(row["median"])]
        gaps.append(percent(proven["mean"], proven["low"], proven["high"], mark))
        times = [number(counted["seconds"], ".3g"), number(1e3 * timing["decision_seconds"], ",.3g")]
        times.append(number(timing["training_seconds"], ",.0f"))
        rows.append([Cell(str(method)), number(row["runs"]), solved, number(counted["optimal"]), *gaps, *times])
    about = (
        "Means over instances, with 95 % bootstrap intervals. A mean marked \u2020 leaves out failed runs, and so does "
        "not compare with the others. The median counts a failure as worst."
    )
    return Table("Summary", about, header, rows)


def paired_table(results: pd.DataFrame) -> Table:
    """Against the method that solves most, and of those has the least gap."""
    reference = str(intervals(results).sort_values(["solved", "mean"], ascending=[False, True], kind="stable").index[0])
    rows = [
        [
            Cell(str(method)),
            *(number(row[name]) for name in ("wins", "ties", "losses")),
            *(number(row["p"], ".2g"), percent(row["change"], row["low"], row["high"]), number(row["both"])),
        ]
        for method, row in paired(results, reference).iterrows()
    ]
    about = (
        "Instance by instance; a failure loses. p is the sign test's. The change is over the instances that both solve."
    )
    return Table(
        f"Against {reference}",
        about,
        ["Method", "Wins", "Ties", "Losses", "p", "Change in objective, %", "Both solve"],
        rows,
    )


def online_table(results: pd.DataFrame) -> Table:
    online = results.dropna(subset="blocked") if "blocked" in results else results[:0]
    rows = []
    if len(online):
        summary, shares = summarise(online), [intervals(online, name) for name in ("blocked", "blocked_rate")]
        for method, row in summary.iterrows():
            blocked = (percent(*each.loc[str(method), ["mean", "low", "high"]]) for each in shares)
            means = (number(row["latency"], ",.1f"), number(row["utilisation"], ".3g"))
            rows.append([Cell(str(method)), *blocked, *means, Cell("yes" if row["saw_future"] else "no")])
    header = ["Method", "Blocked, %", "By rate, %", "Latency, ms", "Utilisation", "Saw the future"]
    return Table("Online", "After the warm-up, with 95 % bootstrap intervals.", header, rows)


def instance_table(results: pd.DataFrame) -> Table:
    methods, rows = list(results["method"].unique()), []
    for instance, own in results.groupby("instance", sort=False):
        cells = [Cell(str(instance)), number(own["best"].iloc[0]), number(own["bound"].iloc[0])]
        for method in methods:
            runs = own[own["method"] == method]
            failed = runs[runs["objective"].isna()]
            mean = percent(runs["gap_to_best"].mean(), mark=f", {len(failed)} failed" * bool(len(failed)))
            cells.append(Cell(failed["status"].iloc[0]) if 0 < len(failed) == len(runs) else mean)
        rows.append(cells)
    about = "Each method's gap to the best known, in %, as a mean over its runs."
    return Table("Instances", about, ["Instance", "Best known", "Bound", *methods], rows)


def failure_table(results: pd.DataFrame) -> Table:
    rows = [
        [Cell(row["method"]), Cell(row["instance"]), number(row["seed"]), Cell(row["status"]), Cell(row["note"])]
        for _, row in results[results["note"] != ""].iterrows()
    ]
    return Table(
        "Failures",
        "Refusals, errors, invalid solutions, runs that found none, and runs with masked actions.",
        ["Method", "Instance", "Seed", "Status", "Why"],
        rows,
    )
