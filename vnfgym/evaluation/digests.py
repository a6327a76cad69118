"""A digest of what a method is, so that a stored result is reused only for the very same one.

It errs on one side: whatever cannot be told apart counts as changed.
"""

import hashlib
import os
import pickle
import secrets
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, cast

import numpy as np

from vnfgym.evaluation.imports import nested_code
from vnfgym.evaluation.module_digests import compiled, imported_digests, library_digest

_DEEPEST = 40
_SIDE_FILES = (".png", ".csv", ".tmp")  # of a run folder, which no method reads
_CLASS_MEMBERS = (types.FunctionType, staticmethod, classmethod, property, int, float, str, tuple, list, dict)


def digest(*things: object) -> str:
    """The same in every process. Of a function it covers the code, and the values, functions and modules it uses."""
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


def _module_parts(module: types.ModuleType) -> list[Any]:
    if library := library_digest(module.__name__):
        return [module.__name__, library]
    file = getattr(module, "__file__", None) or "\0"
    files = content_at(file)
    codes = compiled(Path(file).read_bytes(), file) if files else []
    return [module.__name__, files, [imported_digests(code, module.__package__) for code in codes]]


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
        return _module_parts(thing)
    if isinstance(thing, type):
        members = {
            name: each
            for name, each in vars(thing).items()
            if isinstance(each, _CLASS_MEMBERS) and (callable(each) or not name.startswith("__"))
        }
        return [thing.__qualname__, library_digest(thing.__module__) or (members, thing.__bases__)]
    if isinstance(thing, types.FunctionType):
        return _function_parts(thing)
    if isinstance(thing, property):
        return [thing.fget]
    if isinstance(thing, staticmethod | classmethod):
        return [thing.__func__]
    try:
        reduced = thing.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    except Exception:
        return [secrets.token_bytes()]
    return (
        [type(thing), reduced, getattr(thing, "__wrapped__", None)]  # as of `functools.cache`
        if isinstance(reduced, str)
        else [*reduced[:3], *(list(rest or ()) for rest in reduced[3:5])]
    )


def _function_parts(function: types.FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or () if cell != types.CellType()]
    if library := library_digest(function.__module__):
        return [function.__module__, function.__qualname__, library, cells]
    names = [name for code in nested_code(function.__code__) for name in code.co_names]
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    imported = imported_digests(function.__code__, function.__globals__.get("__package__"))
    submodules = [part for value in (*used.values(), *cells) for part in _submodules(value, names)]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, cells, used, imported, submodules]


def _submodules(package: object, names: list[str]) -> Iterator[types.ModuleType]:
    """`import package.part` binds only the package, so a function reaches the part as an attribute of these names."""
    if isinstance(package, types.ModuleType) and not library_digest(package.__name__):
        for name in dict.fromkeys(names):
            if (part := sys.modules.get(f"{package.__name__}.{name}")) is not None:
                yield part
                yield from _submodules(part, names)
