"""A hash of any Python object, by which an evaluation recognises a method and reuses its stored runs.

A method is a function that solves instances. It may be a policy whose training has left weights in files. `digest`
hashes only the text of a path, so the caller adds `file_digests(path)` for such weights.

The hash of a function covers its code, and the values, functions and modules that it uses. Each object is broken into
components, recursively, down to strings and numbers. Whatever cannot be inspected contributes random bytes. So in
doubt a run is repeated. The exception is the attributes of a class itself, which count only if they have a plain type.

Code is either a library's (vnfgym, the standard library or an installed package) or the user's. A library's code is not
inspected: `library_digest(module name)` stands for it, and is `None` for a module of the user's.
"""

import hashlib
import os
import pickle
import secrets
import sys
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vnfgym.evaluation.imports import nested_code
from vnfgym.evaluation.module_digests import imported_digests, library_digest, try_compile

_MAX_DEPTH = 40  # An object that is nested more deeply counts as one that cannot be inspected.
_OUTPUT_SUFFIXES = (".png", ".csv", ".tmp")  # plots, logs and unfinished files of a training; no method reads them
# The types of the class attributes that count towards the hash of a user's class. A change to an attribute of another
# type, such as an array, goes unnoticed.
_CLASS_MEMBER_TYPES = (types.FunctionType, staticmethod, classmethod, property, int, float, str, tuple, list, dict)

# For the id of each object met so far: its number in order of meeting, and the object, so that its id is not reused.
_Visited = dict[int, tuple[int, object]]


def digest(*objects: object) -> str:
    """Return 24 hexadecimal digits that depend on the objects' content, and are the same in every process."""
    hasher = hashlib.sha256()
    for chunk in _serialise(objects, visited={}, depth=0):
        hasher.update(len(chunk).to_bytes(8) + chunk)  # The length keeps ("ab", "c") apart from ("a", "bc").
    return hasher.hexdigest()[:24]


def file_digests(path: str | os.PathLike[str]) -> list[bytes]:
    """Return a hash of each file that belongs to this path, and none if the path does not exist.

    For a folder those are all files in it. For a file they are the file and its siblings of the same stem, such as
    `best.safetensors` beside `best.json`. Plots and logs of a training are left out, unless `path` itself is one.
    """
    target = Path(path).expanduser()
    if not os.path.exists(target):  # noqa: PTH110  (`Path.exists` raises for some text, such as a very long name)
        return []
    if target.is_dir():
        candidates = list(target.rglob("*"))
    else:
        candidates = [sibling for sibling in target.parent.iterdir() if sibling.stem == target.stem]
    files = [file for file in candidates if file == target or not _is_training_output(file)]
    return [hashlib.sha256(file.read_bytes()).digest() for file in sorted(files) if file.is_file()]


def _is_training_output(file: Path) -> bool:
    return file.suffix in _OUTPUT_SUFFIXES or "tensorboard" in file.parts


def _serialise(value: Any, visited: _Visited, depth: int) -> Iterator[bytes]:
    """Yield bytes that describe the value. An object that is met again yields its number, so that cycles end."""
    if value is None or isinstance(value, str | bytes | int | float | os.PathLike):
        yield repr(value).encode()
        return
    if id(value) in visited:
        number, _ = visited[id(value)]
        yield f"again {number}".encode()
        return
    if depth > _MAX_DEPTH:
        yield secrets.token_bytes()
        return
    # Tuples are not remembered. Whether two equal tuples are one object is an accident of the interpreter, which must
    # not change the hash.
    if not isinstance(value, tuple):
        visited[id(value)] = (len(visited), value)
    yield type(value).__qualname__.encode()
    for component in _components(value):
        yield from _serialise(component, visited, depth + 1)


def _components(value: Any) -> list[Any]:
    """Return the objects that determine the value's content."""
    if isinstance(value, np.ndarray) and value.dtype != object:
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
    if _is_tensor(value):
        return [value.detach().cpu().double().numpy()]
    # A PyTorch Geometric layer has such a helper. It refers to whole Python modules, and holds none of the layer's
    # state, so it is skipped.
    if type(value).__module__ == "torch_geometric.inspector":
        return []
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(digest(member) for member in value)  # A set's own order differs between processes.
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames]
    if isinstance(value, types.ModuleType):
        return _module_components(value)
    if isinstance(value, type):
        return _class_components(value)
    if isinstance(value, types.FunctionType):
        return _function_components(value)
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    return _pickled_components(value)


