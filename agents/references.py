"""References to users' functions, such as a reward or an encoder, in configurations and checkpoints.

A file refers to a function as `module:name`. Importing that module runs its code, so it happens only if the caller
allows it. The public functions take a mapping of settings, in which functions may be nested in mappings and lists. A
`place` says where a value is, for messages: for example `features.nodes[1]`.
"""

import importlib
import re
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from pathlib import Path
from typing import Any

from vnfgym.problem import InputError

_ONLY_FOR_TRAINING = ("reward", "teacher")  # the teacher is the method to imitate. A trained policy needs neither

# These need no permission to import. The pattern admits no attribute of an attribute, so it reaches no other module.
_SHIPPED = re.compile(
    rf"{__package__}\.published\.(features:[a-z]\w*|\w+:reward|nfvdeep:NFVdeep|drl_sfcp:DRLSFCP|dual_gat:DualGAT)"
)


def name_functions(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings with each function replaced by its `module:name`."""

    def name_if_function(value: Any, place: str) -> Any:
        return _reference_to(value, place) if callable(value) else value

    return _map_leaves(settings, name_if_function)


def import_functions(settings: Mapping[str, Any], allow_imports: bool) -> dict[str, Any]:
    """Return the settings with each `module:name` replaced by its function. That needs `allow_imports`.

    Any string that has a colon is taken for such a reference.
    """

    def import_if_reference(value: Any, place: str) -> Any:
        if not (isinstance(value, str) and ":" in value):
            return value
        if not (allow_imports or is_shipped(value)):
            raise InputError(
                f'{place}: "{value}" is a function to import, which runs its module. If you trust it, pass '
                "allow_imports=True, or --allow-imports on the command line."
            )
        return _import(value, place)

    return _map_leaves(settings, import_if_reference)


def is_shipped(reference: str) -> bool:
    """Return whether a reference is to one of the published agents, their rewards or their features."""
    return _SHIPPED.fullmatch(reference) is not None


def warn_if_not_importable(settings: Mapping[str, Any]) -> None:
    """Warn of each function in the settings that another program could not import by its name."""
    _map_leaves(settings, _warn_of_unimportable_function)


def _warn_of_unimportable_function(value: Any, place: str) -> None:
    if not callable(value):
        return
    reference = _reference_to(value, place)
    module, _, name = reference.partition(":")
    if module == "__main__":
        cause = "is defined in the running script or notebook"
    elif _find_in_loaded_module(module, name) != value:
        cause = "cannot be imported under that name"
    else:
        return
    # Loading a run means using its policy, and resuming it means training it further.
    needed_to = "resume" if place in _ONLY_FOR_TRAINING else "load or resume"
    warnings.warn(
        f'{place}: "{reference}" {cause}, so the command line and other programs will not be able to {needed_to} '
        "this run. Define it at the top level of a module, and import it from there.",
        stacklevel=2,
    )


def _map_leaves(settings: Mapping[str, Any], transform: Callable[[Any, str], Any]) -> dict[str, Any]:
    """Return the settings with `transform(value, place)` for each value that is no mapping, list or tuple."""

    def visit(value: Any, place: str) -> Any:
        if isinstance(value, Mapping):
            return {key: visit(item, f"{place}.{key}") for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [visit(item, f"{place}[{index}]") for index, item in enumerate(value)]
        return transform(value, place)

    return {name: visit(value, name) for name, value in settings.items()}


def _reference_to(function: Any, place: str) -> str:
    """Return a function's `module:name`."""
    name = getattr(function, "__qualname__", "<unnamed>")
    if "<" in name:  # as in `<lambda>` and `outer.<locals>.inner`
        raise InputError(
            f"{place}: a checkpoint records a function by name, so define it with def at a module's top level"
        )
    return f"{function.__module__}:{name}"


def _find_in_loaded_module(module: str, dotted_name: str) -> object:
    """Return the object of this name in a module that is imported already, or `None`."""
    found: object = sys.modules.get(module)
    for name in dotted_name.split("."):
        found = getattr(found, name, None)
    return found


def _import(reference: str, place: str) -> object:
    """Import the function `module:name`."""
    module, _, name = reference.partition(":")
    if module == "__main__" and _find_in_loaded_module(module, name) is None:
        raise InputError(
            f'{place}: "{reference}" was defined in the script or notebook that did the training, and this program '
            f"has no {name}. Define it here too, or move it to a module and put that module's name in place of "
            '"__main__" in the run\'s JSON files.'
        )
    failure = f'{place}: cannot import "{reference}"'
    try:
        function = reduce(getattr, name.split("."), import_module(module, failure))
    except AttributeError as error:
        raise InputError(f"{failure}: AttributeError: {error}") from error
    if not callable(function):
        raise InputError(f'{place}: "{reference}" is not a function')
    return function


def import_module(module: str, failure: str) -> object:
    """Import a user's module. If that fails, raise an `InputError` that begins with `failure`."""
    # The `vnfgym` command, unlike `python`, does not look for modules in the current folder. That stays on the path,
    # since a worker process gets the path and must import the module too. It comes last, so it hides no package.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return importlib.import_module(module)
    except Exception as error:
        raise InputError(f"{failure}: {type(error).__name__}: {error}") from error
