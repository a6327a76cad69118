"""vnfgym list."""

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
    for heading in [kind] if kind else ["suites", "methods", "policies"]:
        names, indent = _KINDS[heading](), "" if kind else "  "
        if not kind:
            say(f"{heading}:")
        width = max(map(len, names), default=0)
        for name, about in names.items():
            say(f"{indent}{name:<{width}}  {about}".rstrip())


def _instances() -> dict[str, str]:
    from vnfgym.catalogue.suites import fixed_instances

    return dict.fromkeys(fixed_instances(), "")


def _suites() -> dict[str, str]:
    from vnfgym.catalogue.suites import SAMPLERS, suite, suite_names

    fixed = {name: f"{len(suite(name))} instances" for name in suite_names()}
    return dict(sorted({**fixed, **dict.fromkeys(SAMPLERS, "endless; for training only")}.items()))


def _methods() -> dict[str, str]:
    from vnfgym.methods import registered

    methods = {}
    for name, entry in sorted(registered().items()):
        try:
            methods[name] = (inspect.getdoc(entry.load()) or "").partition("\n")[0]
        except ImportError as error:  # another package's method must not hide the rest
            methods[name] = f"cannot be loaded: {error}"
    return methods


def _policies() -> dict[str, str]:
    indexes = (index for pattern in ("*", "runs/*", "demo*/run") for index in Path().glob(f"{pattern}/run.json"))
    shipped = {"policy": "pretrained, for all four families", "policy-search": "pretrained, for cost and consolidation"}
    return shipped | {str(index.parent): "a run folder" for index in sorted(indexes)}


_KINDS: dict[str, Callable[[], dict[str, str]]] = {
    "instances": _instances,
    "suites": _suites,
    "methods": _methods,
    "policies": _policies,
}
