"""vnfgym evaluate."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, RecordFolder, Threads
from vnfgym.cli.output import say_summary
from vnfgym.formats.terminal import say
from vnfgym.problem.statistics import WARM_UP

_METHOD_FLAGS = ("--method", "-m")


def evaluate(
    instances: Annotated[list[str], typer.Argument(metavar="SUITE...", help="Suites, catalogue names or JSON files.")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            *_METHOD_FLAGS,
            metavar="NAME...",
            help="Names, run folders or checkpoints, with options as NAME:KEY=VALUE,KEY=VALUE.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The folder for the results. It keeps its earlier runs."),
    ] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each run.")] = 60,
    seed: Annotated[list[int] | None, typer.Option(help="May be repeated.", show_default="0")] = None,
    threads: Threads = None,
    records: RecordFolder = None,
    warm_up: Annotated[float, typer.Option(help="Online: the share of requests that statistics leave out.")] = WARM_UP,
    group: Annotated[
        list[str] | None, typer.Option(metavar="NAME=RUN,RUN...", help="One method's trainings; may be repeated.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Processes for the runs; 0 is this one.", show_default="1")
    ] = None,
    memory: Annotated[
        float | None, typer.Option(help="GB after which a run is ended.", show_default="its share")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Run again those that are stored as errors.")] = False,
    allow_imports: AllowImports = False,
) -> None:
    """Run methods over instances and compare them. Exit status 1 if a method fails or returns an invalid solution."""
    groups = [entry.partition("=") for entry in group or []]
    if not (method or groups) or not all(name and runs for name, _, runs in groups):
        raise vnfgym.InputError("expected --method NAME..., or --group NAME=RUN,RUN...")
    named = {**{name: [name] for name in method or []}, **{name: runs.split(",") for name, _, runs in groups}}
    results = vnfgym.evaluate(
        instances,
        named if groups else method or [],
        time_limit=time_limit,
        seeds=seed or [0],
        threads=threads,
        records=records or True,
        warm_up=warm_up,
        output=output,
        retry=retry,
        workers=1 if workers is None and scheduler is None else workers,
        memory=memory,
        scheduler=scheduler,
        allow_imports=allow_imports,
        progress=True,
    )
    say_summary(results)
    if output is not None and len(results):
        reused = f", with {results.attrs['reused']} runs from before" * bool(results.attrs["reused"])
        kept = f" It also keeps {results.attrs['kept']} rows of earlier evaluations." * bool(results.attrs["kept"])
        page = f"`vnfgym report {shlex.quote(str(output))}` makes a page of it."
        say(f"Wrote {output / 'results.csv'}{reused}.{kept} {page}")
    if results.attrs["interrupted"]:
        raise KeyboardInterrupt
    if results["status"].isin(["invalid", "error"]).any():
        raise typer.Exit(1)


def with_flag_for_each_method(arguments: list[str]) -> list[str]:
    """Read `SUITE --method a b` as `SUITE --method a --method b`. Words that name instances stay as they are."""
    from vnfgym.catalogue.sources import names_instances

    spelt: list[str] = []
    for word in arguments:
        follows_method = len(spelt) > 1 and (spelt[-2] in _METHOD_FLAGS or spelt[-1].startswith("--method="))
        spelt += (
            ["--method", word] if follows_method and not word.startswith("-") and not names_instances(word) else [word]
        )
    return spelt
