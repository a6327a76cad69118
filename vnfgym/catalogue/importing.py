"""`import_network`, which makes an instance of a user's own files or graph.

The readers in `vnfgym.formats.foreign` turn the input into a draft, which has only the fields that the user gave. If a
family (one of the catalogue's generators) is named, `fill_in.py` draws the rest.
"""

import gc
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import fsum
from pathlib import Path
from typing import Any

import networkx as nx

from vnfgym.catalogue.fill_in import FAMILIES, fill_in
from vnfgym.formats.files import PathLike
from vnfgym.formats.foreign.assembly import Draft, Sources, assemble
from vnfgym.formats.foreign.attributes import renaming
from vnfgym.formats.foreign.parsed import Coordinates, DecimalMark
from vnfgym.formats.foreign.reading import ReadOptions
from vnfgym.formats.foreign.wording import counted
from vnfgym.formats.terminal import say
from vnfgym.problem import Instance, Objective, Rules
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.fields import Count, Flag, Id, Many, checked
from vnfgym.problem.parts import describe_objective


@contextmanager
def _garbage_collector_paused() -> Iterator[None]:
    """Pause garbage collection. Nearly every object that a reader makes stays alive, so collecting only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_garbage_collector_paused()
def import_network(
    network: "PathLike | nx.Graph[Any]",
    *,
    demands: PathLike | None = None,
    nodes: PathLike | None = None,
    functions: PathLike | None = None,
    extended: bool = False,
    resources: Sequence[str] = (),
    objective: Objective | Mapping[str, float | None] | None = None,
    rules: Rules | Mapping[str, Any] | None = None,
    family: str | None = None,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
    names: Mapping[str, str] | None = None,
    directed: bool | None = None,
    coordinates: Coordinates | None = None,
    decimal: DecimalMark | None = None,
    encoding: str | None = None,
    name: str | None = None,
    quiet: bool = False,
) -> Instance:
    """Return the instance that these files describe. `meta["notes"]` says what was read and what was assumed.

    Args:
        network: A NetworkX graph, or a file: SNDlib, GraphML, GML, node-link JSON, REPETITA, a CSV table of links, or
            an edge list.
        demands: A further file, with the demands.
        nodes: A further file, with attributes of the nodes.
        functions: A further file, with the network functions.
        extended: Also read the columns for version 2 of the model, such as memory, a link's cost and a demand's value.
        resources: The names of node resources besides cpu, memory, storage and gpu. Naming any implies `extended`.
        objective: The weights of the objective, as in `{"bandwidth": 1, "rejection": 100}`. The others are 0. They
            replace those of the network's file or the family.
        rules: The routing rules, as in `{"paths": "walk"}`. They replace those of the file or the family too.
        family: "cost", "consolidation", "bandwidth" or "online". That generator draws whatever the files leave out.
        seed: The generator's seed.
        options: The generator's keyword arguments.
        names: Maps a field of vnfgym to the attribute or column that holds it in the files, as in
            `{"link.capacity": "Speed"}`.
        directed: Whether a link carries traffic in one direction only. By default the input decides.
        coordinates: Whether the nodes' positions are in "degrees" or on a "plane". By default that is inferred.
        decimal: The decimal mark of the numbers in the files, "." or ",". By default it is inferred.
        encoding: The encoding of all the files, such as "cp1250". By default they are Unicode or Windows-1252.
        name: The instance's name. By default it is the name of the graph or the file.
        quiet: Do not print the notes and the summary, which otherwise go to standard error.

    Returns:
        The instance. `save` writes it to a file.

    Raises:
        InputError: If a file cannot be read, is ambiguous, or is past a limit on size, or if an argument is wrong. The
            message names the file, the place and the cause.
    """
    _check_input_types(network, {"demands": demands, "nodes": nodes, "functions": functions})
    if family is not None and family not in FAMILIES:
        raise InputError(f"family: {unknown('family', family, FAMILIES)}")
    if options and family is None:
        raise InputError("options: these belong to a family, and none is given")
    seed = checked(Count, seed, "seed")
    name = checked(Id | None, name, "name") or _default_name(network)
    # `renaming` validates `names`. `checked` returns its value if that has the given type, or raises `InputError`.
    renamed = renaming(names, checked(Flag, extended, "extended"), checked(Many[Id], resources, "resources"))
    read_options = ReadOptions(renamed, checked(DecimalMark | None, decimal, "decimal"), _checked_encoding(encoding))
    settings = {
        setting: checked(kind, given, setting)
        for setting, kind, given in (("objective", Objective, objective), ("rules", Rules, rules))
        if given not in (None, {})
    }
    directed = checked(Flag | None, directed, "directed")
    coordinates = checked(Coordinates | None, coordinates, "coordinates")

    # `assemble` reads the input. In the draft, `parts` lists the nodes, links, functions and demands by kind, each with
    # its given `fields`. `notes` has the remarks for the user.
    draft = assemble(Sources(network, nodes, functions, demands, read_options, directed, coordinates))
    draft.settings |= settings
    instance = draft.instance(name)  # validated, with defaults for the fields that were not given
    if family is None:
        draft.notes += _notes_on_missing_data(draft, instance)
    else:
        instance = fill_in(draft, instance, family, seed, options or {})
        draft.notes.append(_note_on_objective_and_rules(instance))
    draft.notes += _notes_on_objective(instance)
    instance = replace(instance, meta={**instance.meta, "notes": draft.notes})
    if not quiet:
        for line in [*draft.notes, summary(instance)]:
            say(line, sys.stderr)  # prints it, with unprintable characters escaped
    return instance


def summary(instance: Instance) -> str:
    """Return one line with the instance's name, its numbers of nodes, links, functions and demands, and its rate.

    The rate is the total of all demands, to at most ten significant digits. Any resources besides cpu follow.
    """
    counts = [
        counted(len(instance.nodes), "node"),
        counted(len(instance.links), "link"),
        counted(len(instance.functions), "function"),
        counted(len(instance.demands), "demand"),
    ]
    total_rate = fsum(demand.rate for demand in instance.demands)
    line = f"{instance.name}: {', '.join(counts)}, with a total rate of {total_rate:,.10g}."
    if len(instance.resource_names) > 1:
        line += f" Resources: {', '.join(instance.resource_names)}."
    return line


def _check_input_types(network: object, further_files: Mapping[str, object]) -> None:
    if not isinstance(network, str | os.PathLike | nx.Graph):
        raise InputError(f"network: expected a file or a NetworkX graph, got {type(network).__name__}")
    for argument, file in further_files.items():
        if file is not None and not isinstance(file, str | os.PathLike):
            raise InputError(f"{argument}: expected a file, got {type(file).__name__}")


def _default_name(network: "PathLike | nx.Graph[Any]") -> str:
    """Return the graph's name, or the file's name up to its first dot."""
    name = str(network.name) if isinstance(network, nx.Graph) else Path(network).name.partition(".")[0]
    return name or "network"


def _checked_encoding(encoding: str | None) -> str | None:
    """Return `encoding`, or raise `InputError` if Python does not know it."""
    if encoding is None:
        return None
    try:
        "text".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f'encoding: no encoding "{encoding}". Use a name that Python knows, such as cp1250.') from None
    return encoding


def _note_on_objective_and_rules(instance: Instance) -> str:
    """Say what is minimised and what routes may do, since a family sets these where the user has not."""
    paths = "visits no node twice" if instance.rules.paths == "simple" else "may repeat nodes"
    at_source = "" if instance.rules.host_at_source else ", and runs no function at its source"
    return f"The objective is {describe_objective(instance.objective)}. A route {paths}{at_source}."


def _notes_on_objective(instance: Instance) -> list[str]:
    """Return a note for each kind of cost that the files give, but that has no weight in the objective."""
    objective = instance.objective
    notes = []
    if objective.rejection is None and (instance.online or any(each.value is not None for each in instance.demands)):
        notes.append("Rejection has no price, so every demand must be served. --objective rejection=PRICE sets one.")
    running_costs = [node.running_cost for node in instance.nodes] + [each.running_cost for each in instance.functions]
    if not objective.running and any(running_costs):
        notes.append("Running costs have no weight in the objective. --objective running=1 gives them one.")
    if not objective.bandwidth and any(link.cost != 1 for link in instance.links):
        notes.append("The links' costs have no weight in the objective. --objective bandwidth=1 gives them one.")
    return notes


def _notes_on_missing_data(draft: Draft, instance: Instance) -> list[str]:
    """Return a note for each kind of data that the files lack. The notes name the options of `vnfgym import`."""
    notes = []
    # `assemble` refuses a network without links. The readers give a latency to all or none, so the first tells which.
    if "latency" not in draft.parts["link"][0].fields:
        notes.append("No link has a latency, so all are 0.")
    if all(link.capacity is None for link in instance.links):
        notes.append("No link has a capacity, so none has a limit.")
    if not instance.demands:
        notes.append("There are no demands. --demands reads some, and --family draws them.")
    without_chain = [demand for demand in draft.parts["demand"] if "chain" not in demand.fields]
    if without_chain:
        notes.append(f"{counted(len(without_chain), 'demand')} without a chain. --family fills them in.")
    return notes
