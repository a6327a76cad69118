"""The monitor of a training run. It shows progress, validates the network, and writes the run folder's files."""

from collections.abc import Mapping
from math import nan
from pathlib import Path
from typing import Any, Self

import torch
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from torch.utils.tensorboard import SummaryWriter

from vnfgym.plots.curves import SIZE, plot_learning_curve
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.problem import clock

from .checkpoints import save_checkpoint
from .networks.base import PolicyNetwork
from .runs import Run, Validation, checkpoint_path, write_run
from .validation import Validator


class TrainingMonitor:
    """Receives a trainer's callbacks. Use it as a context manager, which shows the progress bar and closes the logs.

    `facts` is the metadata that all checkpoints of the run share; `facts["training"]` holds the run's settings.
    If this training continues a run, `resumed.history` has that run's validation results so far. A *step* is one
    action played or, in imitation learning, one observation learned from.
    """

    def __init__(
        self,
        folder: Path,
        facts: dict[str, Any],
        network: PolicyNetwork,
        optimiser: torch.optim.Optimizer,
        validator: Validator,
        resumed: Run | None,
        show_progress: bool,
    ) -> None:
        self._folder = folder
        self._facts = facts
        self._settings = facts["training"]
        self._network = network
        self._optimiser = optimiser
        self._validator = validator
        self._history = list(resumed.history) if resumed else []
        # `clock.now` is a timer in seconds that stands still while Numba compiles.
        seconds_so_far = self._history[-1].seconds if self._history else 0
        self._start_time = clock.now() - seconds_so_far  # backdated, so that a resumed run counts on from there
        self._bar = _progress_bar(show_progress)
        self._bar_task = self._bar.add_task("training", total=self._settings["steps"])
        self._tensorboard: SummaryWriter | None = None  # opened at the first validation
        # The (steps, metrics) not yet logged. Reading a tensor waits for the GPU, so that is left until a validation.
        self._unlogged: list[tuple[int, Mapping[str, Any]]] = []

    def __enter__(self) -> Self:
        self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._tensorboard is not None:
            self._tensorboard.close()

    def on_message(self, text: str) -> None:
        """Print a line above the progress bar, unless progress is hidden."""
        self._bar.console.print(text, highlight=False, markup=False)

    def on_progress(self, steps: int, metrics: Mapping[str, Any]) -> None:
        """Note the run's steps so far and its latest metrics, and validate if that is due."""
        self._bar.update(self._bar_task, completed=min(steps, self._settings["steps"]))
        self._unlogged.append((steps, metrics))
        if self._is_validation_due(steps):
            self._validate(steps)

    def _is_validation_due(self, steps: int) -> bool:
        """Return true at the start, after each multiple of `validate_every`, and at the end."""
        if not self._history:
            return True
        last_validated = self._history[-1].steps
        if steps <= last_validated:
            return False
        interval: int = self._settings["validate_every"]
        total_steps: int = self._settings["steps"]
        return steps // interval > last_validated // interval or steps >= total_steps

    def _validate(self, steps: int) -> None:
        """Validate the network, save it as a checkpoint, and bring the run's other files up to date."""
        # `solved` is the share of the validation instances that the network solves. `cost` is the mean over those
        # of its objective divided by a random policy's on the same instance, or `None` if it solves none.
        solved, cost = self._validator.validate(self._network)
        seconds = round(clock.now() - self._start_time, 1)
        facts = {**self._facts, "steps": steps, "seconds": seconds}
        save_checkpoint(checkpoint_path(self._folder, steps), self._network, self._optimiser, facts)
        self._history.append(Validation(steps, seconds, solved, cost))
        # This writes `run.json` and `curve.csv`, so it must come before the plot, which is drawn from the folder.
        write_run(self._folder, Run(settings=self._settings, history=self._history))
        axes = own_axes(SIZE)  # on a figure of this size in inches. pyplot does not manage it, so no window opens
        save_figure(plot_learning_curve(self._folder, axes), self._folder / "curve.png")
        self._unlogged.append((steps, {"validation/solved": solved, "validation/cost": nan if cost is None else cost}))
        self._log_metrics()
        cost_text = "" if cost is None else f", cost {cost:.3f} of random choice's"
        self.on_message(f"step {steps:>9,}: validation {solved:.0%} solved{cost_text}")

    def _log_metrics(self) -> None:
        if self._tensorboard is None:
            self._tensorboard = SummaryWriter(str(self._folder / "tensorboard"))
        for steps, metrics in self._unlogged:
            for name, value in metrics.items():
                self._tensorboard.add_scalar(name, float(value), steps)
        self._tensorboard.flush()
        self._unlogged.clear()


def _progress_bar(is_shown: bool) -> Progress:
    return Progress(
        TextColumn("training"),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True, quiet=not is_shown),
        disable=not is_shown,
    )
