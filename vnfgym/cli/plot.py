"""`vnfgym plot`: save a picture of an instance's network, and of a solution on it."""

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
    """Draw a network, with a solution's link loads and the nodes that run its functions."""
    picture_format(output)  # refuses an unknown suffix before any work is done
    loaded_instance = vnfgym.load(instance)
    loaded_solution = None if solution is None else vnfgym.load_solution(solution)
    # `own_axes` makes a figure that opens no window. `SIZE` is its width and height in inches.
    ax = plot_network(loaded_instance, loaded_solution, demand=demand, ax=own_axes(SIZE))
    save_figure(ax, output)
