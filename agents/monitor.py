"""What goes on beside training: the progress bar, the logs, validations and checkpoints."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from torch.utils.tensorboard import SummaryWriter

from vnfgym.plots.curves import SIZE, plot_learning_curve
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.problem import clock

from .checkpoints import save_checkpoint
from .networks.network import GraphNetwork
from .runs import Run, Validation, checkpoint_path, write_run
from .validation import Validator


class Supervisor:
    """`facts` are what the descriptions of all its checkpoints share."""

    def __init__(
        self,
        folder: Path,
        facts: dict[str, Any],
        network: GraphNetwork,
        optimiser: torch.optim.Optimizer,
        validator: Validator,
        earlier: Run | None,
        progress: bool,
    ) -> None:
        self.folder, self.facts, self.network, self.optimiser, self.validator = (
            folder,
            facts,
            network,
            optimiser,
            validator,
        )
        self.history, self.settings = list(earlier.history) if earlier else [], facts["training"]
        self.started = clock.now() - (self.history[-1].seconds if self.history else 0)
        columns = (
            TextColumn("training"),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        self.bar = Progress(*columns, console=Console(stderr=True, quiet=not progress), disable=not progress)
        self.task = self.bar.add_task("training", total=self.settings["steps"])
        self.figures: list[
            tuple[int, Mapping[str, Any]]
        ] = []  # read only at a validation, since some are on the device

    def say(self, text: str) -> None:
        self.bar.console.print(text, highlight=False, markup=False)

    def report(self, steps: int, figures: Mapping[str, Any]) -> None:
        self.bar.update(self.task, completed=min(steps, self.settings["steps"]))
        self.figures.append((steps, figures))
        every, last = self.settings["validate_every"], self.history[-1].steps if self.history else -1
        if steps > last and (steps // every > last // every or steps >= self.settings["steps"]):
            self._validate(steps)

    def _validate(self, steps: int) -> None:
        solved, cost = self.validator(self.network)
        seconds = round(clock.now() - self.started, 1)
        facts = {**self.facts, "steps": steps, "seconds": seconds}
        save_checkpoint(checkpoint_path(self.folder, steps), self.network, self.optimiser, facts)
        self.history.append(Validation(steps, seconds, solved, cost))
        write_run(self.folder, Run(settings=self.settings, history=self.history))
        save_figure(plot_learning_curve(self.folder, own_axes(SIZE)), self.folder / "curve.png")
        self.figures.append(
            (steps, {"validation/solved": solved, "validation/cost": float("nan") if cost is None else cost})
        )
        if not hasattr(self, "logs"):
            self.logs: Any = SummaryWriter(str(self.folder / "tensorboard"))
        for at, figures in self.figures:
            for name, value in figures.items():
                self.logs.add_scalar(name, float(value), at)
        self.logs.flush()
        self.figures.clear()
        verdict = "" if cost is None else f", cost {cost:.3f} of random choice's"
        self.say(f"step {steps:>9,}: validation {solved:.0%} solved{verdict}")

    def __enter__(self) -> "Supervisor":
        self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.bar.disable:
            self.bar.stop()
        if hasattr(self, "logs"):
            self.logs.close()
