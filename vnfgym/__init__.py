"""A gym for placing virtual network functions and routing service chains.

    instance = vnfgym.load("cost/abilene-0")       # a problem from the catalogue, or from a file
    solution = vnfgym.solve(instance, "greedy")    # a baseline, an exact method or a trained policy
    report = vnfgym.check(instance, solution)      # the independent checker
    env = gymnasium.make("vnfgym/Route-v0")        # the same problems as an environment

Importing the package registers its Gymnasium environments. Each public name is imported when it is first used, so that
the import does not load Numba, torch or a solver.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

import gymnasium

# The repository keeps `agents` and `baselines` beside this folder, and a wheel installs them inside it. When Python is
# run from the repository's root, this folder hides the installed one, so look for subpackages in both.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from vnfgym.catalogue.importing import import_network
    from vnfgym.catalogue.sampler import Sampler
    from vnfgym.catalogue.sources import load
    from vnfgym.catalogue.stream import Stream
    from vnfgym.catalogue.suites import suite
    from vnfgym.evaluation.runner import evaluate
    from vnfgym.evaluation.summary import summarise
    from vnfgym.explaining.table import explain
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
    "explain",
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

# The module that defines each public name. The names that are not listed come from `vnfgym.problem`.
_MODULES = {
    "Budget": "methods",
    "InvalidSolution": "methods",
    "Sampler": "catalogue.sampler",
    "Stream": "catalogue.stream",
    "as_method": "methods",
    "evaluate": "evaluation.runner",
    "explain": "explaining.table",
    "import_network": "catalogue.importing",
    "json_schema": "formats.schemas",
    "load": "catalogue.sources",
    "load_solution": "formats.native",
    "online_statistics": "problem.statistics",
    "save": "formats.native",
    "solve": "methods",
    "suite": "catalogue.suites",
    "summarise": "evaluation.summary",
    "to_data": "formats.views",
    "to_frames": "formats.views",
    "to_networkx": "formats.views",
}
_SUBPACKAGES = ("agents", "catalogue", "envs", "evaluation", "plots")

# For each environment, the modules of its class and of its vector environment's class.
_ENVIRONMENTS = {
    "Hop": ("hop", "vector"),
    "Place": ("place", "vector"),
    "Route": ("route", "vector"),
    "Search": ("search.env", "threaded_vector"),
    "Site": ("site.env", "threaded_vector"),
    "Price": ("prices.env", "prices.vector"),
}
for _name, (_single, _vector) in _ENVIRONMENTS.items():
    gymnasium.register(
        f"vnfgym/{_name}-v0",
        f"vnfgym.envs.{_single}:{_name}Env",
        vector_entry_point=f"vnfgym.envs.{_vector}:{_name}VectorEnv",
    )


def __getattr__(name: str) -> Any:
    """Import a public name or a subpackage when it is used."""
    if name in _SUBPACKAGES:
        return importlib.import_module(f"vnfgym.{name}")
    if name in __all__:
        module = importlib.import_module(f"vnfgym.{_MODULES.get(name, 'problem')}")
        return getattr(module, name)
    raise AttributeError(f"module 'vnfgym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
