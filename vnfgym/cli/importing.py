"""vnfgym import, and vnfgym schema."""

import json
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.formats.terminal import say


def import_(
    file: Annotated[
        Path,
        typer.Argument(
            help="SNDlib text or XML, GraphML, GML, node-link JSON, REPETITA, a CSV table of links, or an edge list."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The instance to write; without it, only look.")
    ] = None,
    demands: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table, a square matrix, or an SNDlib, REPETITA or JSON file.")
    ] = None,
    nodes: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of nodes.")] = None,
    functions: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of functions.")] = None,
    family: Annotated[
        str | None, typer.Option(help="cost, consolidation, bandwidth or online: fills in what the files leave out.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the family's draws.")] = 0,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the family; may be repeated.")
    ] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option(
            "--map", metavar="FIELD=NAME", help="As in link.capacity=Speed; with no name the field is not read."
        ),
    ] = None,
    directed: Annotated[
        bool | None,
        typer.Option("--directed/--undirected", help="Whether links go one way.", show_default="as the file says"),
    ] = None,
    coordinates: Annotated[str | None, typer.Option(help="degrees or plane.", show_default="guessed")] = None,
    decimal: Annotated[
        str | None, typer.Option(help='The decimal mark, "." or ",".', show_default="as the numbers show")
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of all the files, such as cp1250.", show_default="Unicode, or else cp1252")
    ] = None,
    name: Annotated[str | None, typer.Option(help="Of the instance.", show_default="the file's")] = None,
) -> None:
    """Read your own network and traffic, say what was read and assumed, and write an instance."""
    from vnfgym.catalogue.importing import summary
    from vnfgym.methods import parse_option

    if output is not None:
        prepare_output(output, unless_it_is=[path for path in (file, demands, nodes, functions) if path])
    for entry in mapping or []:
        if "=" not in entry:
            raise vnfgym.InputError(f'--map "{entry}": expected FIELD=NAME, as in link.capacity=Speed')
    instance = vnfgym.import_network(
        file,
        demands=demands,
        nodes=nodes,
        functions=functions,
        family=family,
        seed=seed,
        options=dict(map(parse_option, option or [])),
        names={field.strip(): column for field, _, column in (entry.partition("=") for entry in mapping or [])},
        directed=directed,
        coordinates=coordinates,  # type: ignore[arg-type]
        decimal=decimal,  # type: ignore[arg-type]
        encoding=encoding,
        name=name,
        quiet=True,
    )
    for line in (*instance.meta["notes"], summary(instance)):
        say(line)
    if output is not None:
        vnfgym.save(instance, output)
    say("Nothing is written without -o FILE." if output is None else f"Wrote {output}")


def schema(
    kind: Annotated[str, typer.Argument(help="instance or solution.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The file to write.", show_default="print it")
    ] = None,
) -> None:
    """Give the JSON Schema of an instance file or of a solution file."""
    text = json.dumps(vnfgym.json_schema(kind), indent=2)  # type: ignore[arg-type]
    if output is None:
        print(text)
    else:
        write_atomically(output, f"{text}\n")
