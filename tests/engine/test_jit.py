"""How functions are compiled: the cache, bounds checks, the paused clock, intrinsics, and running as plain Python.

Numba reads its environment variables when it is imported, so many of these tests run a script in a new process.
"""

import ast
import importlib
import os
import pickle
import re
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

from instances import ROOT
from transcripts import transcripts
from vnfgym.engine.cache_key import dependencies
from vnfgym.problem import clock

# The module `mine.kernels` of the fixture `package`. Its last import is relative and spans lines on purpose.
KERNELS = """
from vnfgym.engine.intrinsics import broadcast, store_vector, trailing_zeros
from vnfgym.engine.jit import kernel, routine

from .features import (
    COLUMN,
)


@routine
def read(values, index):
    return values[index]


@kernel
def feature(values, offset):
    return read(values, COLUMN + offset)


@kernel
def fill_vector(values, index):
    store_vector(values, index, broadcast(1.0))


@kernel
def lowest_bit(mask):
    return trailing_zeros(mask)
"""
READ_A_FEATURE = """
import numpy as np
from mine.kernels import feature
print(feature(np.array([10, 20]), 0), "compiled" if feature.stats.cache_misses else "cached")
"""
# The array is the first part of a longer one, so that a kernel without checks harms nothing.
GO_PAST_THE_END = """
import numpy as np
from mine.kernels import feature, fill_vector
eight_floats = np.zeros(99, np.float32)[:8]
for function, last_index in [(feature, 7), (fill_vector, 0)]:
    function(eight_floats, last_index)
    try:
        function(eight_floats, last_index + 1)
    except IndexError:
        print(function.__name__)
"""
TIME_A_FIRST_CALL = """
import time
import numpy as np
from mine.kernels import feature
from vnfgym.problem import clock
excluded_before = time.perf_counter() - clock.now()
feature(np.array([10, 20]), 0)
excluded = time.perf_counter() - clock.now() - excluded_before
print("compiled" if feature.stats.cache_misses else "cached", "paused" if excluded > 1e-3 else "charged")
after_call = clock.now()
time.sleep(0.01)
print("running" if clock.now() > after_call else "stopped")
"""


def words_printed(script, folder, **variables):
    """Run a script in a new process, in which these are the only Numba variables, and return what it prints."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", script]
    process = subprocess.run(command, cwd=folder, env={**inherited, **variables}, capture_output=True, text=True)
    assert process.returncode == 0, process.stderr
    return process.stdout.split()


@pytest.fixture
def package(tmp_path):
    """Write a package `mine`, whose kernels take a constant from a file that they import only through another."""
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "__init__.py").write_text("import mine.unrelated")
    (folder / "unrelated.py").write_text("")
    (folder / "order.py").write_text("NAMES = ['source', 'target']")
    (folder / "features.py").write_text("from mine import order\nCOLUMN = order.NAMES.index('source')")
    (folder / "kernels.py").write_text(KERNELS)
    return folder


def test_a_kernel_compiles_again_only_when_a_file_that_it_imports_changes(package):
    assert words_printed(READ_A_FEATURE, package.parent) == ["10", "compiled"]
    (package / "unrelated.py").write_text("EDITED = True")
    assert words_printed(READ_A_FEATURE, package.parent) == ["10", "cached"]
    (package / "order.py").write_text("NAMES = ['target', 'source']")
    assert words_printed(READ_A_FEATURE, package.parent) == ["20", "compiled"]


def modules_that_kernels_depend_on():
    """Return the names of all modules whose source is part of the cache key of one of vnfgym's kernels."""
    modules = set()
    for path in (ROOT / "vnfgym").rglob("*.py"):
        if re.search("^@kernel", path.read_text("utf-8"), re.MULTILINE):
            module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            importlib.import_module(module)
            modules |= dependencies(module)
    return modules


def test_our_kernels_depend_on_the_features_and_not_on_the_checker_files_or_catalogue():
    """A needless dependency costs minutes of compilation at each edit."""
    modules = modules_that_kernels_depend_on()
    assert "vnfgym.envs.built_in_features" in dependencies("vnfgym.envs.kernels.hop")
    assert "vnfgym.envs.kernels.route" not in dependencies("vnfgym.envs.kernels.hop")
    assert {module.split(".")[1] for module in modules} == {"problem", "engine", "envs"}
    assert "vnfgym.problem.checker" not in modules


