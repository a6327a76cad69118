"""`vnfgym schema`: print or write the JSON Schema of a vnfgym file, for editors and other programs."""

import json
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.formats.files import write_atomically


def schema(
    kind: Annotated[str, typer.Argument(help="instance or solution.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write.", show_default="print it")
    ] = None,
) -> None:
    """Print the JSON Schema of an instance file or of a solution file."""
    # `json_schema` itself refuses any other kind, with an `InputError`.
    text = json.dumps(vnfgym.json_schema(kind), indent=2)  # type: ignore[arg-type]
    if output is None:
        print(text)
    else:
        write_atomically(output, f"{text}\n")
