"""`vnfgym explain`: say why each demand that a solution does not serve is left out."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName
from vnfgym.formats.files import prepare_output, write_atomically
from vnfgym.formats.terminal import say

_MOST_ROWS_SHOWN = 20


def explain(
    instance: InstanceName,
    solution: Annotated[
        Path | None,
        typer.Argument(help="A solution's JSON file. Without one, list the demands that fit nowhere even alone."),
    ] = None,
    at_arrival: Annotated[
        bool, typer.Option("--at-arrival", help="Count only the routes of the requests that came before each.")
    ] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A CSV file to write every row to.")] = None,
) -> None:
    """For each unserved demand, name the rule that blocks it, or show a valid route that it could have had."""
    from vnfgym.evaluation.results import as_csv

    loaded = vnfgym.load(instance)
    given = vnfgym.Solution(routes=None) if solution is None else vnfgym.load_solution(solution)
    if output is not None:
        prepare_output(output, unless_it_is=[instance, solution or instance])
    table = vnfgym.explain(loaded, given, at_arrival=at_arrival)

    if solution is None:
        table = table[table["cause"] != "chosen"]
        say(f"{len(table):,} of {len(loaded.demands):,} demands have no route even on the empty network")
    else:
        say(f"{len(table):,} of {len(loaded.demands):,} demands are not served")
    for cause, count in table["cause"].value_counts().items():
        say(f"  {cause}: {count:,}")
    for row in table.head(_MOST_ROWS_SHOWN).itertuples():
        say(f"{row.demand}: {row.cause}: {row.message}")
    if output is not None:
        write_atomically(output, as_csv(table))
        say(f"Wrote {output}")
    elif len(table) > _MOST_ROWS_SHOWN:
        say(f"and {len(table) - _MOST_ROWS_SHOWN:,} more, which --output FILE.csv writes too")
