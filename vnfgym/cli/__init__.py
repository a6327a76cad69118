"""The `vnfgym` command. Exit status: 0 done, 1 an invalid solution or none found, 2 bad input or a refusal."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli import check, demo, evaluate, export, importing, listing, plot, records, report, solve, study, train
from vnfgym.cli.output import complain
from vnfgym.problem import InputError, Unsupported

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command("list")(listing.list_names)
app.command("import")(importing.import_)
for _command in (
    export.export,
    importing.schema,
    solve.solve,
    check.check,
    train.train,
    evaluate.evaluate,
    report.report,
    records.records,
    study.study,
    plot.plot,
    demo.demo,
):
    app.command()(_command)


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
    """Run a command. An error is one message and an exit status; VNFGYM_DEBUG=1 shows its traceback instead."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments[:1] == ["evaluate"]:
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
        if isinstance(error, vnfgym.InvalidSolution):
            complain(str(error))
        else:
            complain(f"failed with {type(error).__name__}: {error}. Set VNFGYM_DEBUG=1 to see where.")
        sys.exit(1)
