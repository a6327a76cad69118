"""How kernels are compiled and cached, or run as plain Python for debugging."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from vnfgym.engine.cache_key import cache_key
from vnfgym.engine.interpreter import interpreted_kernel, interpreted_routine
from vnfgym.problem import clock

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)


def kernel(function: Kernel) -> Kernel:
    """Compile a function that Python calls."""
    return cast(Kernel, interpreted_kernel(function)) if IS_INTERPRETED else _compile(function)


def routine(function: Kernel) -> Kernel:
    """Compile a function that only other compiled functions call. Python must not: it has no entry point."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Kernel) -> Kernel:
    """A small routine in a hot loop, where passing the bundles would cost more than the work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def spliced(function: Kernel) -> Kernel:
    """A routine that is pasted into its callers. A call cannot return a bundle that points at a record."""
    return _compile(function, no_cpython_wrapper=True, inline="always")


def intrinsic(generator: Callable[..., Any], in_python: Callable[..., Any]) -> Any:
    """An operation written in LLVM, with the Python function that stands in for it when nothing is compiled."""
    return in_python if IS_INTERPRETED else numba.extending.intrinsic(generator)


def _compile(function: Kernel, **options: object) -> Kernel:
    if IS_INTERPRETED:
        return cast(Kernel, interpreted_routine(function))
    # The cache's file name comes from this name. Numba's own key has neither the imports nor the bounds checks.
    function.__qualname__ += f"_{cache_key(function.__module__)}"
    if CHECKS_BOUNDS:
        function.__qualname__ += "_checked"
    # Kernels never allocate. Without the runtime, passing a bundle counts no references.
    compiled = numba.njit(cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False, **options)(
        function
    )
    # Left alone, Numba compiles a callee again for each constant that it is given.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, keywords: template([numba.types.unliteral(a) for a in args], keywords)
    return cast(Kernel, compiled)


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
            clock.resume()


event.register("numba:compile", _Announcer())
event.register("numba:compiler_lock", _Stopwatch())
