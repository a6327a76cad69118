"""A digest of what a method is, so that a stored result is reused only for the very same one.

It errs on one side: whatever cannot be told apart counts as changed.
"""

import functools
import hashlib
import os
import pickle
import secrets
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import Any, cast

import numpy as np

_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_DEEPEST = 40
_SIDE_FILES = (".png", ".csv", ".tmp")  # of a run folder, which no method reads


def digest(*things: object) -> str:
    """The same in every process. Of a function it covers the code, and the values and user's functions that it uses."""
    total = hashlib.sha256()
    for piece in _pieces(things, {}, 0):
        total.update(len(piece).to_bytes(8) + piece)
    return total.hexdigest()[:24]


def content_at(path: str | os.PathLike[str]) -> list[bytes]:
    """Digests of a file with those of its name beside it, or of all in a folder; none if there is no such path."""
    place = Path(path).expanduser()
    if not os.path.exists(place):  # noqa: PTH110  (which, unlike Path's, takes any text)
        return []
    files = place.rglob("*") if place.is_dir() else (each for each in place.parent.iterdir() if each.stem == place.stem)
    kept = (each for each in files if each == place or not (each.suffix in _SIDE_FILES or "tensorboard" in each.parts))
    return [hashlib.sha256(each.read_bytes()).digest() for each in sorted(kept) if each.is_file()]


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


def _library(module: str | None) -> bytes | None:
    """What stands for the code of a module that is not the user's own."""
    package = (module or "").partition(".")[0]
    if package == __name__.partition(".")[0]:
        return _own_sources()
    if package in sys.stdlib_module_names:
        return sys.version.encode()
    file = getattr(sys.modules.get(module or ""), "__file__", None)
    return _release(package) if file and file.startswith(_LIBRARIES) else None


def _pieces(thing: Any, seen: dict[int, tuple[int, object]], depth: int) -> Iterator[bytes]:
    if thing is None or isinstance(thing, str | bytes | int | float | os.PathLike):
        yield repr(thing).encode()
        return
    if id(thing) in seen or depth > _DEEPEST:
        yield f"again {seen[id(thing)][0]}".encode() if id(thing) in seen else secrets.token_bytes()
        return
    if not isinstance(thing, tuple):
        seen[id(thing)] = (len(seen), thing)  # kept alive, so that no other object takes its id
    yield type(thing).__qualname__.encode()
    for part in _parts(thing):
        yield from _pieces(part, seen, depth + 1)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        return [str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()]
    if isinstance(thing, getattr(sys.modules.get("torch"), "Tensor", ())):
        return [cast(Any, thing).detach().cpu().double().numpy()]
    if type(thing).__module__ == "torch_geometric.inspector":  # it holds whole modules, and nothing of its layer's
        return []
    if isinstance(thing, Mapping):
        return list(thing.items())
    if isinstance(thing, list | tuple):
        return list(thing)
    if isinstance(thing, set | frozenset):
        return sorted(map(digest, thing))
    if isinstance(thing, types.CodeType):
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    if isinstance(thing, types.ModuleType):
        return [thing.__name__, _library(thing.__name__) or content_at(getattr(thing, "__file__", None) or "\0")]
    if isinstance(thing, type):
        members = {
            name: each for name, each in vars(thing).items() if isinstance(each, types.FunctionType | int | float)
        }
        return [thing.__qualname__, _library(thing.__module__) or (members, thing.__bases__)]
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    try:
        reduced = thing.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    except Exception:
        return [secrets.token_bytes()]
    return (
        [type(thing), reduced]
        if isinstance(reduced, str)
        else [*reduced[:3], *(list(rest or ()) for rest in reduced[3:5])]
    )


def _function_parts(function: types.FunctionType) -> list[Any]:
    def names(code: types.CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            yield from names(constant) if isinstance(constant, types.CodeType) else ()

    cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    if library := _library(function.__module__):
        return [function.__module__, function.__qualname__, library, cells]
    used = {name: function.__globals__[name] for name in names(function.__code__) if name in function.__globals__}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used]
