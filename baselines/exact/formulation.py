"""The base class of the integer programming formulations of the placement and routing problem.

A subclass builds its model in `__init__`, and translates between the model's variables and routes. A method passes
the subclass to `driver.run_exact`, which builds the model in a worker process and solves it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from vnfgym.problem import Instance, Route, Solution

from .controls import Controls
from .linear import LinearModel, Values
from .tables import Tables

TOLERANCE_FACTOR = 1 + 1e-9
"""The solution checker lets a load or a latency exceed its limit by this factor, so models multiply limits by it."""


class Formulation(ABC):
    """An integer linear model of one instance."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.tables = Tables(instance)  # its nodes, arcs and functions as arrays
        self.model = LinearModel()  # empty, for the subclass to fill
        # False for a restricted model, which may lack the optimum, so that its bounds say nothing about the instance.
        self.is_exact = True
        # Statistics of the model, which the user gets in the solution's `meta["model"]`.
        self.facts: dict[str, Any] = {}

    @abstractmethod
    def routes(self, values: Values) -> dict[str, Route | None]:
        """Return the route of each demand id, given each variable's value. A rejected demand has `None`."""

    @abstractmethod
    def hint(self, start: Solution) -> dict[int, float]:
        """Return the variables' values, by index, in the valid solution `start`, for the solver to begin from.

        Variables may be left out, and the solver then fills them in.
        """


FormulationBuilder = Callable[[Instance, Controls], Formulation]
"""A class or function that builds a formulation, given the solver's settings, such as its deadline and threads.

It is sent to the solver's process, so it must be picklable.
"""
