"""The arguments and options that several `vnfgym` subcommands share, as Typer annotations for their parameters.

The *catalogue* holds the package's benchmark instances. A *method* is an algorithm or trained policy that solves them.

A policy's checkpoint file may name one of the user's own Python functions. Importing that function runs code, so it
needs --allow-imports.
"""

from pathlib import Path
from typing import Annotated

import typer

InstanceName = Annotated[
    str, typer.Argument(metavar="INSTANCE", help="A catalogue name, such as cost/abilene-0, or a JSON file.")
]
Threads = Annotated[
    int | None, typer.Option(help="Threads for a method that can use several.", show_default="the cores, up to 8")
]
AllowImports = Annotated[
    bool, typer.Option("--allow-imports", help="Allow a file to name a Python function to import, as module:name.")
]
RecordFolder = Annotated[
    Path | None,
    typer.Option(
        "--records",
        metavar="DIR",
        help="A folder of your own best known solutions and bounds, used with the package's.",
    ),
]
Device = Annotated[
    str | None, typer.Option(help="cpu, cuda, cuda:N, or auto for a GPU if there is one.", show_default="auto")
]
