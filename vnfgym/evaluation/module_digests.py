"""What stands for a module in a method's digest: a library's version, or the source of one of the user's own."""

import functools
import hashlib
import secrets
import sys
import sysconfig
import types
from collections.abc import Iterable
from contextlib import suppress
from importlib.machinery import ModuleSpec
from importlib.metadata import packages_distributions, version
from pathlib import Path

from vnfgym.evaluation.imports import imported_names, locate, nested_code

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})

_first_seen: dict[str, bytes] = {}  # the digest of each of the user's source files when this process first read it
_marks: dict[int, tuple[ModuleSpec, bytes]] = {}  # by the id of a loaded module's spec, which is kept alive here


@functools.cache
def _own_sources() -> bytes:
    package = sys.modules[__name__.partition(".")[0]]
    root = Path(package.__file__ or "").parent
    folders = [root, *(root.parent / part for part in ("agents", "baselines") if not (root / part).is_dir())]
    files = (file for folder in folders for kind in ("*.py", "*.safetensors") for file in folder.rglob(kind))
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(file.read_bytes()).digest() for file in files))).digest()


@functools.cache
def _release(package: str) -> bytes:
    return str([version(name) for name in _distributions().get(package, [])]).encode()


_distributions = functools.cache(packages_distributions)


def _is_in_a_library(path: str) -> bool:
    """Libraries may also be in the user's site folder, or on PYTHONPATH. Following torch's imports takes minutes."""
    return path.startswith(_LIBRARIES) or any(map(_holds_installed_packages, Path(path).parents))


@functools.cache
def _holds_installed_packages(folder: Path) -> bool:
    return folder.is_absolute() and any(folder.glob("*.dist-info"))


def library_digest(module: str | None) -> bytes | None:
    """What stands for the code of a module that is not the user's own."""
    package = (module or "").partition(".")[0]
    if package == __name__.partition(".")[0]:
        return _own_sources()
    if package in sys.stdlib_module_names:
        return sys.version.encode()
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return _release(package) if file and _is_in_a_library(file) else None


def imported_digests(code: types.CodeType, package: str | None) -> list[tuple[str, bytes]]:
    """What stands for each module that the code imports, and for all that the user's own ones import in turn.

    It is the same whether or not they are loaded yet.
    """
    found: dict[str, bytes] = {}
    waiting = [(code, package)]
    while waiting:
        code, package = waiting.pop()
        for name in imported_names(code, package):
            top = name.partition(".")[0]
            if name in found:
                continue
            if library := _installed(top):
                found[top] = library
            elif (spec := locate(name)) is None:
                # It is a module's member, or missing, or else it is in a folder that the code itself will add.
                if name == top and _changes_search_path(code):
                    found[name] = secrets.token_bytes()
            elif spec.has_location and spec.origin:
                source = Path(spec.origin).read_bytes() if Path(spec.origin).is_file() else secrets.token_bytes()
                found[name] = _source_digest(name, spec, source)
                parent = name if spec.submodule_search_locations is not None else name.rpartition(".")[0]
                waiting += [(each, parent) for each in compiled(source, spec.origin)]
    return sorted(found.items())


def _installed(package: str) -> bytes | None:
    """Like `library_digest`, for a top-level name that may not be loaded."""
    if package == __name__.partition(".")[0] or package in sys.stdlib_module_names:
        return library_digest(package)
    spec = locate(package)
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    return _release(package) if any(map(_is_in_a_library, places)) else None


def _changes_search_path(code: types.CodeType) -> bool:
    return any({"sys", "path"} <= set(part.co_names) for part in nested_code(code))


def compiled(source: bytes, file: str) -> Iterable[types.CodeType]:
    """Nothing for a file that is not valid Python, such as an extension module."""
    with suppress(SyntaxError, ValueError):
        return [compile(source, file, "exec", dont_inherit=True)]
    return []


def _source_digest(name: str, spec: ModuleSpec, source: bytes) -> bytes:
    """A module that was edited while it is loaded may still run its old code, so each loading of it counts apart."""
    content = hashlib.sha256(source).digest()
    is_edited = _first_seen.setdefault(spec.origin or name, content) != content
    if is_edited and name in sys.modules:
        return content + _marks.setdefault(id(spec), (spec, secrets.token_bytes()))[1]
    return content
