"""The decorators that compile vnfgym's inner loops with Numba, and cache the machine code on disk.

    @kernel    a compiled function that Python calls
    @routine   a compiled function that only compiled functions call
    @inlined   a small routine, which LLVM inlines into its callers
    @spliced   a routine whose source Numba pastes into its callers before it compiles them

Compiled functions release the GIL, and divide by zero as NumPy does, without raising. They cannot allocate an array,
nor return one to Python, so Python makes all arrays beforehand. It passes them in *bundles*: named tuples of arrays. A
*record* is one element of a structured array, with named fields.

Two of Numba's environment variables help with debugging. `NUMBA_BOUNDSCHECK=1` makes an index out of range raise
`IndexError`. `NUMBA_DISABLE_JIT=1` runs everything as plain Python, with the same results (see `interpreter.py`).

Only this module and `intrinsics.py` use Numba's private interface. Check both before allowing a new version of Numba.
"""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from vnfgym.engine.cache_key import cache_key
from vnfgym.engine.interpreter import interpreted_kernel, interpreted_routine
from vnfgym.problem import clock

Function = TypeVar("Function", bound=Callable[..., Any])

IS_INTERPRETED = bool(numba.config.DISABLE_JIT)
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)

# Converts a narrow or unsigned integer to the int64 that routines take. In compiled code, `int` would keep its type.
to_int64 = cast(Callable[[Any], int], np.int64)

_COMMON_OPTIONS = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no C code calls them, so they need no entry point for that
    # Without Numba's runtime (NRT), passing a bundle does not count a reference to each of its arrays.
    # With the runtime, the method `search` takes 1.5 times as long on the benchmark instance cost/nobel-eu-0.
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    if IS_INTERPRETED:
        return cast(Function, interpreted_kernel(function))
    return _compile(function)


def routine(function: Function) -> Function:
    """Compile a function that only compiled functions call.

    Python must not call it: to save compile time, it gets no entry point that unpacks Python objects.
    """
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a routine that LLVM always inlines. Use it where passing the bundles would cost more than the work."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def spliced(function: Function) -> Function:
    """Compile a routine anew as part of each caller, so that it is never called.

    It has three uses:

    - A function that returns a bundle with a single record in it, such as the header that `model.problem_at` picks
      from an array of headers. A real call cannot return that.
    - A function that takes another compiled function as an argument, as `resources.price_transit` takes `price_of`.
    - A thin wrapper above the routers, the large routines that search for a route. Numba optimises a function's whole
      call tree again at each level, and splicing removes a level. Splicing six such wrappers cut the time to compile
      all kernels from 239 s to 191 s.
    """
    return _compile(function, no_cpython_wrapper=True, inline="always")


def _compile(function: Function, **options: object) -> Function:
    """Return Numba's dispatcher for the function: an object that compiles it, or loads it, when first called."""
    if IS_INTERPRETED:
        return cast(Function, interpreted_routine(function))
    _name_cache_file(function)
    dispatcher = numba.njit(**_COMMON_OPTIONS, **options)(function)
    _ignore_constant_arguments(dispatcher)
    _pause_clock_while_compiling(dispatcher)
    return cast(Function, dispatcher)


def _name_cache_file(function: Callable[..., Any]) -> None:
    """Extend the function's qualified name, from which Numba makes the name of its cache file.

    Numba would otherwise reuse the machine code after an imported file changes, or with bounds checks turned on.
    """
    function.__qualname__ += f"_{cache_key(function.__module__)}"
    if CHECKS_BOUNDS:
        function.__qualname__ += "_checked"


def _ignore_constant_arguments(dispatcher: Any) -> None:
    """Make the calls `f(0)`, `f(1)` and `f(n)` share one compiled `f`.

    Numba gives each constant a literal type of its own, and compiles the callee again for each. Left to do so, it
    takes 1.4 times as long to compile three environments and the local search: 303 functions in place of 239.
    """
    get_call_template = dispatcher.get_call_template

    def get_call_template_without_literals(argument_types: Any, keyword_types: Any) -> Any:
        plain_types = [numba.types.unliteral(argument_type) for argument_type in argument_types]
        return get_call_template(plain_types, keyword_types)

    dispatcher.get_call_template = get_call_template_without_literals


def _pause_clock_while_compiling(dispatcher: Any) -> None:
    """Keep the dispatcher's `compile` method, which also loads from the cache, out of time limits and solve times."""
    compile_or_load = dispatcher.compile

    def compile_or_load_with_clock_paused(signature: Any) -> Any:
        with clock.paused():
            return compile_or_load(signature)

    dispatcher.compile = compile_or_load_with_clock_paused


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Logs one warning when the first of vnfgym's functions is not in the cache, to explain the wait."""

    has_warned = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__
        if not self.has_warned and module.startswith("vnfgym."):
            self.has_warned = True
            logging.getLogger("vnfgym").warning("Compiling vnfgym's kernels. This happens once, then they are cached.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