def test_the_modules_that_kernels_depend_on_import_only_at_the_top():
    """An import inside a function would be missing from the cache key."""
    for module in modules_that_kernels_depend_on():
        for statement in ast.walk(ast.parse(Path(sys.modules[module].__file__).read_bytes())):
            if isinstance(statement, ast.ImportFrom) and statement.module.startswith("vnfgym"):
                assert statement.col_offset == 0, f"{module} must import {statement.module} at the top of the file"


def uses_numba(source):
    """Return whether the source imports Numba or llvmlite, or reaches into the objects that `jit.py` returns."""
    dispatcher_internals = {"get_call_template", "_compile_for_args", "_compiler", "targetctx", "targetoptions"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in dispatcher_internals:
            return True
        imported = []
        if isinstance(node, ast.Import):
            imported = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            imported = [node.module]
        if any(name.partition(".")[0] in ("numba", "llvmlite") for name in imported):
            return True
    return False


def test_only_two_files_use_numba_directly():
    """Numba's private interface may change with any release, and these two files are the ones that are then checked.

    Any import counts, since even `numba.njit` takes private options.
    """
    users = set()
    for folder in ("vnfgym", "agents", "baselines", "benchmarks", "examples"):
        for path in (ROOT / folder).rglob("*.py"):
            if uses_numba(path.read_bytes()):
                users.add(path.relative_to(ROOT).as_posix())
    assert users == {"vnfgym/engine/jit.py", "vnfgym/engine/intrinsics.py"}


def test_the_clock_pauses_while_a_kernel_compiles_or_loads_from_the_cache(package):
    """A method's first call would otherwise spend its time limit before it began."""
    assert words_printed(TIME_A_FIRST_CALL, package.parent) == ["compiled", "paused", "running"]
    assert words_printed(TIME_A_FIRST_CALL, package.parent) == ["cached", "paused", "running"]


def test_the_clock_runs_while_a_users_own_numba_code_compiles():
    """That is the user's method at work, and a pause would also extend the time limits of other threads."""
    importlib.import_module("vnfgym.engine.jit")
    clock_start = clock.now()
    wall_start = time.perf_counter()
    assert numba.njit(lambda x: x + 1)(1) == 2
    wall_seconds = time.perf_counter() - wall_start
    assert clock.now() - clock_start >= wall_seconds - 1e-6


def test_the_clock_resumes_after_the_outermost_pause_even_if_compilation_fails():
    with pytest.raises(TypeError), clock.paused():
        paused_at = clock.now()
        with clock.paused():
            pass
        time.sleep(0.01)
        assert clock.now() == paused_at
        raise TypeError
    time.sleep(0.01)
    assert clock.now() > paused_at


@pytest.mark.parametrize("disable_jit", ["0", "1"])
def test_trailing_zeros_finds_the_lowest_set_bit(package, disable_jit):
    script = "from mine.kernels import lowest_bit; print(*map(lowest_bit, [1, 0b101000, 1 << 62, -1 << 63, -2, 0]))"
    assert words_printed(script, package.parent, NUMBA_DISABLE_JIT=disable_jit) == ["0", "3", "62", "63", "1", "64"]


def test_an_index_out_of_bounds_raises_when_asked_even_if_an_unchecked_kernel_is_cached(package):
    assert words_printed(GO_PAST_THE_END, package.parent) == []
    assert words_printed(GO_PAST_THE_END, package.parent, NUMBA_BOUNDSCHECK="1") == ["feature", "fill_vector"]


def test_an_index_out_of_bounds_raises_in_plain_python(package):
    assert words_printed(GO_PAST_THE_END, package.parent, NUMBA_DISABLE_JIT="1") == ["feature", "fill_vector"]


def test_plain_python_gives_the_same_episodes_and_solutions_as_compiled_code(tmp_path):
    script = """
import inspect, pathlib, pickle
from transcripts import transcripts
from vnfgym.envs.kernels import route
assert inspect.isfunction(route.step)
pathlib.Path("transcripts").write_bytes(pickle.dumps(transcripts()))
"""
    words_printed(script, tmp_path, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(ROOT / "tests" / "support"))
    assert pickle.loads((tmp_path / "transcripts").read_bytes()) == transcripts()
