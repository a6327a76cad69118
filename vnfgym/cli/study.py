"""`vnfgym study`: repeat the experiments of the papers that vnfgym's problems come from.

There are two kinds of study, both defined in `vnfgym.evaluation`. A *comparison* runs several methods on the same
instances. A *sweep* varies a parameter of the instances, and plots a measured quantity against it.
`STUDIES` has the comparisons by name, and `SWEEPS` the sweeps. A *run* is one method on one instance. Both kinds can
write `results.csv`, but only a sweep has a `plot.png` and a `plot.pdf`.
"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

import vnfgym
from vnfgym.cli.arguments import Threads
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.formats.terminal import say
from vnfgym.problem import Instance, Solution
from vnfgym.problem.errors import unknown
from vnfgym.problem.reasons import ONLY_RELAXED
from vnfgym.workers import replace_ended_worker

# A run of a sweep that takes more than this share of its time limit counts as out of time. It is below 1 because a
# method that divides its time between steps may end a little before its limit. A sweep reads this verdict from the
# solution's `meta["out_of_time"]`, to tell which runs were cut short.
_OUT_OF_TIME_SHARE = 0.9


class _Settings(NamedTuple):
    """The options that apply to every run."""

    time_limit: float  # in seconds
    seed: int
    threads: int | None  # None for the default number


def study(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="The studies to run; by default all.")
    ] = None,
    time_limit: Annotated[float, typer.Option(help="The time limit of each run, in seconds.")] = 60,
    network: Annotated[
        list[str] | None,
        typer.Option(help="A network's name or file, in place of a study's own; may be repeated.", show_default=False),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of each run.")] = 0,
    threads: Threads = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder for NAME/results.csv and NAME/plot.png and .pdf.")
    ] = None,
) -> None:
    """Rerun the papers' studies, and print their tables. Exit status 1 if a method fails."""
    from vnfgym.evaluation.studies import STUDIES, start_solvers, study_network
    from vnfgym.evaluation.sweeps import SWEEPS

    # The studies take long, so every name and path is checked before the first one starts.
    known = [*STUDIES, *SWEEPS]
    for name in names or []:
        if name not in known:
            raise vnfgym.InputError(unknown("study", name, known))
        if network and name in SWEEPS and not SWEEPS[name].networks:
            raise vnfgym.InputError(f"--network: the study {name} draws its own random networks")
    for network_name in network or []:
        study_network(network_name)  # loads it only to refuse an unknown name or a bad file
    csv_paths: dict[str, Path | None] = {}
    for name in names or known:
        csv_paths[name] = None if output is None else prepare_output(output / name / "results.csv")

    start_solvers()  # MIP solvers run in a child process. Starting it now keeps that out of the first run's time.
    settings = _Settings(time_limit, seed, threads)
    any_failed = False
    for name, csv_path in csv_paths.items():
        if name in SWEEPS:
            _run_sweep(name, network, settings, csv_path)
        elif not _run_comparison(name, network, settings, csv_path):
            any_failed = True
    if any_failed:
        raise typer.Exit(1)


def _run_comparison(name: str, networks: list[str] | None, settings: _Settings, csv_path: Path | None) -> bool:
    """Run a comparison and print its table. Return whether all methods ran without an error or invalid solution."""
    from vnfgym.evaluation.results import write_results
    from vnfgym.evaluation.studies import STUDIES, study_network, study_table

    # A comparison has its `methods`, its default `networks`, a function that makes its `instances` on a network, and
    # a short description, `about`.
    comparison = STUDIES[name]
    time_limit, seed, threads = settings
    instances: list[Instance] = []
    for network in networks or comparison.networks:
        instances += comparison.instances(study_network(network))
    results = vnfgym.evaluate(
        instances, comparison.methods, time_limit=time_limit, seeds=[seed], threads=threads, progress=True
    )
    if csv_path and len(results):
        write_results(results, csv_path)

    for line in (f"{name}: {comparison.about}; {time_limit:g} s a run", "", *study_table(results), ""):
        say(line)
    # A note says why a run gave no solution. `ONLY_RELAXED` is no failure, and is not shown: it is the note of a method
    # that was meant to solve only the LP relaxation.
    has_note = ~results["note"].isin(["", ONLY_RELAXED])
    for _, row in results[has_note].iterrows():
        say(f"{row['method']} on {row['instance']}: {row['note']}")
    if results.attrs["interrupted"]:  # after Ctrl-C, `evaluate` returns the runs so far
        raise KeyboardInterrupt
    return not results["status"].isin(["invalid", "error"]).any()


def _run_sweep(name: str, networks: list[str] | None, settings: _Settings, csv_path: Path | None) -> None:
    """Run a sweep, and print and plot its points. After Ctrl-C or an error, those so far are still shown."""
    import pandas as pd
    from rich.console import Console

    from vnfgym.evaluation.points import Point
    from vnfgym.evaluation.sweeps import SWEEPS, sweep_tables
    from vnfgym.methods import Budget, resolve
    from vnfgym.plots.figures import save_figure
    from vnfgym.plots.panels import plot_panels

    def solve(instance: Instance, method: str) -> Solution:
        replace_ended_worker()  # restarts the MIP solvers' child process if the last run ended it
        budget = Budget(settings.time_limit, settings.seed, settings.threads)  # starts the run's clock
        solution = resolve(method, options={}).run(instance, budget)
        if budget.interrupted:  # Ctrl-C only made the method return early
            raise KeyboardInterrupt
        out_of_time = budget.elapsed > _OUT_OF_TIME_SHARE * settings.time_limit
        return replace(solution, meta={**solution.meta, "out_of_time": out_of_time})

    sweep = SWEEPS[name]
    points: list[Point] = []
    try:
        with Console(stderr=True).status(name) as status:
            # The sweep calls `solve` for each of its runs. A point is one measurement, taken when the parameter that
            # `varied` names had the value `x`.
            for point in sweep.points(solve, networks or sweep.networks):
                points.append(point)
                status.update(f"{name}: done with {point.varied} {point.x:g}")
    finally:
        frame = pd.DataFrame(points, columns=list(Point._fields))
        for line in (f"{name}: {sweep.about}; up to {settings.time_limit:g} s a run", "", *sweep_tables(frame)):
            say(line)
        if csv_path and points:
            write_atomically(csv_path, frame.to_csv(index=False, lineterminator="\n"))
            # The picture is a grid of line plots. `sweep.logarithmic` gives their y axes a log scale.
            axes = plot_panels(frame, sweep.about.capitalize(), sweep.logarithmic)
            for file_name in ("plot.png", "plot.pdf"):
                save_figure(axes, csv_path.with_name(file_name))
