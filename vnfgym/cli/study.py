"""vnfgym study."""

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


class _Settings(NamedTuple):
    time_limit: float
    seed: int
    threads: int | None


def study(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Studies; by default all.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each run.")] = 60,
    network: Annotated[
        list[str] | None,
        typer.Option(help="A name or a file, in place of a study's own; may be repeated.", show_default=False),
    ] = None,
    seed: Annotated[int, typer.Option(help="Of each run.")] = 0,
    threads: Threads = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder for NAME/results.csv and NAME/plot.png.")
    ] = None,
) -> None:
    """Rerun the papers' studies, and print their tables. Exit status 1 if a method fails."""
    from vnfgym.evaluation.studies import STUDIES, start_solvers, study_network
    from vnfgym.evaluation.sweeps import SWEEPS

    known, settings = [*STUDIES, *SWEEPS], _Settings(time_limit, seed, threads)
    for name in names or []:
        if name not in known:
            raise vnfgym.InputError(unknown("study", name, known))
        if network and name in SWEEPS and not SWEEPS[name].networks:
            raise vnfgym.InputError(f"--network: the study {name} draws its own random networks")
    for each in network or []:
        study_network(each)
    targets = {name: output and prepare_output(output / name / "results.csv") for name in names or known}
    start_solvers()
    passed = [
        (_compare if name in STUDIES else _sweep)(name, network, settings, target) for name, target in targets.items()
    ]
    if not all(passed):
        raise typer.Exit(1)


def _compare(name: str, networks: list[str] | None, settings: _Settings, target: Path | None) -> bool:
    from vnfgym.evaluation.results import write_results
    from vnfgym.evaluation.studies import STUDIES, study_network, study_table

    one, (time_limit, seed, threads) = STUDIES[name], settings
    instances = [instance for network in networks or one.networks for instance in one.instances(study_network(network))]
    results = vnfgym.evaluate(
        instances, one.methods, time_limit=time_limit, seeds=[seed], threads=threads, progress=True
    )
    if target and len(results):
        write_results(results, target)
    for line in (f"{name}: {one.about}; {time_limit:g} s a run", "", *study_table(results), ""):
        say(line)
    for _, row in results[~results["note"].isin(["", ONLY_RELAXED])].iterrows():
        say(f"{row['method']} on {row['instance']}: {row['note']}")
    if results.attrs["interrupted"]:
        raise KeyboardInterrupt
    return not results["status"].isin(["invalid", "error"]).any()


def _sweep(name: str, networks: list[str] | None, settings: _Settings, target: Path | None) -> bool:
    """After Ctrl-C or an error, the points so far are still printed and written."""
    import pandas as pd
    from rich.console import Console

    from vnfgym.evaluation.points import Point
    from vnfgym.evaluation.sweeps import SWEEPS, sweep_tables
    from vnfgym.methods import Budget, resolve
    from vnfgym.plots.figures import save_figure
    from vnfgym.plots.panels import plot_panels

    def solve(instance: Instance, method: str) -> Solution:
        replace_ended_worker()
        budget = Budget(*settings)
        found = resolve(method, {}).run(instance, budget)
        if budget.interrupted:
            raise KeyboardInterrupt
        # A method that divides its time between steps may end a little before its limit.
        return replace(found, meta={**found.meta, "out_of_time": budget.elapsed > 0.9 * settings.time_limit})

    one, points = SWEEPS[name], list[Point]()
    try:
        with Console(stderr=True).status(name) as status:
            for point in one.points(solve, networks or one.networks):
                points.append(point)
                status.update(f"{name}: done with {point.varied} {point.x:g}")
    finally:
        frame = pd.DataFrame(points, columns=list(Point._fields))
        for line in (f"{name}: {one.about}; up to {settings.time_limit:g} s a run", "", *sweep_tables(frame)):
            say(line)
        if target and points:
            write_atomically(target, frame.to_csv(index=False, lineterminator="\n"))
            save_figure(plot_panels(frame, one.about.capitalize(), one.logarithmic), target.with_name("plot.png"))
    return True
