"""Which modules a piece of code imports, and where they are, found without running any of them."""

import dis
import sys
import types
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name

_IMPORTING_CALLS = {"import_module", "__import__"}


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """It and that of the functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def imported_names(code: types.CodeType, package: str | None) -> list[str]:
    """Every absolute name that may be a module which the code imports. `from a.b import c` gives a, a.b and a.b.c."""
    written: list[str] = []
    for part in nested_code(code):
        written += _import_statements(part)
        if _IMPORTING_CALLS & set(part.co_names):
            written += [text for text in part.co_consts if isinstance(text, str) and _is_dotted_name(text)]
    names: set[str] = set()
    for name in written:
        with suppress(ImportError):  # a relative import outside any package
            words = resolve_name(name, package).split(".")
            names.update(".".join(words[:end]) for end in range(1, len(words) + 1))
    return sorted(names)


def _import_statements(code: types.CodeType) -> Iterator[str]:
    """The two instructions before IMPORT_NAME load the number of leading dots and the names after `import`."""
    instructions = [each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG"]
    for place, instruction in enumerate(instructions):
        if instruction.opname == "IMPORT_NAME":
            dots, members = (each.argval for each in instructions[place - 2 : place])
            module = "." * dots + instruction.argval
            yield module
            for member in members or ():
                yield f"{module}.{member}" if instruction.argval else module + member


def _is_dotted_name(text: str) -> bool:
    return all(word.isidentifier() for word in text.lstrip(".").split("."))


def locate(name: str) -> ModuleSpec | None:
    """Like `find_spec`, which would import the module's parents."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent, _, _ = name.rpartition(".")
    if not parent:
        return find_spec(name)
    package = locate(parent)
    if package is None or package.submodule_search_locations is None:
        return None
    # Under its whole name, the search for a namespace package would need its parent to be loaded.
    return PathFinder.find_spec(name.rpartition(".")[2], list(package.submodule_search_locations))
