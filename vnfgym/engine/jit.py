"""How kernels are compiled and cached."""

import functools
import hashlib
import inspect
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from vnfgym.problem import clock

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls."""
    return _compile(function)


def routine(function: Kernel) -> Kernel:
    """Compile a function that only other compiled functions call. Python must not: it has no entry point."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Kernel) -> Kernel:
    """A small routine in a hot loop, where passing the bundles would cost more than the work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def spliced(function: Kernel) -> Kernel:
    """A routine that is pasted into its callers. A call cannot return a bundle that points at a record."""
    return _compile(function, no_cpython_wrapper=True, inline="always")


def _compile(function: Kernel, **options: object) -> Kernel:
    # Numba's cache misses a change in a callee from another file. The cache's file name comes from this name.
    function.__qualname__ += f"_{_sources_hash(Path(inspect.getfile(function)).parent)}"
    # Kernels never allocate. Without the runtime, passing a bundle counts no references.
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(
        function
    )
    # Left alone, Numba compiles a callee again for each constant that it is given.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template([numba.types.unliteral(a) for a in args], keywords)
    return cast(Kernel, compiled)


@functools.cache
def _sources_hash(folder: Path) -> str:
    digest, engine = hashlib.sha256(), Path(__file__).parent
    sources = {*engine.glob("*.py"), *folder.glob("*.py"), *(engine.glob("tours/*.py") if folder != engine else ())}
    for path in sorted(sources, key=lambda path: path.parts[-2:]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once that kernels are compiling."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        if not self.announced and compilation.data["dispatcher"].py_func.__module__.startswith("vnfgym."):
            self.announced = True
            logging.getLogger("vnfgym").warning("Compiling vnfgym's kernels. This happens once, then they are cached.")

    def on_end(self, compilation: Any) -> None:
        pass


class _Stopwatch(event.Listener):  # type: ignore[misc]
    """Keeps compiling, and loading what was compiled before, out of time limits. Numba does both under one lock."""

    depth = 0

    def on_start(self, _: object) -> None:
        if self.depth == 0:
            clock.stop()
        self.depth += 1

    def on_end(self, _: object) -> None:
        self.depth -= 1
        if self.depth == 0:
            clock.go_on()


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Stopwatch())
