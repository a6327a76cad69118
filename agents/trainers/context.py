"""The context of a training run: all that a trainer is given, and the optimiser step that trainers share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..instances import InstanceSource
from ..networks.base import PolicyNetwork
from ..settings import Settings
from .distributed import ProcessGroup

_MAX_GRADIENT_NORM = 0.5  # longer gradients are scaled down to this
_TOTAL_DECAY = 0.9  # the share of the learning rate that is lost, linearly, over the run
# Adam's first updates move every weight by about the full learning rate, however small its gradient. So `update`
# multiplies the rate by a warm-up factor, which rises linearly from 0.1 and reaches 1 after 4.5% of the run.
_WARM_UP_START = 0.1  # the factor at step 0
_WARM_UP_LENGTH = 0.05  # the factor adds the share of the run done so far, divided by this


def _ignore(*_: object) -> None:
    """Do nothing: the callback of a process that does not report."""


@dataclass
class TrainerContext:
    """What a trainer works on. The trainer counts its steps in `steps`, and stops once they reach `settings.steps`.

    A step is one action played or, in imitation learning, one observation learned from.
    """

    settings: Settings  # those of the run, as the user gave them, with defaults
    env_options: dict[str, Any]  # those of the settings, with each `module:name` replaced by its function
    source: InstanceSource  # the problem instances to train on: a list, or a sampler that draws them
    folder: Path  # of the run
    network: PolicyNetwork  # the policy, which the trainer changes in place
    optimiser: torch.optim.Optimizer  # Adam, with all the network's parameters in one group
    group: ProcessGroup  # the processes that train together; `group.rank` is this one's index
    steps: int  # taken so far by all processes, including those before a resume
    allow_imports: bool  # whether loading the method to imitate may import a user's code
    on_progress: Callable[[int, Mapping[str, Any]], None] = _ignore
    """To be called between updates, with the steps so far and the metrics to log. It may validate the network."""
    on_message: Callable[[str], None] = _ignore
    """Shows the user a line of text."""

    @property
    def seed(self) -> int:
        """A seed that depends on the process and on `steps`, so that no process or resumed run repeats another."""
        rng = np.random.default_rng([self.settings.seed, self.steps, self.group.rank])
        return int(rng.integers(2**31))

    def learning_rate(self, steps: float) -> float:
        """Return the decayed learning rate after this many steps, without the warm-up."""
        progress = min(1, steps / self.settings.steps)
        return self.settings.learning_rate * (1 - _TOTAL_DECAY * progress)

    def update(self, loss: Tensor) -> None:
        """Take one step of the optimiser, with the gradient of this loss averaged over the processes."""
        loss.backward()
        self.group.average_gradients(self.network)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _MAX_GRADIENT_NORM)
        warm_up = min(1, _WARM_UP_START + self.steps / self.settings.steps / _WARM_UP_LENGTH)
        self.optimiser.param_groups[0]["lr"] = self.learning_rate(self.steps) * warm_up
        self.optimiser.step()
        self.optimiser.zero_grad()
