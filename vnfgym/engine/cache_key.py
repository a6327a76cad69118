"""The key under which `jit.py` caches a module's compiled functions on disk.

Numba compiles a cached function again only when the function's own file changes. But the machine code also contains
the callees, constants and record types of other files. So the key is a digest of the module's source and of every
source of the project that it imports, directly or not.

Only unindented imports are found. A module with compiled functions must not import the project inside a function.
"""

import ast
import functools
import hashlib
import re
import sys
from importlib.util import resolve_name
from pathlib import Path

_KEY_LENGTH = 10  # hexadecimal digits

# Only these statements are parsed. Parsing whole files would add a noticeable time to every start of the program.
_TOP_LEVEL_IMPORT = re.compile(
    rb"""
    ^from\ [\w.]+\ import\ (?: \([^)]*\) | .+ )  # from a.b import (names on several lines), or names on one line
    | ^import\ [\w.]+ (?:\ as\ \w+)? \s*$        # import a.b, or import a.b as c
    """,
    re.MULTILINE | re.VERBOSE,
)


@functools.cache
def cache_key(module: str) -> str:
    """Return the key of the module with this name. The module must have run its own imports already."""
    digest = hashlib.sha256()
    for dependency in sorted(dependencies(module)):
        digest.update(_source(dependency))
    return digest.hexdigest()[:_KEY_LENGTH]


def dependencies(module: str) -> set[str]:
    """Return the names of the module and of all that it imports from vnfgym or its own package, directly or not."""
    followed_packages = {"vnfgym", _top_package(module)}
    found = {module}
    to_visit = [module]
    while to_visit:
        for imported in _direct_imports(to_visit.pop()):
            if imported not in found and _top_package(imported) in followed_packages:
                found.add(imported)
                to_visit.append(imported)
    return found


def _top_package(module: str) -> str:
    return module.partition(".")[0]


@functools.cache
def _direct_imports(module: str) -> frozenset[str]:
    """Return the absolute names of the modules that the module's own import statements name."""
    import_lines = b"\n".join(_TOP_LEVEL_IMPORT.findall(_source(module)))
    imported: set[str] = set()
    for statement in ast.parse(import_lines).body:
        if isinstance(statement, ast.Import):
            imported.update(alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            name_as_written = "." * statement.level + (statement.module or "")
            parent = resolve_name(name_as_written, sys.modules[module].__package__)
            for alias in statement.names:
                # In `from a import b`, b is either the module a.b or a name that a defines.
                submodule = f"{parent}.{alias.name}"
                imported.add(submodule if submodule in sys.modules else parent)
    return frozenset(imported)


@functools.cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
