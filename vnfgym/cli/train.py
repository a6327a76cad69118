"""vnfgym train."""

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
    config: Annotated[Path | None, typer.Argument(help="A TOML file of settings. Flags override it.")] = None,
    env: Annotated[
        str | None, typer.Option(help="Route-v0, Place-v0, Hop-v0, Search-v0 or prices.", show_default="Route-v0")
    ] = None,
    trainer: Annotated[str | None, typer.Option(help="ppo, rollouts or imitation.", show_default="ppo")] = None,
    instances: Annotated[
        list[str] | None,
        typer.Option(help="A sampler; or a suite, name or file, which may be repeated.", show_default="cost-train"),
    ] = None,
    validation: Annotated[
        list[str] | None, typer.Option(help="What to choose the best checkpoint on; may be repeated.")
    ] = None,
    steps: Annotated[int | None, typer.Option(help="Environment steps in all.")] = None,
    seed: Annotated[int | None, typer.Option(show_default="0")] = None,
    device: Device = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Any other setting, such as hidden=64 or env_options.candidates=12."
        ),
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the folder's last whole checkpoint.")] = False,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...", help="Train once for each value, in folders inside the output; may be repeated."
        ),
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="A dask.distributed cluster, for a sweep's runs or else imitation's lessons."
        ),
    ] = None,
    allow_imports: AllowImports = False,
) -> None:
    """Train a graph policy. The run folder then works as a method."""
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
    changes: dict[str, Any] = {
        name: value[0] if isinstance(value, list) and len(value) == 1 else value
        for name, value in flags.items()
        if value is not None
    }
    changes.update(map(parse_option, setting or []))
    if sweep:
        listed = (entry.partition("=") for entry in sweep)
        pairs = [[parse_option(f"{key}={value}") for value in values.split(",")] for key, _, values in listed]
        grid = {each[0][0]: [value for _, value in each] for each in pairs}
        runs = agents.sweep(output, config, grid=grid, allow_imports=allow_imports, **changes)
        say(f"{_verdict(runs)} Use them as --group {shlex.quote(f'{output.name}=' + ','.join(map(str, runs)))}")
        return
    try:
        agents.train(output, config, resume=resume, allow_imports=allow_imports, **changes)
    except KeyboardInterrupt:
        if (output / "run.json").exists():
            complain(
                f"Interrupted. To go on from the last checkpoint: vnfgym train --resume -o {shlex.quote(str(output))}"
            )
        raise
    curve = output / "curve.png"
    say(f"{_verdict([output])} Use it as --method {shlex.quote(str(output))}; its learning curve is {curve}")


def _verdict(folders: Sequence[Path]) -> str:
    read_run = importlib.import_module("vnfgym.agents.runs").read_run
    if any(read_run(folder.expanduser()).has_solved for folder in folders):
        return "Trained."
    return "Finished, but no validation instance was ever solved."
