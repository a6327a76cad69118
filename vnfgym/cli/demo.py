"""`vnfgym demo`: a tour of the package in one command.

It trains a policy from scratch, compares it with the baselines on benchmark instances that it has not seen, and writes
a learning curve, a picture of a solution and a report.

The policy is a graph neural network. In the environment Site-v0 it picks the nodes that run network functions, and the
engine routes the demands over them. The instances are of the family `cost`, on real networks from SNDlib.
"""

import importlib
import time
from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any

import typer

import vnfgym
from vnfgym.cli.arguments import Device
from vnfgym.cli.output import print_table
from vnfgym.formats.terminal import say
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.plots.network import SIZE, plot_network

_SUITE = "cost-test"
_PICTURED_INSTANCE = "cost/nobel-germany-0"

_SECONDS = 30  # the time limit for one method on one instance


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
    """Train a policy from scratch and compare it with the baselines on networks that it has not seen."""
    started = time.monotonic()
    folder = output or _unused_folder()
    run = folder / "run"  # the training's folder, which can be given as a method to use its policy
    if run.exists():
        raise vnfgym.InputError(f"{folder}: this folder holds a demo already. Choose another.")

    say("1. Training a graph policy in Site-v0, on random networks and the Topology Zoo")
    settings: dict[str, Any] = {}
    instances = vnfgym.suite(_SUITE)
    if quick:
        # A few steps in this process, validated on just one instance, the suite's second.
        settings = {"steps": 64, "workers": 0, "validation": vnfgym.suite("cost-validation")[1:2]}
        instances = instances[:1]
    # `vnfgym.agents` loads torch, which is slow, so it is imported only here.
    agents = importlib.import_module("vnfgym.agents")
    configuration = files(agents) / "configurations" / "demo.toml"
    agents.train(run, configuration, seed=seed, device=device or "auto", **settings)

    say()
    say(f"2. Solving {len(instances)} of the instances of {_SUITE}, on SNDlib networks that it has not seen")
    _compare(instances, run, seed, output=folder / "full")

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


def _compare(instances: list[str], run: Path, seed: int, output: Path) -> None:
    """Evaluate the baselines and the policy of the training folder `run`, and print a row for each."""
    # Each key is a label in the table. Its value is a method's name, or the path of a policy.
    methods: dict[str, str | Path] = {
        "greedy": "greedy",
        "amortised": "amortised",
        "untrained network": run / "checkpoints" / "step-0.safetensors",
        "your policy": run,
        "pretrained policy": "policy",  # the method of this name uses the weights that come with the package
    }
    # With `workers=0` the runs take place in this process.
    results = vnfgym.evaluate(
        instances, methods, time_limit=_SECONDS, seeds=[seed], output=output, workers=0, progress=True
    )
    if results.attrs["interrupted"]:  # after Ctrl-C, `evaluate` returns the runs so far
        raise KeyboardInterrupt
    summary = vnfgym.evaluation.intervals(results, "gap_to_best")
    changes = vnfgym.evaluation.paired(results, "amortised")
    seconds = results.groupby("method")["seconds"].mean()
    rows = [("method", "solved", "above the best known", "cost against amortised", "seconds")]
    for label in methods:
        change = f"{changes['change'][label]:+.1%}" if label in changes.index else ""
        solved = f"{summary['solved'][label] * len(instances):.0f}/{len(instances)}"
        rows.append((label, solved, f"{summary['mean'][label]:.1%}", change, f"{seconds[label]:.2f}"))
    print_table(rows)
    say("Costs are means over the instances that a method solves.")


def _save_example_solution(run: Path, seed: int, folder: Path) -> None:
    """Solve one instance with the trained policy. Save the solution, and a picture with its largest demand's route."""
    instance = vnfgym.load(_PICTURED_INSTANCE)
    solution = vnfgym.solve(instance, run, seed=seed)
    largest = max(instance.demands, key=lambda demand: demand.rate).id if solution.routes else None
    vnfgym.save(solution, folder / "solution.json")
    # `own_axes` makes a figure that opens no window. `SIZE` is its width and height in inches.
    save_figure(plot_network(instance, solution, demand=largest, ax=own_axes(SIZE)), folder / "solution.png")
