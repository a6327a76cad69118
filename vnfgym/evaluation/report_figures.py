"""The figures of an evaluation's HTML report, as SVG images that are embedded in the page, and as PDF files.

A *run* is one method on one instance with one seed. `results` is the table of `vnfgym.evaluate`, with a row for each
run. `outcomes` has each run's solution, under the same index as its row. A figure that would say nothing is left out.

A run's `gap_to_best` is the relative excess of its `objective` over `best`, the best known objective of its instance.
It is NaN for a failed run. `own_axes(size)` gives axes on a new figure that opens no window, and
`comparisons.SIZE` is the usual size in inches. `draw_curves` takes a list of lines for each name in the legend, each
line as its x and y values. With `steps`, it draws them as step functions.
"""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.statistics import profile
from vnfgym.evaluation.store import Plan
from vnfgym.plots import acceptance, comparisons, network
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.problem import Instance, Solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAP_INCHES = (7.5, 5.5)
_NUM_TIME_POINTS = 200  # at which the gap over time is sampled


# The names of the figures' files.
_NAMES = ("acceptance-by-load", "acceptance-over-time", "profile", "gap-over-time", "learning", "solution")


class Figure(NamedTuple):
    name: str  # one of `_NAMES`
    title: str
    description: str
    ax: "Axes"

    @property
    def data_url(self) -> str:
        """The plot as an SVG image for the `src` of an `<img>`, without the date or any other metadata."""
        figure = self.ax.get_figure(root=True)
        assert figure is not None
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
        return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def report_figures(
    plan: Plan,
    instances: Mapping[str, Instance],
    outcomes: Mapping[int, Outcome],
    results: pd.DataFrame,
    is_online: bool,
) -> list[Figure]:
    """Return the figures in the order in which the report shows them. `is_online` says that every instance is.

    Online the objective is mostly the price of rejections, a method makes one pass, and over a whole trace nearly every
    node is a site. So the figures of gaps and the map would add nothing to those of acceptance.
    """
    solved = results.dropna(subset="gap_to_best")
    figures = [_load_figure(results), _acceptance_over_time_figure(results, instances, outcomes)]
    if is_online or solved.empty:
        figures.append(_learning_figure(plan))
    else:
        figures += [
            _profile_figure(results),
            _gap_over_time_figure(results, outcomes),
            _learning_figure(plan),
            _solution_figure(solved, instances, outcomes),
        ]
    return [figure for figure in figures if figure is not None]


def write_pdfs(figures: list[Figure], folder: Path) -> None:
    """Write each figure as a PDF, and remove those of an earlier report that this one does not have."""
    for name in set(_NAMES) - {figure.name for figure in figures}:
        (folder / f"{name}.pdf").unlink(missing_ok=True)
    for figure in figures:
        save_figure(figure.ax, folder / f"{figure.name}.pdf")


def _load_figure(results: pd.DataFrame) -> Figure | None:
    if not acceptance.loads_by_network(results):
        return None
    ax = acceptance.plot_acceptance_by_load(results, own_axes(comparisons.SIZE))
    description = "After the warm-up. A point is the mean over the runs at one load, on each of up to 12 networks."
    return Figure("acceptance-by-load", "Acceptance against load", description, ax)


def _acceptance_over_time_figure(
    results: pd.DataFrame, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]
) -> Figure | None:
    """Return each method's mean acceptance so far, over the online instances that every method with a line solved."""
    if "blocked" not in results:
        return None
    online = results.dropna(subset="blocked")
    num_methods = online.groupby("instance")["method"].transform("nunique")
    online = online[num_methods == online["method"].nunique()]
    if not (online["blocked"] > 0).any():
        return None
    runs: dict[str, list[tuple[Instance, Solution]]] = {}
    for index, method, instance in zip(online.index, online["method"], online["instance"], strict=True):
        solution = outcomes[int(index)].solution
        assert solution is not None
        runs.setdefault(method, []).append((instances[instance], solution))
    ax = acceptance.draw_acceptance_over_time(runs, own_axes(comparisons.SIZE))
    description = "From an empty network on, as a mean over the traces that all these methods solved."
    return Figure("acceptance-over-time", "Acceptance against time", description, ax)


def _profile_figure(results: pd.DataFrame) -> Figure:
    """Return the performance profile: each method's share of runs that end within each gap of the best known."""
    ax = comparisons.plot_profile(profile(results), own_axes(comparisons.SIZE))
    # "Within no gap" means that a failed run counts as an infinite gap.
    return Figure("profile", "Performance profile", "Higher is better. A failed run is within no gap.", ax)


