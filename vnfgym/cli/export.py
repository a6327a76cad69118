"""vnfgym export."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName


def export(
    name: InstanceName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The JSON file to write.")],
    record: Annotated[bool, typer.Option("--record", help="Write its best known solution instead.")] = False,
) -> None:
    """Write a catalogue instance, or its best known solution, as JSON."""
    from vnfgym.formats.files import prepare_output

    instance = vnfgym.load(name)
    if not record:
        vnfgym.save(instance, output)
    elif best := vnfgym.catalogue.record(instance):
        vnfgym.save(best, prepare_output(output, unless_it_is=[name]))
    else:
        raise vnfgym.InputError(f"{name}: there is no record for this instance")
