"""`vnfgym list`: print the names of the catalogue's instances and suites, of the methods, and of trained policies.

The *catalogue* holds the package's benchmark instances, and a *suite* is a named set of them. They come in four
*families*, or variants of the problem: cost, consolidation, bandwidth and online. Each helper in `_KINDS` returns the
names of one kind, with a description of each.
"""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from vnfgym.formats.terminal import say
from vnfgym.problem.errors import InputError, unknown


def list_names(
    kind: Annotated[
        str | None, typer.Argument(help="instances, suites, methods or policies; by default all but instances.")
    ] = None,
) -> None:
    """List the names that the other commands take."""
    if kind is not None and kind not in _KINDS:
        raise InputError(unknown("kind of name", kind, _KINDS))
    if kind is not None:
        _print_names(_KINDS[kind](), indent="")
        return
    for heading in ("suites", "methods", "policies"):
        descriptions = _KINDS[heading]()
        say(f"{heading}:")
        _print_names(descriptions, indent="  ")


def _print_names(descriptions: dict[str, str], indent: str) -> None:
    width = max(map(len, descriptions), default=0)
    for name, description in descriptions.items():
        say(f"{indent}{name:<{width}}  {description}".rstrip())


def _instances() -> dict[str, str]:
    from vnfgym.catalogue.suites import fixed_instances

    return dict.fromkeys(fixed_instances(), "")


def _suites() -> dict[str, str]:
    from vnfgym.catalogue.suites import SAMPLERS, suite, suite_names

    fixed = {name: f"{len(suite(name))} instances" for name in suite_names()}
    endless = dict.fromkeys(SAMPLERS, "endless; for training only")  # these generate random instances without end
    return dict(sorted((fixed | endless).items()))


def _methods() -> dict[str, str]:
    """Describe each method by the first line of its docstring. Any package can register methods as entry points."""
    from vnfgym.methods import registered

    methods = {}
    for name, entry in sorted(registered().items()):
        try:
            methods[name] = (inspect.getdoc(entry.load()) or "").partition("\n")[0]
        except ImportError as error:  # another package's method must not hide the rest
            methods[name] = f"cannot be loaded: {error}"
    return methods


def _policies() -> dict[str, str]:
    """Return the policies that come with the package, and the user's training runs below the working directory.

    A training's folder is recognised by its `run.json`. The search covers the folders in the working directory, those
    in `runs`, and those that `vnfgym demo` makes.
    """
    run_files = [path for folder in ("*", "runs/*", "demo*/run") for path in Path().glob(f"{folder}/run.json")]
    shipped = {"policy": "pretrained, for every family", "policy-search": "pretrained, for the offline families"}
    return shipped | {str(path.parent): "a run folder" for path in sorted(run_files)}


_KINDS: dict[str, Callable[[], dict[str, str]]] = {
    "instances": _instances,
    "suites": _suites,
    "methods": _methods,
    "policies": _policies,
}
