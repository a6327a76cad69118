"""vnfgym demo."""

import importlib
import time
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import Device
from vnfgym.cli.output import say_summary
from vnfgym.formats.terminal import say
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.plots.network import SIZE, plot_network

FULL = ("cost/polska-0", "cost/abilene-0", "cost/atlanta-0", "cost/nobel-germany-0", "cost/france-0", "cost/nobel-eu-0")
PICTURED = "cost/nobel-germany-0"


def demo(
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The folder to make.", show_default="demo, demo-2, ...")
    ] = None,
    seed: Annotated[int, typer.Option(help="Of the training and of the evaluation.")] = 0,
    device: Device = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Only show that it all runs: too little training to learn from.")
    ] = False,
) -> None:
    """Train a policy from scratch and compare it with five baselines on networks that it has not seen."""
    started = time.monotonic()
    folder = output or next(path for n in count(1) if not (path := Path("demo" if n == 1 else f"demo-{n}")).exists())
    run = folder / "run"
    if run.exists():
        raise vnfgym.InputError(f"{folder}: this folder holds a demo already. Choose another.")
    say("1. Training a graph policy in Route-v0, on random networks and the Topology Zoo")
    little = {"steps": 256, "envs": 4, "validation": vnfgym.suite("cost-validation")[1:2]} if quick else {}
    importlib.import_module("vnfgym.agents").train(run, seed=seed, device=device or "auto", **little)

    methods: dict[str, str | Path] = {
        **{name: name for name in ("random", "first-fit", "greedy", "amortised", "compact")},
        "random choice in Route-v0": "random:env=Route-v0",
        "untrained network": run / "checkpoints" / "step-0.safetensors",
        "policy": run,
        "pretrained policy": "policy",
    }
    small, full = vnfgym.suite("cost-small"), list(FULL)
    parts = {
        "small": ("2. cost-small: SNDlib networks with a few demands, where compact proves the optimum", small, 30),
        "full": (f"3. Full instances: {', '.join(full[:1] if quick else full)}", full, 3 if quick else 15),
    }
    for name, (title, instances, seconds) in parts.items():
        say()
        say(f"{title}; {seconds} s a run")
        results = vnfgym.evaluate(
            instances[:1] if quick else instances,
            methods,
            time_limit=seconds,
            seeds=[seed],
            threads=2,
            output=folder / name,
            workers=0,
            progress=True,
        )
        say_summary(results)
        if results.attrs["interrupted"]:
            raise KeyboardInterrupt

    instance = vnfgym.load(PICTURED)
    solution = vnfgym.solve(instance, run, seed=seed)
    largest = max(instance.demands, key=lambda demand: demand.rate).id if solution.routes else None
    vnfgym.save(solution, folder / "solution.json")
    save_figure(plot_network(instance, solution, demand=largest, ax=own_axes(SIZE)), folder / "solution.png")
    say()
    say(f"Learning curve: {run / 'curve.png'}")
    say(f"One solution:   {folder / 'solution.png'}")
    say(f"A report:       {vnfgym.evaluation.report(folder / 'full')}")
    say(f"Done in {time.monotonic() - started:.0f} s.")
