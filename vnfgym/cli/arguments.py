"""Arguments and flags that several commands take."""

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
    bool, typer.Option("--allow-imports", help="Import the functions that a file names as module:name.")
]
RecordFolder = Annotated[
    Path | None, typer.Option("--records", metavar="DIR", help="A folder of records that count beside the package's.")
]
Device = Annotated[
    str | None, typer.Option(help="cpu, cuda, cuda:N, or auto for a GPU if there is one.", show_default="auto")
]