def _gap_over_time_figure(results: pd.DataFrame, outcomes: Mapping[int, Outcome]) -> Figure | None:
    curves = _median_gap_over_time(results, outcomes)
    if not curves:
        return None
    ax = comparisons.draw_curves(curves, own_axes(comparisons.SIZE), steps=True)
    ax.set(xscale="log", xlabel="seconds", ylabel="median gap to the best known, %")
    ax.set_yscale("symlog", linthresh=1)  # linear up to 1 %, so that a gap of 0 can be shown
    ax.set_ylim(bottom=-0.05)  # keeps a line at 0 clear of the axis
    ax.yaxis.set_major_formatter("{x:g}")
    return Figure(
        "gap-over-time", "Objective against time", "A line starts once more than half of its runs have a solution.", ax
    )


def _learning_figure(plan: Plan) -> Figure | None:
    """Return the learning curve of each training of each learned method, or `None` if there is none.

    `plan` describes the evaluation, and its `trainings` has, for each method, a dict for each time that it was trained.
    A `curve` is a pair of lists: training steps, and validation costs. Each cost is a ratio to that of a policy that
    chooses at random.
    """
    curves = {}
    for method, trainings in plan.trainings.items():
        lines = [training["curve"] for training in trainings if training.get("curve")]
        if lines:
            curves[method] = lines
    if not curves:
        return None
    ax = comparisons.draw_curves(curves, own_axes(comparisons.SIZE), steps=False)
    ax.set(xlabel="training steps", ylabel="validation cost, as a ratio to random choice")
    return Figure("learning", "Learning curves", "A line for each training.", ax)


def _solution_figure(
    solved: pd.DataFrame, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]
) -> Figure:
    """Return a map of the best solution of the first solved instance, with the route of its largest served demand."""
    instance_name = solved["instance"].iloc[0]
    runs = solved[solved["instance"] == instance_name]
    best_index = runs.sort_values("objective", kind="stable").index[0]
    instance = instances[instance_name]
    solution = outcomes[int(best_index)].solution
    assert solution is not None and solution.routes is not None, "a run with a gap has routes"

    served = [demand for demand in instance.demands if solution.routes[demand.id]]  # A rejected one has `None`.
    largest_id = max(served, key=lambda demand: demand.rate).id if served else None
    ax = network.plot_network(instance, solution, demand=largest_id, ax=own_axes(_MAP_INCHES))
    return Figure("solution", "A solution", "The best on the first instance, with its largest demand.", ax)


def _median_gap_over_time(results: pd.DataFrame, outcomes: Mapping[int, Outcome]) -> comparisons.Curves:
    """Return each method's median gap in percent against time. A run without a solution yet has an infinite gap."""
    # The time axis is logarithmic, so no time may be 0. It reaches a little beyond the shortest and the longest run.
    seconds = results["seconds"].dropna().clip(lower=1e-4)
    times = np.geomspace(min(seconds.min() / 2, 0.01), 1.5 * seconds.max(), _NUM_TIME_POINTS)
    gaps = np.full((len(results), len(times)), np.inf)  # (runs, times)
    for position, index in enumerate(results.index):
        run = results.iloc[position]
        solution = outcomes[int(index)].solution
        if solution and not np.isnan(run["gap_to_best"]):
            gaps[position] = _gap_of_run(run, solution, times)
    if not np.isfinite(gaps).any():
        return {}

    curves = {}
    for method in results["method"].unique():
        median = np.median(gaps[results["method"] == method], axis=0)  # (times,)
        percentages = np.where(median < np.inf, 100 * median, np.nan)
        curves[method] = [(times.tolist(), percentages.tolist())]  # one line, as its x and y values
    return curves


def _gap_of_run(run: "pd.Series[Any]", solution: Solution, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return a solved run's gap at each time, which is `inf` until it has a solution.

    A method may report a trace: the time and objective of each solution that it found on the way, in order of time.
    Without a trace, the run has no solution until it ends.
    """
    gaps = np.full(len(times), np.inf)
    if run["best"]:  # A gap to an objective of 0 is not defined.
        for seconds, objective in _trace(solution):
            # The trace is not verified, so its gaps are kept from falling below the verified final one.
            gaps[times >= seconds] = max(run["gap_to_best"], objective / run["best"] - 1)
    gaps[times >= run["seconds"]] = run["gap_to_best"]
    return gaps


def _trace(solution: Solution) -> list[list[float]]:
    """Return the `[seconds, objective]` pairs in `meta["trace"]`. Whatever else a method has put there is ignored."""
    trace = solution.meta.get("trace")
    if not isinstance(trace, list):
        return []
    return [point for point in trace if _is_pair_of_numbers(point)]


def _is_pair_of_numbers(point: object) -> bool:
    return isinstance(point, list) and len(point) == 2 and all(type(value) in (int, float) for value in point)
