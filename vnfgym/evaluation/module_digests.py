"""Digests of Python modules, by which an evaluation notices that the code behind a method has changed.

| Module                   | Its digest depends on                                     |
|--------------------------|-----------------------------------------------------------|
| of vnfgym                | all of vnfgym's source files and pretrained weights       |
| of the standard library  | Python's version                                          |
| of an installed package  | that package's version                                    |
| any other (the user's)   | its source, and the digest of each module that it imports |

An evaluation stores each run under a key that includes these digests, and reuses a run whose key is unchanged.

The first three kinds are called libraries here. Where the code cannot be determined, the digest is random. It then
matches no stored run, and the run is repeated.
"""

import functools
import hashlib
import secrets
import sys
import sysconfig
import types
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from importlib.metadata import packages_distributions, version
from pathlib import Path

from vnfgym.evaluation.imports import find_module_spec, imported_names, nested_code

_OWN_PACKAGE = __name__.partition(".")[0]
_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})

# The hash of each of the user's source files when this process first read it.
_first_source_hashes: dict[str, bytes] = {}
# A random token for each loaded module whose file was edited, by the `id` of its spec. Reloading a module gives it a
# new spec, and so a new token. The spec is stored too, so that Python cannot reuse its `id`.
_edited_module_tokens: dict[int, tuple[ModuleSpec, bytes]] = {}


def library_digest(module_name: str | None) -> bytes | None:
    """Return the digest of a loaded module that belongs to a library, or `None` if the module is the user's."""
    package = (module_name or "").partition(".")[0]
    if package == _OWN_PACKAGE:
        return _own_sources_digest()
    if package in sys.stdlib_module_names:
        return sys.version.encode()
    file = getattr(sys.modules.get(module_name or ""), "__file__", None)
    if file and _is_in_library(file):
        return _installed_versions(package)
    return None


def imported_digests(code: types.CodeType, package: str | None) -> list[tuple[str, bytes]]:
    """Return the name and digest of each module that the code imports, following the imports of the user's modules.

    The result is the same whether or not the modules are loaded yet. Relative imports start from `package`.
    """
    digests: dict[str, bytes] = {}
    to_scan = [(code, package)]
    while to_scan:
        code, package = to_scan.pop()
        # `from a.b import c` gives the names `a`, `a.b` and `a.b.c`, not all of which need be modules.
        for name in imported_names(code, package):
            if name in digests:
                continue
            top_level = name.partition(".")[0]
            library = _unloaded_library_digest(top_level)
            if library:
                digests[top_level] = library
                continue

            spec = find_module_spec(name)
            if spec is None:
                # The name is a function or class of a module, or a missing module, and can be ignored. But if the code
                # changes `sys.path`, a top-level name may be a module that is found only at run time. Its source is
                # unknown, so its digest is random.
                if name == top_level and _may_change_sys_path(code):
                    digests[name] = secrets.token_bytes()
            elif spec.has_location and spec.origin:  # A namespace package has no file to hash.
                # The origin is no file if, for example, the module is in a zip archive.
                source = Path(spec.origin).read_bytes() if Path(spec.origin).is_file() else secrets.token_bytes()
                digests[name] = _user_module_digest(name, spec, source)
                module_code = try_compile(source, spec.origin)
                if module_code is not None:
                    # Relative imports start from the module itself if it is a package, and otherwise from its parent.
                    is_package = spec.submodule_search_locations is not None
                    to_scan.append((module_code, name if is_package else name.rpartition(".")[0]))
    return sorted(digests.items())


def try_compile(source: bytes, file: str) -> types.CodeType | None:
    """Return the compiled source, or `None` if it is not Python, as with an extension module."""
    try:
        return compile(source, file, "exec", dont_inherit=True)
    except (SyntaxError, ValueError):
        return None


def _unloaded_library_digest(package: str) -> bytes | None:
    """Return what `library_digest` does, for a top-level package that need not be loaded."""
    if package == _OWN_PACKAGE or package in sys.stdlib_module_names:
        return library_digest(package)
    spec = find_module_spec(package)
    if spec is None:
        return None
    locations = [spec.origin or "", *(spec.submodule_search_locations or ())]
    if any(_is_in_library(location) for location in locations):
        return _installed_versions(package)
    return None


def _user_module_digest(name: str, spec: ModuleSpec, source: bytes) -> bytes:
    """Return the hash of the source, with a random token after it if the file was edited while the module is loaded.

    Such a module may still be running its old code. The token stays the same until the module is reloaded.
    """
    source_hash = hashlib.sha256(source).digest()
    first_hash = _first_source_hashes.setdefault(spec.origin or name, source_hash)
    if source_hash == first_hash or name not in sys.modules:
        return source_hash
    _, token = _edited_module_tokens.setdefault(id(spec), (spec, secrets.token_bytes()))
    return source_hash + token


def _may_change_sys_path(code: types.CodeType) -> bool:
    """Return whether some block of the code uses both the names `sys` and `path`, as `sys.path.insert` does."""
    return any({"sys", "path"} <= set(block.co_names) for block in nested_code(code))


@functools.cache
def _own_sources_digest() -> bytes:
    """Return one hash of all source files and shipped weights of vnfgym."""
    root = Path(sys.modules[_OWN_PACKAGE].__file__ or "").parent
    folders = [root]
    for subpackage in ("agents", "baselines"):
        if not (root / subpackage).is_dir():  # In a source checkout these lie beside the package.
            folders.append(root.parent / subpackage)
    file_hashes = []
    for folder in folders:
        for file in [*folder.rglob("*.py"), *folder.rglob("*.safetensors")]:
            file_hashes.append(hashlib.sha256(file.read_bytes()).digest())
    return hashlib.sha256(b"".join(sorted(file_hashes))).digest()


@functools.cache
def _installed_versions(package: str) -> bytes:
    """Return the versions of the distributions that provide this top-level package."""
    return str([version(name) for name in _distributions_by_package().get(package, [])]).encode()


@functools.cache
def _distributions_by_package() -> Mapping[str, list[str]]:
    return packages_distributions()


def _is_in_library(path: str) -> bool:
    """Return whether the path is inside an installed package, also one in the user's site folder or on PYTHONPATH.

    Mistaking a library for the user's code would be slow: following the imports of torch takes minutes.
    """
    return path.startswith(_LIBRARY_FOLDERS) or any(_holds_installed_packages(folder) for folder in Path(path).parents)


@functools.cache
def _holds_installed_packages(folder: Path) -> bool:
    """Return whether an installer has put packages into the folder. It leaves a `.dist-info` folder for each."""
    return folder.is_absolute() and any(folder.glob("*.dist-info"))
