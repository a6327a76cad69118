"""`vnfgym export`: write an instance, its best known solution (its *record*), or a MIP model of it to a file."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName
from vnfgym.formats.files import prepare_output
from vnfgym.formats.terminal import say


def export(
    name: InstanceName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    model: Annotated[
        str | None, typer.Option(metavar="METHOD", help="Write this exact method's model instead, in MPS format.")
    ] = None,
    record: Annotated[bool, typer.Option("--record", help="Write the instance's best known solution instead.")] = False,
) -> None:
    """Write an instance or its best known solution as JSON, or an exact model of it as MPS."""
    instance = vnfgym.load(name)
    if model is not None and record:
        raise vnfgym.InputError("--model and --record write different things. Choose one.")
    if model is not None:
        _export_model(instance, model, output, input_name=name)
    elif record:
        best = vnfgym.catalogue.record(instance)
        if best is None:
            raise vnfgym.InputError(f"{name}: there is no record for this instance")
        # `prepare_output` returns the path, and refuses it if it is the instance's own file.
        vnfgym.save(best, prepare_output(output, unless_it_is=[name]))
    else:
        vnfgym.save(instance, output)


def _export_model(instance: vnfgym.Instance, method: str, output: Path, input_name: str) -> None:
    # Given a path as its option `mps`, a MIP method writes its model there and does not solve it.
    unsolved = vnfgym.solve(instance, method, mps=prepare_output(output, unless_it_is=[input_name]))
    model = unsolved.meta["model"]  # the method's report on the model that it built
    say(f"Wrote {output}: {model['variables']:,} variables and {model['constraints']:,} constraints")
    if not model["exact"]:  # a restricted model leaves out some routes, so it may miss the optimum
        say("This model is restricted: its bound, or its infeasibility, says nothing of the problem.")
