"""Finds which modules a piece of Python code imports, and where they are, without running any of them.

An evaluation reuses a stored run only if the method's code is unchanged. That includes the modules that the method
imports, even inside a function that has not run yet. `module_digests.py` hashes the modules that are found here.
"""

import dis
import sys
import types
from collections.abc import Iterator
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name

# Code that uses one of these names may import a module that it names in a string.
_IMPORT_FUNCTIONS = {"import_module", "__import__"}


def nested_code(code: types.CodeType) -> Iterator[types.CodeType]:
    """Yield this code object, and those of all functions, classes and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from nested_code(constant)


def imported_names(code: types.CodeType, package: str | None) -> list[str]:
    """Return every absolute name that may be a module which the code imports.

    `from a.b import c` gives `a`, `a.b` and `a.b.c`. Relative imports start from `package`.
    """
    names_as_written: list[str] = []
    for block in nested_code(code):
        names_as_written += _names_in_import_statements(block)
        if _IMPORT_FUNCTIONS & set(block.co_names):  # Any string constant may then be a module's name.
            names_as_written += [text for text in block.co_consts if isinstance(text, str) and _is_dotted_name(text)]

    names: set[str] = set()
    for name in names_as_written:
        try:
            parts = resolve_name(name, package).split(".")
        except ImportError:  # a relative import outside any package
            continue
        for length in range(1, len(parts) + 1):
            names.add(".".join(parts[:length]))
    return sorted(names)


def _names_in_import_statements(code: types.CodeType) -> Iterator[str]:
    """Yield the module of each import statement, and each name that it imports from that module."""
    # `EXTENDED_ARG` only widens the next instruction's argument. Leaving it out keeps the offsets below fixed.
    instructions = [instruction for instruction in dis.get_instructions(code) if instruction.opname != "EXTENDED_ARG"]
    for index, instruction in enumerate(instructions):
        if instruction.opname != "IMPORT_NAME":
            continue
        # The two instructions before it load the number of leading dots, and the names after `from ... import`.
        num_dots = instructions[index - 2].argval
        members = instructions[index - 1].argval or ()
        module = "." * num_dots + instruction.argval
        yield module
        separator = "." if instruction.argval else ""  # in `from . import c`, the module already ends with a dot
        for member in members:
            yield module + separator + member


def _is_dotted_name(text: str) -> bool:
    """Return whether the text has the form of a module's name, such as `a.b` or `..a`."""
    return all(part.isidentifier() for part in text.lstrip(".").split("."))


def find_module_spec(name: str) -> ModuleSpec | None:
    """Return the module's spec, or `None`. Unlike `importlib.util.find_spec`, this imports none of its parents."""
    if name in sys.modules:
        return getattr(sys.modules[name], "__spec__", None)
    parent_name, _, last_part = name.rpartition(".")
    if not parent_name:
        return find_spec(name)
    parent = find_module_spec(parent_name)
    if parent is None or parent.submodule_search_locations is None:
        return None
    # Only the last part is looked up, in the parent's folders. For a namespace package (a folder without
    # `__init__.py`), a search under the full name would need the parent to be loaded.
    return PathFinder.find_spec(last_part, list(parent.submodule_search_locations))
