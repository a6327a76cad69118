"""An evaluation as one page that needs nothing from outside, with its tables beside it for a paper."""

import base64
import hashlib
import io
from collections.abc import Iterator, Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from vnfgym.evaluation import report_tables as tables
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.results import results_of, stored_evaluation
from vnfgym.evaluation.statistics import profile
from vnfgym.evaluation.store import Plan, Store
from vnfgym.formats.files import PathLike, write_atomically
from vnfgym.plots import comparisons, network
from vnfgym.plots.figures import own_axes
from vnfgym.problem import InputError, Instance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SUFFIXES: dict[tables.TableFormat, str] = {"csv": "csv", "markdown": "md", "latex": "tex"}


class _Picture(NamedTuple):
    title: str
    about: str
    source: str


def report(folder: PathLike, output: PathLike | None = None) -> Path:
    """Write the page of an evaluation's folder, by default `report.html` there, and its `tables/` in three formats."""
    store = Store(folder)
    plan, instances, outcomes = stored_evaluation(store)
    if not outcomes:
        raise InputError(f"{folder}: no run of this evaluation has ended yet")
    results = results_of(plan, instances, outcomes)
    makers = ("summary", "online", "paired", "instance", "failure")
    made = {name: table for name in makers if (table := getattr(tables, f"{name}_table")(results)).rows}
    for name, table in made.items():
        for kind, suffix in _SUFFIXES.items():
            write_atomically(store.folder / "tables" / f"{name}.{suffix}", tables.format_table(table.frame(), kind))
    here = files(__package__)
    script = (here / "sorting.js").read_text("utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string((here / "report.html").read_text("utf-8"))
    target = store.folder / "report.html" if output is None else Path(output)
    text = page.render(
        name=store.folder.resolve().name,
        facts=_facts(plan, results, outcomes),
        first=[table for name, table in made.items() if name in makers[:3]],
        pictures=list(_pictures(plan, instances, outcomes, results)),
        last=[table for name, table in made.items() if name in makers[3:]],
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    write_atomically(target, text)
    return target


def _facts(plan: Plan, results: pd.DataFrame, outcomes: Mapping[int, Outcome]) -> dict[str, str]:
    missing = len(plan.entries) - len(results)
    machines = [outcome.machine for outcome in outcomes.values()]
    hardware = ["{processor}, {cores} cores, {memory_gb} GB, {system}".format(**each["hardware"]) for each in machines]
    versions = [", ".join(f"{name} {number}" for name, number in each["versions"].items()) for each in machines]
    return {
        "Runs": f"{len(results):,}, on {results['instance'].nunique():,} instances"
        + f"; {missing:,} are still missing" * bool(missing),
        "Each had": _limits(plan, outcomes),
        "Best-known records": str(results["records"].iloc[0]),
        "Hardware": "; ".join(dict.fromkeys(hardware)),
        "Versions": "; ".join(dict.fromkeys(versions)),
    }


def _limits(plan: Plan, outcomes: Mapping[int, Outcome]) -> str:
    """With the methods that had each, if the folder was extended under other limits."""
    methods: dict[str, dict[str, None]] = {}
    for place, outcome in outcomes.items():
        seconds, threads = outcome.limits or (plan.time_limit, plan.threads)
        time_limit = "no time limit" if seconds is None else f"{seconds:g} s"
        limits = f"{time_limit}, {threads} thread" + "s" * (threads != 1)
        methods.setdefault(limits, {})[plan.entries[place].method] = None
    if len(methods) == 1:
        return next(iter(methods))
    return "; ".join(f"{limits} ({', '.join(names)})" for limits, names in methods.items())


def _pictures(
    plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome], results: pd.DataFrame
) -> Iterator[_Picture]:
    solved = results.dropna(subset="gap_to_best")
    if len(solved):
        about = "Higher is better. A failed run is within no gap."
        yield _picture(
            "Performance profile", about, comparisons.plot_profile(profile(results), own_axes(comparisons.SIZE))
        )
        if curves := _over_time(results, outcomes):
            ax = comparisons.draw_curves(curves, own_axes(comparisons.SIZE), steps=True)
            ax.set(xscale="log", xlabel="seconds", ylabel="median gap to the best known, %")
            ax.set_yscale("symlog", linthresh=1)
            ax.set_ylim(bottom=-0.05)
            ax.yaxis.set_major_formatter("{x:g}")
            yield _picture(
                "Objective against time", "A line starts once more than half of its runs have a solution.", ax
            )
    learning = {
        name: lines
        for name, runs in plan.trainings.items()
        if (lines := [run["curve"] for run in runs if run.get("curve")])
    }
    if learning:
        ax = comparisons.draw_curves(learning, own_axes(comparisons.SIZE), steps=False)
        ax.set(xlabel="training steps", ylabel="validation cost, as a ratio to random choice")
        yield _picture("Learning curves", "A line for each training.", ax)
    if len(solved):
        row = solved[solved["instance"] == solved["instance"].iloc[0]].sort_values("objective", kind="stable").iloc[0]
        instance, solution = instances[row["instance"]], outcomes[int(str(row.name))].solution
        served = [demand for demand in instance.demands if solution and (solution.routes or {})[demand.id]]
        largest = max(served, key=lambda demand: demand.rate).id if served else None
        ax = network.plot_network(instance, solution, demand=largest, ax=own_axes((7.5, 5.5)))
        yield _picture("A solution", "The best on the first instance, with its largest demand.", ax)


def _over_time(results: pd.DataFrame, outcomes: Mapping[int, Outcome]) -> comparisons.Curves:
    """A run improves along its `meta["trace"]`, or else has its objective when it ends."""
    seconds = results["seconds"].dropna().clip(lower=1e-4)
    times = np.geomspace(min(seconds.min() / 2, 0.01), 1.5 * seconds.max(), 200)
    gaps = np.full((len(results), len(times)), np.inf)
    for gap, (place, row) in zip(gaps, results.iterrows(), strict=True):
        if (solution := outcomes[int(str(place))].solution) and not np.isnan(row["gap_to_best"]):
            trace = solution.meta.get("trace") if row["best"] else None
            for point in trace if isinstance(trace, list) else []:
                if isinstance(point, list) and [type(each) in (int, float) for each in point] == [True, True]:
                    gap[times >= point[0]] = max(row["gap_to_best"], point[1] / row["best"] - 1)
            gap[times >= row["seconds"]] = row["gap_to_best"]
    curves = {}
    for method in results["method"].unique():
        median = np.median(gaps[results["method"] == method], axis=0)
        curves[method] = [(times.tolist(), np.where(median < np.inf, 100 * median, np.nan).tolist())]
    return curves if np.isfinite(gaps).any() else {}


def _picture(title: str, about: str, ax: "Axes") -> _Picture:
    figure, content = ax.get_figure(root=True), io.BytesIO()
    assert figure is not None
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    return _Picture(title, about, f"data:image/svg+xml;base64,{base64.b64encode(content.getvalue()).decode()}")
