"""The key under which a module's kernels are cached: a digest of its source, and of all the sources that it imports.

Numba looks only at a kernel's own file. It would miss a change to a callee, a constant or a record type from another.
"""

import ast
import functools
import hashlib
import re
import sys
from importlib.util import resolve_name
from pathlib import Path

# The imports at the top level of a file. Parsing whole files to find them would add a noticeable time to every start.
_IMPORT = re.compile(rb"^(?:from [\w.]+ import (?:\([^)]*\)|.+)|import [\w.]+(?: as \w+)?\s*$)", re.MULTILINE)


@functools.cache
def cache_key(module: str) -> str:
    """Of a module that is being imported, or has been."""
    digest = hashlib.sha256()
    for name in sorted(dependencies(module)):
        digest.update(_source(name))
    return digest.hexdigest()[:10]


def dependencies(module: str) -> set[str]:
    """The module, and all that it imports from vnfgym or from its own package, directly or not."""
    packages = {"vnfgym", module.partition(".")[0]}
    found, waiting = {module}, [module]
    while waiting:
        for imported in _imports(waiting.pop()):
            if imported not in found and imported.partition(".")[0] in packages:
                found.add(imported)
                waiting.append(imported)
    return found


@functools.cache
def _imports(module: str) -> frozenset[str]:
    imported: set[str] = set()
    for statement in ast.parse(b"\n".join(_IMPORT.findall(_source(module)))).body:
        if isinstance(statement, ast.Import):
            imported.update(alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            parent = resolve_name("." * statement.level + (statement.module or ""), sys.modules[module].__package__)
            for alias in statement.names:
                submodule = f"{parent}.{alias.name}"
                imported.add(submodule if submodule in sys.modules else parent)
    return frozenset(imported)


@functools.cache
def _source(module: str) -> bytes:
    return Path(str(sys.modules[module].__file__)).read_bytes()
