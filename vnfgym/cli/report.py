"""`vnfgym report`: turn the folder of results that `vnfgym evaluate` wrote into a web page and tables."""

from pathlib import Path
from typing import Annotated

import typer

from vnfgym.formats.terminal import say


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that `vnfgym evaluate -o DIR` wrote.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The page to write.", show_default="DIR/report.html")
    ] = None,
) -> None:
    """Write an evaluation as one HTML page, its tables as CSV, Markdown and LaTeX, and its figures as PDF."""
    from vnfgym import evaluation

    page = evaluation.report(folder, output)
    say(f"Wrote {page}, its tables in {folder / 'tables'}, and its figures in {folder / 'figures'}")
