"""`vnfgym evaluate`: run several methods on several instances with `vnfgym.evaluate`, and print a summary.

A *suite* is a named set of benchmark instances. A *run* is one method on one instance with one seed. In the option
--group, though, RUN is the folder of a training run: a group reports several trained policies as one method. In an
*online* instance requests arrive over time, and the first ones, the warm-up, meet an empty network.
"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, RecordFolder, Threads
from vnfgym.cli.output import print_summary
from vnfgym.formats.terminal import say
from vnfgym.problem.statistics import WARM_UP

_METHOD_FLAGS = ("--method", "-m")
_METHOD_USAGE = "expected --method NAME..., or --group NAME=RUN,RUN..."


def evaluate(
    instances: Annotated[list[str], typer.Argument(metavar="SUITE...", help="Suites, catalogue names or JSON files.")],
    method: Annotated[
        list[str] | None,
        typer.Option(
            *_METHOD_FLAGS,
            metavar="NAME...",
            help="Method names, training folders or checkpoints, with options as NAME:KEY=VALUE,KEY=VALUE.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The folder for the results. Runs that it already holds are reused."),
    ] = None,
    time_limit: Annotated[float, typer.Option(help="The time limit of each run, in seconds.")] = 60,
    seed: Annotated[
        list[int] | None, typer.Option(help="A seed to run each method with; may be repeated.", show_default="0")
    ] = None,
    threads: Threads = None,
    records: RecordFolder = None,
    warm_up: Annotated[
        float, typer.Option(help="The share of an online instance's first requests that statistics leave out.")
    ] = WARM_UP,
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=RUN,RUN...", help="Several training folders to report as one method; may be repeated."
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(help="The number of worker processes. With 0, runs use this process.", show_default="1"),
    ] = None,
    memory: Annotated[
        float | None,
        typer.Option(
            help="The memory in GB above which a run is ended.",
            show_default="90 % of that available, divided among the workers",
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
    ] = None,
    retry: Annotated[bool, typer.Option("--retry", help="Repeat the runs that are stored as errors.")] = False,
    allow_imports: AllowImports = False,
) -> None:
    """Run methods over instances and compare them. Exit status 1 if a method fails or returns an invalid solution."""
    methods = _methods_to_compare(method or [], group or [])
    # Without a cluster, use one worker process by default.
    if workers is None and scheduler is None:
        workers = 1
    # The result is a pandas table with a row for each run. Its `attrs` describe the evaluation as a whole.
    results = vnfgym.evaluate(
        instances,
        methods,
        time_limit=time_limit,
        seeds=seed or [0],
        threads=threads,
        records=records or True,  # True uses only the best known solutions and bounds that come with the package
        warm_up=warm_up,
        output=output,
        retry=retry,
        workers=workers,
        memory=memory,
        scheduler=scheduler,
        allow_imports=allow_imports,
        progress=True,
    )
    print_summary(results)
    if output is not None and len(results):
        _print_where_saved(output, num_reused=results.attrs["reused"], num_kept=results.attrs["kept"])
    if results.attrs["interrupted"]:  # after Ctrl-C, `evaluate` returns the runs so far
        raise KeyboardInterrupt
    if results["status"].isin(["invalid", "error"]).any():
        raise typer.Exit(1)


def _methods_to_compare(methods: list[str], groups: list[str]) -> list[str] | dict[str, list[str]]:
    """Return the --method values as a list, or with any --group, a dict from a name in the results to its members.

    `--method greedy --group ppo=a,b` gives {"greedy": ["greedy"], "ppo": ["a", "b"]}.
    """
    if not methods and not groups:
        raise vnfgym.InputError(_METHOD_USAGE)
    if not groups:
        return methods
    members = {name: [name] for name in methods}
    for group in groups:
        name, _, folders = group.partition("=")
        if not name or not folders:
            raise vnfgym.InputError(_METHOD_USAGE)
        members[name] = folders.split(",")
    return members


def _print_where_saved(output: Path, num_reused: int, num_kept: int) -> None:
    """Say where the results are, and what the folder held already.

    Reused runs belong to this evaluation, and did not have to be repeated. Kept rows are other runs, which stay in the
    file although this evaluation did not ask for them.
    """
    message = f"Wrote {output / 'results.csv'}"
    if num_reused:
        message += f", with {num_reused} runs from before"
    message += "."
    if num_kept:
        message += f" It also keeps {num_kept} rows of earlier evaluations."
    say(f"{message} `vnfgym report {shlex.quote(str(output))}` makes a page of it.")


def with_flag_for_each_method(arguments: list[str]) -> list[str]:
    """Rewrite `--method a b` as `--method a --method b`, since a Typer option takes only one value.

    A word that names a suite, a benchmark instance or an instance file gets no flag, so these may follow the methods.
    """
    from vnfgym.catalogue.sources import names_instances

    rewritten: list[str] = []
    for word in arguments:
        if _ends_with_method(rewritten) and not word.startswith("-") and not names_instances(word):
            rewritten.append("--method")
        rewritten.append(word)
    return rewritten


def _ends_with_method(arguments: list[str]) -> bool:
    """Return whether the arguments end in `--method NAME`, `-m NAME` or `--method=NAME`."""
    return len(arguments) > 1 and (arguments[-2] in _METHOD_FLAGS or arguments[-1].startswith("--method="))
