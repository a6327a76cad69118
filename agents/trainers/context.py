"""What every trainer is given, and what it reports to."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.stream import Stream
from vnfgym.problem import Instance

from ..networks.network import GraphNetwork
from ..settings import Settings
from .distributed import Team

TRACED = 1000  # requests of a stream, where a whole instance is needed
_LONGEST_GRADIENT = 0.5
_WARM_UP = 0.05  # the share of the steps over which the rate rises: Adam's first updates all point one way


@dataclass
class Apprenticeship:
    settings: Settings
    options: dict[str, Any]  # the environment's, with functions in place of their names
    source: Sampler | list[Instance | Stream]
    folder: Path
    network: GraphNetwork
    optimiser: torch.optim.Optimizer
    team: Team
    steps: int  # taken so far, by all processes
    allow_imports: bool
    report: Callable[[int, Mapping[str, Any]], None]  # between updates: the steps so far, and figures to log
    say: Callable[[str], None]

    @property
    def seed(self) -> int:
        """A resumed run, and each process, goes on with other random numbers."""
        return int(np.random.default_rng([self.settings.seed, self.steps, self.team.rank]).integers(2**31))

    def learning_rate(self, steps: float) -> float:
        return self.settings.learning_rate * (1 - 0.9 * min(1, steps / self.settings.steps))

    def update(self, loss: Tensor | None = None) -> None:
        """One step of the optimiser, by this loss or by the gradients that are there."""
        if loss is not None:
            loss.backward()
        self.team.average_gradients(self.network)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _LONGEST_GRADIENT)
        self.optimiser.param_groups[0]["lr"] = self.learning_rate(self.steps) * min(
            1, 0.1 + self.steps / self.settings.steps / _WARM_UP
        )
        self.optimiser.step()
        self.optimiser.zero_grad()


def draw(source: Sampler | list[Instance | Stream], rng: np.random.Generator) -> Instance:
    drawn = source.draw(rng) if isinstance(source, Sampler) else source[int(rng.integers(len(source)))]
    return drawn.trace(TRACED, int(rng.integers(2**31))) if isinstance(drawn, Stream) else drawn
