"""vnfgym export."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName


def export(
    name: InstanceName, output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file to write.")]
) -> None:
    """Write a catalogue instance as JSON."""
    vnfgym.save(vnfgym.load(name), output)
