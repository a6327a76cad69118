"""A user's own network as an instance."""

import gc
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import fsum
from pathlib import Path
from typing import Any

import networkx as nx

from vnfgym.catalogue.fill_in import FAMILIES, filled
from vnfgym.formats.files import PathLike
from vnfgym.formats.foreign.assembly import Sources, assemble
from vnfgym.formats.foreign.attributes import renaming
from vnfgym.formats.foreign.listing import Decimal, counted
from vnfgym.formats.foreign.nodes import Coordinates
from vnfgym.formats.foreign.reading import ReadOptions
from vnfgym.formats.terminal import say
from vnfgym.problem import Instance
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Count, Flag, Id, checked


@contextmanager
def _without_collections() -> Iterator[None]:
    """Nearly all that a reader makes stays, so the garbage collector would only walk it again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collections()
def import_network(
    network: "PathLike | nx.Graph[Any]",
    *,
    demands: PathLike | None = None,
    nodes: PathLike | None = None,
    functions: PathLike | None = None,
    family: str | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    directed: bool | None = None,
    coordinates: Coordinates | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> Instance:
    """Read SNDlib, GraphML, GML, node-link JSON, REPETITA, a CSV table of links, an edge list, or a NetworkX graph.

    `demands`, `nodes` and `functions` are further files. `family` fills in what they leave out by its recipe, with
    `seed` and its `options`. `names` says which attribute is which field, as in `{"link.capacity": "Speed"}`.
    `encoding` is that of all the files, as in `"cp1250"`; without it they are Unicode or Windows-1252. What was read
    and assumed is printed unless `quiet`, and is kept in `meta["notes"]`.
    """
    paths = {"network": network, "demands": demands, "nodes": nodes, "functions": functions}
    for argument, given in paths.items():
        if not isinstance(given, str | os.PathLike | (nx.Graph if argument == "network" else type(None))):
            wanted = "a file or a NetworkX graph" if argument == "network" else "a file"
            raise InputError(f"{argument}: expected {wanted}, got {type(given).__name__}")
    if family is not None and family not in FAMILIES:
        raise InputError(f"family: {unknown('family', family, FAMILIES)}")
    if options and family is None:
        raise InputError("options: these belong to a family, and none is given")
    seed, name = checked(Count, seed, "seed"), checked(Id | None, name, "name")
    name = (
        name
        or (str(network.name) if isinstance(network, nx.Graph) else Path(network).name.partition(".")[0])
        or "network"
    )
    read_options = ReadOptions(
        renaming(names), checked(Decimal | None, decimal, "decimal"), _checked_encoding(encoding)
    )
    directed = checked(Flag | None, directed, "directed")
    coordinates = checked(Coordinates | None, coordinates, "coordinates")
    draft = assemble(Sources(network, nodes, functions, demands, read_options, directed, coordinates))
    instance = draft.instance(name)
    if family is not None:
        instance = filled(draft, instance, family, seed, options or {})
    else:
        chainless = sum("chain" not in demand.fields for demand in draft.parts["demand"])
        lacking = {
            "No link has a latency, so all are 0.": "latency" not in draft.parts["link"][0].fields,
            "No link has a capacity, so none has a limit.": all(link.capacity is None for link in instance.links),
            "There are no demands. --demands reads some, and --family draws them.": not instance.demands,
            f"{counted(chainless, 'demand')} without a chain. --family fills them in.": chainless,
        }
        draft.notes += [note for note, applies in lacking.items() if applies]
    instance = replace(instance, meta={**instance.meta, "notes": draft.notes})
    for line in () if quiet else [*draft.notes, summary(instance)]:
        say(line, sys.stderr)
    return instance


def _checked_encoding(encoding: str | None) -> str | None:
    if encoding is None:
        return None
    try:
        "text".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f'encoding: no encoding "{encoding}". Use a name that Python knows, such as cp1250.') from None
    return encoding


def summary(instance: Instance) -> str:
    counts = ", ".join(
        counted(len(getattr(instance, f"{kind}s")), kind) for kind in ("node", "link", "function", "demand")
    )
    return f"{instance.name}: {counts}, with a total rate of {fsum(demand.rate for demand in instance.demands):,.10g}."
