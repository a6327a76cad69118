"""vnfgym plot."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName
from vnfgym.plots.figures import own_axes, picture_format, save_figure
from vnfgym.plots.network import SIZE, plot_network


def plot(
    instance: InstanceName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture to write: .png, .svg, .pdf or .jpg.")],
    solution: Annotated[Path | None, typer.Argument(help="A solution's JSON file.")] = None,
    demand: Annotated[str | None, typer.Option(help="The id of a demand whose route to draw on top.")] = None,
) -> None:
    """Draw a network, and a solution's loads and sites."""
    picture_format(output)
    loaded, routes = vnfgym.load(instance), None if solution is None else vnfgym.load_solution(solution)
    save_figure(plot_network(loaded, routes, demand=demand, ax=own_axes(SIZE)), output)
