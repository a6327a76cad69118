"""vnfgym evaluate."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, RecordFolder, Threads
from vnfgym.cli.output import say, say_summary
from vnfgym.formats.files import prepare_output

_METHOD_FLAGS = ("--method", "-m")


def evaluate(
    instances: Annotated[list[str], typer.Argument(metavar="SUITE...", help="Suites, catalogue names or JSON files.")],
    method: Annotated[
        list[str],
        typer.Option(
            *_METHOD_FLAGS,
            metavar="NAME...",
            help="Names, run folders or checkpoints, with options as NAME:KEY=VALUE,KEY=VALUE.",
        ),
    ],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The folder for results.csv.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds for each run.")] = 60,
    seed: Annotated[list[int] | None, typer.Option(help="May be repeated.", show_default="0")] = None,
    threads: Threads = None,
    records: RecordFolder = None,
    allow_imports: AllowImports = False,
) -> None:
    """Run methods over instances and compare them. Exit status 1 if a method fails or returns an invalid solution."""
    from vnfgym.evaluation.results import write_results

    target = None if output is None else prepare_output(output / "results.csv")
    results = vnfgym.evaluate(
        instances,
        method,
        time_limit=time_limit,
        seeds=seed or [0],
        threads=threads,
        records=records or True,
        allow_imports=allow_imports,
        progress=True,
    )
    if target is not None and len(results):
        write_results(results, target)
    say_summary(results)
    if target is not None and len(results):
        say(f"Wrote {target}")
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
