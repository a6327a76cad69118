"""vnfgym export."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName
from vnfgym.formats.terminal import say


def export(
    name: InstanceName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    model: Annotated[
        str | None, typer.Option(metavar="METHOD", help="Write this exact method's model instead, in MPS format.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Write its best known solution instead.")] = False,
) -> None:
    """Write an instance or its best known solution as JSON, or an exact model of it as MPS."""
    from vnfgym.formats.files import prepare_output

    instance = vnfgym.load(name)
    if model is not None and record:
        raise vnfgym.InputError("--model and --record write different things. Choose one.")
    if model is not None:
        size = vnfgym.solve(instance, model, mps=prepare_output(output, unless_it_is=[name])).meta["model"]
        say(f"Wrote {output}: {size['variables']:,} variables and {size['constraints']:,} constraints")
        if not size["exact"]:
            say("This model is restricted: its bound, or its infeasibility, says nothing of the problem.")
    elif not record:
        vnfgym.save(instance, output)
    elif best := vnfgym.catalogue.record(instance):
        vnfgym.save(best, prepare_output(output, unless_it_is=[name]))
    else:
        raise vnfgym.InputError(f"{name}: there is no record for this instance")
