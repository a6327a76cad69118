"""`vnfgym import`: turn the user's own network and traffic files into an instance, with `vnfgym.import_network`.

Such files seldom describe a whole instance. With --family, what they lack, such as demands or network functions, is
generated at random in the manner of one of the four benchmark families, which are variants of the problem.
"""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.formats.files import prepare_output
from vnfgym.formats.terminal import say


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            help="SNDlib text or XML, GraphML, GML, node-link JSON, REPETITA, a CSV table of links, or an edge list."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The instance file to write. Without it, only show what was read."),
    ] = None,
    demands: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table, a square matrix, or an SNDlib, REPETITA or JSON file.")
    ] = None,
    nodes: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of nodes.")] = None,
    functions: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of functions.")] = None,
    extended: Annotated[
        bool,
        typer.Option("--extended", help="Also read columns such as memory, running_cost, rates and a link's cost."),
    ] = False,
    resource: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A resource besides cpu, memory, storage and gpu. It implies --extended."),
    ] = None,
    objective: Annotated[
        list[str] | None,
        typer.Option(metavar="TERM=WEIGHT", help="A weight, as in rejection=100; may be repeated. The others are 0."),
    ] = None,
    rule: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="A routing rule, as in paths=walk; may be repeated.")
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(
            help="Draw what the files lack as this benchmark family does: cost, consolidation, bandwidth or online."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the family's random draws.")] = 0,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the family; may be repeated.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="FIELD=NAME",
            help="The attribute that holds a field, as in link.capacity=Speed. With no name, the field is not read.",
        ),
    ] = None,
    directed: Annotated[
        bool | None,
        typer.Option("--directed/--undirected", help="Whether links go one way.", show_default="as the file says"),
    ] = None,
    coordinates: Annotated[
        str | None, typer.Option(help="What the coordinates are: degrees or plane.", show_default="guessed")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help='The decimal mark, "." or ",".', show_default="as the numbers show")
    ] = None,
    encoding: Annotated[
        str | None,
        typer.Option(help="The encoding of all the files, such as cp1250.", show_default="Unicode, or else cp1252"),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The name of the instance.", show_default="that of the file")] = None,
) -> None:
    """Read your own network and traffic, say what was read and assumed, and write an instance."""
    from vnfgym.catalogue.importing import summary
    from vnfgym.methods import parse_option

    if output is not None:  # fail at once if the path cannot be written, or is one of the input files
        prepare_output(output, unless_it_is=[path for path in (file, demands, nodes, functions) if path])
    names = _parse_mapping(mapping or [])
    instance = vnfgym.import_network(
        file,
        demands=demands,
        nodes=nodes,
        functions=functions,
        extended=extended,
        resources=resource or (),
        objective=dict(map(parse_option, objective or [])),
        rules=dict(map(parse_option, rule or [])),
        family=family,
        seed=seed,
        options=dict(map(parse_option, option or [])),  # "KEY=VALUE" gives (key, value)
        names=names,
        directed=directed,
        coordinates=coordinates,  # type: ignore[arg-type]
        decimal=decimal,  # type: ignore[arg-type]
        encoding=encoding,
        name=name,
        quiet=True,  # the notes are printed below
    )
    # The notes are sentences on what was read, skipped or assumed. The summary is one line with the instance's size.
    for line in (*instance.meta["notes"], summary(instance)):
        say(line)
    if output is None:
        say("Nothing is written without -o FILE.")
    else:
        vnfgym.save(instance, output)
        say(f"Wrote {output}")


def _parse_mapping(entries: list[str]) -> dict[str, str]:
    """Turn --map entries such as "link.capacity=Speed" into {"link.capacity": "Speed"}."""
    names = {}
    for entry in entries:
        if "=" not in entry:
            raise vnfgym.InputError(f'--map "{entry}": expected FIELD=NAME, as in link.capacity=Speed')
        field, _, name = entry.partition("=")
        names[field.strip()] = name
    return names
