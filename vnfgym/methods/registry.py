"""Finding a solving method by its name, or loading one from a path. Both work through Python's entry points.

A package offers methods by name in the entry-point group `vnfgym.methods`, as vnfgym does for its own baselines. In the
group `vnfgym.loaders` it offers *loaders*: functions that turn a path, such as a trained policy's checkpoint or the
folder of its training run, into a method. A loader returns `None` for a path that it does not recognise.
"""

import functools
from collections.abc import Callable
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from vnfgym.formats.files import PathLike
from vnfgym.problem import Solution
from vnfgym.problem.errors import InputError, unknown

Method = Callable[..., Solution]
"""A function whose first argument is the instance to solve."""
MethodLike = Method | PathLike
"""A method, its registered name, or a path that a loader recognises."""


@functools.cache
def registered() -> dict[str, EntryPoint]:
    """Return the entry points of the methods that installed packages offer, by name."""
    return {entry.name: entry for entry in entry_points(group="vnfgym.methods")}


def load_method(name: str, allow_imports: bool) -> Method:
    """Return the method at the path `name`, from the first loader that recognises it.

    Callers try this after finding that `name` is not registered. A checkpoint may name functions of the user's that it
    was trained with. Importing those runs code, so it is done only with `allow_imports`.
    """
    path = Path(name).expanduser()
    if not path.exists():  # it may be a misspelt name, so `unknown` writes a message that suggests a registered one
        raise InputError(unknown("method, run folder or checkpoint", name, registered()))
    for entry in entry_points(group="vnfgym.loaders"):
        loader = entry.load()
        method: Method | None = loader(path, allow_imports)
        if method is not None:
            return method
    # These are the two kinds of path that vnfgym's own loader takes. Training writes `run.json` into its folder.
    raise InputError(f"{name}: this is neither a run folder, which has a run.json, nor a checkpoint")


def name_of(function: Callable[..., Any]) -> str:
    """Return the name under which the results of an unregistered function, or other callable, are reported."""
    if isinstance(function, functools.partial):
        function = function.func
    return getattr(function, "__name__", type(function).__name__)
