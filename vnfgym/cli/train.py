"""`vnfgym train`: train a graph neural network policy with `vnfgym.agents`, once or for a grid of settings.

A training writes a *run folder*, with its settings, checkpoints and learning curve. `vnfgym.agents` loads torch, so it
is imported only when the command runs.

The environments differ in what an action decides: a demand's whole route (Route-v0), the node of one function
(Place-v0), one hop (Hop-v0), one site (Site-v0), or a move of local search (Search-v0). In Price-v0 and "prices" the
policy sets the prices of resources, and demands take their cheapest routes.

A *suite* is a named set of benchmark instances, while a *sampler*, such as "cost-train", draws new random instances
without end. *Demonstrations* are the examples that the imitation trainer learns to copy.
"""

import importlib
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from vnfgym.cli.arguments import AllowImports, Device
from vnfgym.cli.output import complain
from vnfgym.formats.terminal import say


def train(
    output: Annotated[Path, typer.Option("--output", "-o", help="The run folder to make.")],
    config: Annotated[
        str | None,
        typer.Argument(help="A TOML file of settings, or nfvdeep, drl-sfcp or dual-gat. Flags override it."),
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(
            help="Route-v0, Place-v0, Hop-v0, Site-v0, Price-v0, Search-v0, prices, or MODULE:ID of your own.",
            show_default="Route-v0",
        ),
    ] = None,
    trainer: Annotated[
        str | None,
        typer.Option(
            help="The algorithm: ppo, rollouts (REINFORCE), imitation, self-improvement or evolution-strategies.",
            show_default="ppo",
        ),
    ] = None,
    instances: Annotated[
        list[str] | None,
        typer.Option(
            help="What to train on: a sampler of random instances, or else any number of suites, names or files.",
            show_default="cost-train",
        ),
    ] = None,
    validation: Annotated[
        list[str] | None, typer.Option(help="The instances on which the best checkpoint is chosen; may be repeated.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="The total number of environment steps.")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the training.", show_default="0")] = None,
    device: Device = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Any other setting, such as hidden=64 or env_options.candidates=12."
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the folder's last complete checkpoint.")
    ] = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...", help="Train once for each value, in folders inside the output; may be repeated."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS",
            help="A dask.distributed cluster, for a sweep's trainings or else imitation's demonstrations.",
        ),
    ] = None,
    allow_imports: AllowImports = False,
) -> None:
    """Train a graph policy. Its run folder can then be given to solve and evaluate as a method."""
    from vnfgym.methods import parse_option

    agents = importlib.import_module("vnfgym.agents")
    flags = {
        "env": env,
        "trainer": trainer,
        "scheduler": scheduler,
        "instances": instances,
        "validation": validation,
        "steps": steps,
        "seed": seed,
        "device": device,
    }
    overrides = _given_flags(flags)
    overrides.update(map(parse_option, setting or []))  # "hidden=64" gives ("hidden", 64)

    if sweep:
        # This trains once for each combination of the values, and returns the run folders.
        folders = agents.sweep(output, config, grid=_parse_grid(sweep), allow_imports=allow_imports, **overrides)
        # The option of `vnfgym evaluate` that reports these trainings as one method.
        group = f"{output.name}={','.join(map(str, folders))}"
        say(f"{_outcome(folders)} Use them as --group {shlex.quote(group)}")
        return

    quoted_output = shlex.quote(str(output))
    try:
        agents.train(output, config, resume=resume, allow_imports=allow_imports, **overrides)
    except KeyboardInterrupt:
        if (output / "run.json").exists():  # the training got far enough to save its settings
            complain(f"Interrupted. To go on from the last checkpoint: vnfgym train --resume -o {quoted_output}")
        raise
    say(f"{_outcome([output])} Use it as --method {quoted_output}; its learning curve is {output / 'curve.png'}")


def _given_flags(flags: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that the user gave. A repeatable one that was given once is its value, not a list of one."""
    given = {}
    for name, value in flags.items():
        if isinstance(value, list) and len(value) == 1:
            given[name] = value[0]
        elif value is not None:
            given[name] = value
    return given


def _parse_grid(entries: list[str]) -> dict[str, list[Any]]:
    """Turn --sweep entries such as "hidden=32,64" into {"hidden": [32, 64]}."""
    from vnfgym.methods import parse_option

    grid = {}
    for entry in entries:
        key, _, values = entry.partition("=")
        options = [parse_option(f"{key}={value}") for value in values.split(",")]
        name, _ = options[0]  # the key as `parse_option` spells it, with _ for -
        grid[name] = [value for _, value in options]
    return grid


def _outcome(folders: Sequence[Path]) -> str:
    """Return the sentence that says whether any of these trainings ever solved a validation instance."""
    read_run = importlib.import_module("vnfgym.agents.runs").read_run
    if any(read_run(folder.expanduser()).has_solved for folder in folders):
        return "Trained."
    return "Finished, but no validation instance was ever solved."
