"""What the exact methods need of a formulation."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from vnfgym.problem import Instance, Route, Solution

from .controls import Controls
from .linear import LinearModel, Values
from .tables import Tables

SLACK = 1 + 1e-9  # limits hold to this factor


class Formulation(ABC):
    def __init__(self, instance: Instance) -> None:
        self.instance, self.tables, self.model = instance, Tables(instance), LinearModel()
        self.is_exact = True  # or else it is restricted: it may lack the optimum, and proves nothing
        self.facts: dict[str, Any] = {}  # for `meta`

    @abstractmethod
    def routes(self, values: Values) -> dict[str, Route | None]:
        """The routes in a solution of the model."""

    @abstractmethod
    def hint(self, start: Solution) -> dict[int, float]:
        """The values that a valid solution gives the variables."""


Recipe = Callable[[Instance, Controls], Formulation]  # it goes to the worker, so it must pickle
