"""`report`, which turns an evaluation's folder into one self-contained HTML page, and into tables for a paper.

The page's template is `report.html`. Its tables come from `report_tables.py`, and its figures from `report_figures.py`.

A run is one method on one instance with one seed. The folder has a `Plan`, with an entry for each intended run, and an
`Outcome` for each run that has ended. `outcomes` maps an entry's index in the plan to its outcome. `instances` has the
instances by name, and `results` is a DataFrame with a row for each outcome.
"""

import base64
import hashlib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd

from vnfgym.evaluation.metrics import by_entry
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.report_figures import report_figures, write_pdfs
from vnfgym.evaluation.report_tables import (
    Table,
    failure_table,
    instance_table,
    measure_table,
    metric_table,
    online_table,
    paired_blocking_table,
    paired_table,
    summary_table,
    trace_table,
)
from vnfgym.evaluation.results import read_evaluation, results_table
from vnfgym.evaluation.store import Plan, Store
from vnfgym.evaluation.table_formats import TableFormat, format_table
from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.problem import InputError

_FILE_SUFFIXES: dict[TableFormat, str] = {"csv": "csv", "markdown": "md", "latex": "tex"}


def report(folder: PathLike, output: PathLike | None = None) -> Path:
    """Write an evaluation as one HTML page, which needs no network.

    Its tables also go to `tables/` in the evaluation's folder, as CSV, Markdown and LaTeX, and its figures to
    `figures/`, as PDF.

    Args:
        folder: The `output` of `vnfgym.evaluate`.
        output: The page to write, by default `report.html` in that folder.

    Returns:
        The path of the page.

    Raises:
        InputError: If the folder holds no finished run, or a file cannot be written.
    """
    store = Store(folder)
    plan, instances, outcomes = read_evaluation(store)
    if not outcomes:
        raise InputError(f"{folder}: no run of this evaluation has ended yet")
    results = results_table(plan, instances, outcomes, by_entry(store.read_metrics(), plan))
    is_online = all(instances[name].online for name in results["instance"])

    # The keys are the names of the tables' files.
    blocking_tables = {"online": online_table(results), "paired-blocking": paired_blocking_table(results)}
    objective_tables = {"summary": summary_table(results), "paired": paired_table(results)}
    metric_tables = {"measures": measure_table(results), "metrics": metric_table(results)}
    by_instance = {
        "trace": trace_table(results),
        "instance": instance_table(results),
        "failure": failure_table(results),
    }
    # The page shows its figures between these two groups. Online, blocking matters more than the objective.
    if is_online:
        overview_tables = _without_empty(blocking_tables | metric_tables)
        detail_tables = _without_empty(objective_tables | by_instance)
    else:
        overview_tables = _without_empty(objective_tables | blocking_tables | metric_tables)
        detail_tables = _without_empty(by_instance)
    for name, table in (overview_tables | detail_tables).items():
        for kind, suffix in _FILE_SUFFIXES.items():
            write_atomically(store.folder / "tables" / f"{name}.{suffix}", format_table(table.to_frame(), kind))
    figures = report_figures(plan, instances, outcomes, results, is_online)
    write_pdfs(figures, store.folder / "figures")

    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(_package_file("report.html"))
    script = _package_file("sorting.js")  # lets the reader sort a table by a column
    page = template.render(
        name=store.folder.resolve().name,
        facts=_facts(plan, results, outcomes),
        overview_tables=overview_tables.values(),
        figures=figures,
        detail_tables=detail_tables.values(),
        script=script,
        # The page's Content-Security-Policy allows only the script that has this hash.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    path = store.folder / "report.html" if output is None else Path(output)
    write_atomically(path, page)
    return path


def _package_file(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _without_empty(tables: dict[str, Table]) -> dict[str, Table]:
    return {name: table for name, table in tables.items() if table.rows}


def _facts(plan: Plan, results: pd.DataFrame, outcomes: Mapping[int, Outcome]) -> dict[str, str]:
    """Return the labelled lines at the top of the page, which say what was run and on what."""
    runs = f"{len(results):,}, on {results['instance'].nunique():,} instances"
    num_missing = len(plan.entries) - len(results)
    if num_missing:
        runs += f"; {num_missing:,} are still missing"

    hardware = []
    versions = []
    for outcome in outcomes.values():
        hardware.append("{processor}, {cores} cores, {memory_gb} GB, {system}".format(**outcome.machine["hardware"]))
        versions.append(", ".join(f"{name} {version}" for name, version in outcome.machine["versions"].items()))
    return {
        "Runs": runs,
        "Each had": _describe_limits(plan, outcomes),  # the limits of each run
        # The records are the stored solutions and bounds against which gaps are measured. Each row has their version.
        "Best-known records": str(results["records"].iloc[0]),
        "Hardware": _join_distinct("; ", hardware),
        "Versions": _join_distinct("; ", versions),
    }


def _describe_limits(plan: Plan, outcomes: Mapping[int, Outcome]) -> str:
    """Return the runs' time limit and threads. If those differ between runs, each is listed with its methods."""
    methods_by_limits: dict[str, list[str]] = {}
    for index, outcome in outcomes.items():
        # A folder may hold runs of earlier evaluations, which may have had other limits than the plan's.
        seconds, threads = outcome.limits or (plan.time_limit, plan.threads)
        time_text = "no time limit" if seconds is None else f"{seconds:g} s"
        threads_text = "1 thread" if threads == 1 else f"{threads} threads"
        methods_by_limits.setdefault(f"{time_text}, {threads_text}", []).append(plan.entries[index].method)
    if len(methods_by_limits) == 1:
        return next(iter(methods_by_limits))
    return "; ".join(f"{limits} ({_join_distinct(', ', methods)})" for limits, methods in methods_by_limits.items())


def _join_distinct(separator: str, texts: list[str]) -> str:
    """Join the texts in order, leaving out repeats."""
    return separator.join(dict.fromkeys(texts))
