"""A gym for placing virtual network functions and routing service chains.

Importing it registers the environments. Everything else loads when it is first used.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

import gymnasium

# From a checkout's root this folder hides an installed wheel, which alone has `agents` and `baselines` inside it.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from vnfgym.catalogue.importing import import_network
    from vnfgym.catalogue.sampler import Sampler
    from vnfgym.catalogue.sources import load
    from vnfgym.catalogue.stream import Stream
    from vnfgym.catalogue.suites import suite
    from vnfgym.evaluation.runner import evaluate
    from vnfgym.evaluation.summary import summarise
    from vnfgym.formats.native import load_solution, save
    from vnfgym.formats.schemas import json_schema
    from vnfgym.formats.views import to_data, to_frames, to_networkx
    from vnfgym.methods import Budget, InvalidSolution, as_method, solve
    from vnfgym.problem import (
        Demand,
        Function,
        InputError,
        Instance,
        Link,
        Node,
        Objective,
        Report,
        Route,
        Rules,
        Solution,
        Unsupported,
        Violation,
        check,
    )
    from vnfgym.problem.statistics import online_statistics

__version__ = "0.1.0"
__all__ = [
    "Budget",
    "Demand",
    "Function",
    "InputError",
    "Instance",
    "InvalidSolution",
    "Link",
    "Node",
    "Objective",
    "Report",
    "Route",
    "Rules",
    "Sampler",
    "Solution",
    "Stream",
    "Unsupported",
    "Violation",
    "as_method",
    "check",
    "evaluate",
    "import_network",
    "json_schema",
    "load",
    "load_solution",
    "online_statistics",
    "save",
    "solve",
    "suite",
    "summarise",
    "to_data",
    "to_frames",
    "to_networkx",
]

_HOMES = {
    "Sampler": "catalogue.sampler",
    "Stream": "catalogue.stream",
    "online_statistics": "problem.statistics",
    "import_network": "catalogue.importing",
    "json_schema": "formats.schemas",
    **dict.fromkeys(("to_data", "to_frames", "to_networkx"), "formats.views"),
    "load": "catalogue.sources",
    "suite": "catalogue.suites",
    "evaluate": "evaluation.runner",
    "summarise": "evaluation.summary",
    **dict.fromkeys(("load_solution", "save"), "formats.native"),
    **dict.fromkeys(("Budget", "InvalidSolution", "as_method", "solve"), "methods"),
}
_PACKAGES = ("agents", "catalogue", "envs", "evaluation", "plots")

for _name, _module in (("Hop", "hop"), ("Place", "place"), ("Route", "route"), ("Search", "search.env")):
    _vector = f"vnfgym.envs.{'search.' * (_name == 'Search')}vector:{_name}VectorEnv"
    gymnasium.register(f"vnfgym/{_name}-v0", f"vnfgym.envs.{_module}:{_name}Env", vector_entry_point=_vector)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"vnfgym.{name}")
    if name in __all__:
        return getattr(importlib.import_module(f"vnfgym.{_HOMES.get(name, 'problem')}"), name)
    raise AttributeError(f"module 'vnfgym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES, "__version__"]
