"""`vnfgym demo`: a tour of the package in one command.

It trains a policy, compares it with the baselines on small and then on full-size benchmark instances, and writes a
learning curve, a picture of a solution and a report.

The policy is a graph neural network. In the environment Route-v0 it picks one of a few candidate routes for each
demand. The instances are of the benchmark family `cost`, a variant of the problem. SNDlib and the Topology Zoo are
libraries of real networks. A *suite*, such as "cost-small", is a named list of instances.
"""

import importlib
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import vnfgym
from vnfgym.cli.arguments import Device
from vnfgym.cli.output import print_summary
from vnfgym.formats.terminal import say
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.plots.network import SIZE, plot_network

# Random actions in Place-v0, three heuristics that route the demands one by one, and "compact", an exact MIP model.
_BASELINES = ("random", "first-fit", "greedy", "amortised", "compact")
_FULL_INSTANCES = (
    "cost/polska-0",
    "cost/abilene-0",
    "cost/atlanta-0",
    "cost/nobel-germany-0",
    "cost/france-0",
    "cost/nobel-eu-0",
)
_PICTURED_INSTANCE = "cost/nobel-germany-0"

# The time limit in seconds for one method on one instance: a small one, a full-size one, and the latter with --quick.
_SMALL_SECONDS = 30
_FULL_SECONDS = 15
_QUICK_FULL_SECONDS = 3


def demo(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder to make.", show_default="demo, demo-2, ...")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the training and of the evaluation.")] = 0,
    device: Device = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only show that it all runs: too little training to learn from.")
    ] = False,
) -> None:
    """Train a policy from scratch and compare it with five baselines on networks that it has not seen."""
    started = time.monotonic()
    folder = output or _unused_folder()
    run = folder / "run"  # the training's folder, which can be given as a method to use its policy
    if run.exists():
        raise vnfgym.InputError(f"{folder}: this folder holds a demo already. Choose another.")

    say("1. Training a graph policy in Route-v0, on random networks and the Topology Zoo")
    settings: dict[str, Any] = {}
    if quick:
        # A few steps in four parallel environments, validated on just one instance, the suite's second.
        settings = {"steps": 256, "envs": 4, "validation": vnfgym.suite("cost-validation")[1:2]}
    # `vnfgym.agents` loads torch, which is slow, so it is imported only here.
    importlib.import_module("vnfgym.agents").train(run, seed=seed, device=device or "auto", **settings)

    small = vnfgym.suite("cost-small")
    full = list(_FULL_INSTANCES)
    full_seconds = _FULL_SECONDS
    if quick:
        small = small[:1]
        full = full[:1]
        full_seconds = _QUICK_FULL_SECONDS
    small_title = "2. cost-small: SNDlib networks with a few demands, where compact proves the optimum"
    _compare(small_title, small, _SMALL_SECONDS, run, seed, output=folder / "small")
    _compare(f"3. Full instances: {', '.join(full)}", full, full_seconds, run, seed, output=folder / "full")

    _save_example_solution(run, seed, folder)
    say()
    say(f"Learning curve: {run / 'curve.png'}")
    say(f"One solution:   {folder / 'solution.png'}")
    # `report` writes an HTML page of the results in that folder, and returns its path.
    say(f"A report:       {vnfgym.evaluation.report(folder / 'full')}")
    say(f"Done in {time.monotonic() - started:.0f} s.")


def _unused_folder() -> Path:
    """Return the first of demo, demo-2, demo-3, ... that does not exist."""
    folder = Path("demo")
    number = 1
    while folder.exists():
        number += 1
        folder = Path(f"demo-{number}")
    return folder


def _compare(title: str, instances: list[str], seconds: int, run: Path, seed: int, output: Path) -> None:
    """Evaluate the baselines and the policy of the training folder `run`, and print the summary under a title."""
    # Each key is a label in the table. Its value is a method's name, perhaps with options after a colon, or the path
    # of a policy.
    methods: dict[str, str | Path] = {
        **{name: name for name in _BASELINES},
        "random choice in Route-v0": "random:env=Route-v0",
        "untrained network": run / "checkpoints" / "step-0.safetensors",
        "policy": run,
        "pretrained policy": "policy",  # the method of this name uses the weights that come with the package
    }
    say()
    say(f"{title}; {seconds} s a run")
    # With `workers=0` the runs take place in this process.
    results = vnfgym.evaluate(
        instances, methods, time_limit=seconds, seeds=[seed], threads=2, output=output, workers=0, progress=True
    )
    print_summary(results)
    if results.attrs["interrupted"]:  # after Ctrl-C, `evaluate` returns the runs so far
        raise KeyboardInterrupt


def _save_example_solution(run: Path, seed: int, folder: Path) -> None:
    """Solve one instance with the trained policy. Save the solution, and a picture with its largest demand's route."""
    instance = vnfgym.load(_PICTURED_INSTANCE)
    solution = vnfgym.solve(instance, run, seed=seed)
    largest = max(instance.demands, key=lambda demand: demand.rate).id if solution.routes else None
    vnfgym.save(solution, folder / "solution.json")
    # `own_axes` makes a figure that opens no window. `SIZE` is its width and height in inches.
    save_figure(plot_network(instance, solution, demand=largest, ax=own_axes(SIZE)), folder / "solution.png")
