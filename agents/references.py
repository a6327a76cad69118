"""Users' functions in files: written as `module:name`, and imported only if the caller allows it."""

import importlib
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from vnfgym.problem import InputError

_ONLY_FOR_TRAINING = ("reward", "teacher")


def named(options: Mapping[str, Any]) -> dict[str, Any]:
    """An environment's options with each function replaced by its name."""
    return _mapped(options, lambda value, place: _name(value, place) if callable(value) else value)


def warn_if_not_importable(options: Mapping[str, Any]) -> None:
    """Say before the training which of these functions another program could not find by name."""
    _mapped(options, _warn_if_not_importable)


def _warn_if_not_importable(function: Any, place: str) -> None:
    if not callable(function):
        return
    reference = _name(function, place)
    module, _, name = reference.partition(":")
    if module == "__main__":
        cause = "is defined in the running script or notebook"
    elif _attribute(sys.modules.get(module), name) != function:
        cause = "cannot be imported under that name"
    else:
        return
    needed_to = "resume" if place in _ONLY_FOR_TRAINING else "load or resume"
    warnings.warn(
        f'{place}: "{reference}" {cause}, so the command line and other programs will not be able to {needed_to} '
        "this run. Define it at the top level of a module, and import it from there.",
        stacklevel=2,
    )


def _attribute(owner: object, dotted_name: str) -> object:
    return reduce(lambda part, name: getattr(part, name, None), dotted_name.split("."), owner)


def imported(options: Mapping[str, Any], allow_imports: bool) -> dict[str, Any]:
    """An environment's options with each `module:name` replaced by its function."""

    def function(value: object, place: str) -> object:
        if not (isinstance(value, str) and ":" in value):
            return value
        if not allow_imports:
            raise InputError(
                f'{place}: "{value}" is a function to import, which runs its module. If you trust it, pass '
                "allow_imports=True, or --allow-imports on the command line."
            )
        return _import(value, place)

    return _mapped(options, function)


def _mapped(options: Mapping[str, Any], change: Callable[[Any, str], Any]) -> dict[str, Any]:
    def walk(value: Any, place: str) -> Any:
        if isinstance(value, Mapping):
            return {key: walk(item, f"{place}.{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [walk(item, f"{place}[{index}]") for index, item in enumerate(value)]
        return change(value, place)

    return {name: walk(value, name) for name, value in options.items()}


def _name(function: Any, place: str) -> str:
    qualified = getattr(function, "__qualname__", "<unnamed>")
    if "<" in qualified:
        raise InputError(
            f"{place}: a checkpoint records a function by name, so define it with def at a module's top level"
        )
    return f"{function.__module__}:{qualified}"


def _import(reference: str, place: str) -> object:
    module, _, name = reference.partition(":")
    if module == "__main__" and _attribute(sys.modules.get(module), name) is None:
        raise InputError(
            f'{place}: "{reference}" was defined in the script or notebook that did the training, and this program '
            f"has no {name}. Define it here too, or move it to a module and put that module's name in place of "
            '"__main__" in the run\'s JSON files.'
        )
    sys.path.append(here := str(Path.cwd()))  # the command, unlike `python`, does not look in the current folder
    try:
        function = reduce(getattr, name.split("."), importlib.import_module(module))
    except Exception as error:
        raise InputError(f'{place}: cannot import "{reference}": {type(error).__name__}: {error}') from error
    finally:
        sys.path.remove(here)
    if not callable(function):
        raise InputError(f'{place}: "{reference}" is not a function')
    return function
