"""vnfgym study."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import Threads
from vnfgym.cli.output import say
from vnfgym.formats.files import prepare_output
from vnfgym.problem.errors import unknown


def study(
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Studies; by default all.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each run.")] = 60,
    network: Annotated[
        list[str] | None, typer.Option(help="In place of a study's own; may be repeated.", show_default=False)
    ] = None,
    seed: Annotated[int, typer.Option(help="Of each run.")] = 0,
    threads: Threads = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The folder for NAME/results.csv.")] = None,
) -> None:
    """Rerun the papers' comparisons, and print a table for each. Exit status 1 if a method fails."""
    from vnfgym.evaluation.results import write_results
    from vnfgym.evaluation.studies import STUDIES, study_table

    for name in names or []:
        if name not in STUDIES:
            raise vnfgym.InputError(unknown("study", name, STUDIES))
    chosen = {name: STUDIES[name] for name in names or STUDIES}
    made = {name: [i for each in network or one.networks for i in one.instances(each)] for name, one in chosen.items()}
    targets = {name: prepare_output(output / name / "results.csv") for name in chosen} if output else {}
    has_failed = False
    for name, one in chosen.items():
        results = vnfgym.evaluate(
            made[name], one.methods, time_limit=time_limit, seeds=[seed], threads=threads, progress=True
        )
        if targets and len(results):
            write_results(results, targets[name])
        for line in (f"{name}: {one.about}; {time_limit:g} s a run", "", *study_table(results), ""):
            say(line)
        for _, row in results[results["note"] != ""].iterrows():
            say(f"{row['method']} on {row['instance']}: {row['note']}")
        has_failed |= bool(results["status"].isin(["invalid", "error"]).any())
        if results.attrs["interrupted"]:
            raise KeyboardInterrupt
    if has_failed:
        raise typer.Exit(1)