def _is_tensor(value: object) -> bool:
    """Return whether the value is a torch tensor, without importing torch."""
    tensor_type = getattr(sys.modules.get("torch"), "Tensor", None)
    return tensor_type is not None and isinstance(value, tensor_type)


def _module_components(module: types.ModuleType) -> list[Any]:
    """Return a library's version, or else the hashes of the module's file and of all that the module imports."""
    library = library_digest(module.__name__)
    if library:
        return [module.__name__, library]
    file = getattr(module, "__file__", None)
    file_hashes = file_digests(file) if file else []
    imports = []
    if file and file_hashes:
        code = try_compile(Path(file).read_bytes(), file)  # `None` if the file is not Python source
        if code is not None:
            # This gives the name and hash of each module that the code imports, directly or through the user's modules.
            imports.append(imported_digests(code, module.__package__))
    return [module.__name__, file_hashes, imports]


def _class_components(cls: type) -> list[Any]:
    """Return a library's version, or else the class's methods, its plain attributes and its base classes."""
    library = library_digest(cls.__module__)
    if library:
        return [cls.__qualname__, library]
    # Special methods such as `__call__` count, but other special attributes such as `__doc__` do not.
    members = {
        name: member
        for name, member in vars(cls).items()
        if isinstance(member, _CLASS_MEMBER_TYPES) and (callable(member) or not name.startswith("__"))
    }
    return [cls.__qualname__, (members, cls.__bases__)]


def _function_components(function: types.FunctionType) -> list[Any]:
    """Return the function's closure, and either a library's version or the function's code with all that it uses.

    The closure counts even for a library's function, which may be a wrapper that holds the user's function or values.
    """
    empty_cell = types.CellType()  # equal to the cell of any variable that is not assigned yet
    closure = [cell.cell_contents for cell in function.__closure__ or () if cell != empty_cell]
    library = library_digest(function.__module__)
    if library:
        return [function.__module__, function.__qualname__, library, closure]

    code = function.__code__
    # The names of the globals and attributes that the function uses, also in any function or class nested in it.
    names = [name for block in nested_code(code) for name in block.co_names]
    used_globals = {name: function.__globals__[name] for name in names if name in function.__globals__}
    # The hashes of the modules that the function's own body imports.
    imports = imported_digests(code, function.__globals__.get("__package__"))
    submodules: list[types.ModuleType] = []
    for value in (*used_globals.values(), *closure):
        submodules += _used_submodules(value, names)
    return [code, function.__defaults__, function.__kwdefaults__, closure, used_globals, imports, submodules]


def _used_submodules(package: object, attribute_names: list[str]) -> Iterator[types.ModuleType]:
    """Yield the loaded submodules of a user's package that a function may reach through these attribute names.

    After `import package.part`, a function that calls `package.part.f()` has only `package` among its globals, and
    "part" among its attribute names. Nothing is yielded for a value that is not a module of the user's.
    """
    if not isinstance(package, types.ModuleType) or library_digest(package.__name__):
        return
    for name in dict.fromkeys(attribute_names):
        submodule = sys.modules.get(f"{package.__name__}.{name}")
        if submodule is not None:
            yield submodule
            yield from _used_submodules(submodule, attribute_names)


def _pickled_components(value: Any) -> list[Any]:
    """Return what pickle would store of the value, or random bytes if it cannot be pickled."""
    try:
        reduced = value.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
    except Exception:
        return [secrets.token_bytes()]
    if isinstance(reduced, str):  # It is pickled by name, as is a function under `functools.cache`.
        return [type(value), reduced, getattr(value, "__wrapped__", None)]
    # By the pickle protocol, the tuple has a constructor, its arguments and the state. Then come iterators over the
    # object's list items and its dict items.
    constructor_and_state = reduced[:3]
    list_and_dict_items = [list(iterator or ()) for iterator in reduced[3:5]]
    return [*constructor_and_state, *list_and_dict_items]
