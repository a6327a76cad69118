"""The `vnfgym` command line, built with Typer. Each subcommand is a function in a module of this package.

A subcommand's docstring is its help text. Heavy libraries are imported inside the functions, so that `--help` is quick.

The exit status is 0 on success, 1 if a solution is invalid, none was found or something failed, and 2 for bad input or
a problem instance that the chosen solving method does not support.
"""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli import (
    check,
    demo,
    evaluate,
    explain,
    export,
    importing,
    listing,
    plot,
    records,
    report,
    schema,
    solve,
    study,
    train,
)
from vnfgym.cli.output import complain
from vnfgym.problem import InputError, Unsupported

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(listing.list_names)
app.command("import")(importing.import_)
app.command("export")(export.export)
app.command("schema")(schema.schema)
app.command("solve")(solve.solve)
app.command("check")(check.check)
app.command("explain")(explain.explain)
app.command("train")(train.train)
app.command("evaluate")(evaluate.evaluate)
app.command("report")(report.report)
app.command("records")(records.records)
app.command("study")(study.study)
app.command("plot")(plot.plot)
app.command("demo")(demo.demo)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"vnfgym {vnfgym.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Place virtual network functions and route service chains: solve, check, train and compare."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. An error prints one message and sets the exit status; VNFGYM_DEBUG=1 shows its traceback."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["evaluate"]:  # rewrite its `--method a b` as `--method a --method b`, which Typer needs
        arguments = evaluate.with_flag_for_each_method(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: complain(f"warning: {message}")
            app(arguments, prog_name="vnfgym")
    except Exception as error:
        if os.environ.get("VNFGYM_DEBUG"):
            raise
        if isinstance(error, InputError | Unsupported):
            complain(str(error))
            sys.exit(2)
        if isinstance(error, vnfgym.InvalidSolution):  # a method returned a solution that failed the check
            complain(str(error))
        else:
            complain(f"failed with {type(error).__name__}: {error}. Set VNFGYM_DEBUG=1 to see where.")
        sys.exit(1)
