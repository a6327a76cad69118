"""The kernel cache, bounds checks, and running kernels as plain Python."""

import ast
import importlib
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

from instances import ROOT
from transcripts import transcripts
from vnfgym.engine.cache_key import dependencies

KERNELS = """
from vnfgym.engine.jit import kernel, routine
from vnfgym.envs.kernels.lanes import each, store
from vnfgym.envs.kernels.pointer_table import copy_items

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
def fill_lanes(values, index):
    store(values, index, each(1.0))


@kernel
def copy(target, source, count):
    copy_items(target, source, count)
"""
READ_A_FEATURE = """
import numpy as np
from mine.kernels import feature
print(feature(np.array([10, 20]), 0), "compiled" if feature.stats.cache_misses else "cached")
"""
# Each array is the first part of a longer one, so that a kernel without checks harms nothing.
GO_PAST_THE_END = """
import numpy as np
from mine.kernels import copy, feature, fill_lanes
eight, nine = np.zeros(99, np.float32)[:8], np.zeros(9, np.float32)
for function, arrays, last in [(feature, [eight], 7), (fill_lanes, [eight], 0), (copy, [eight, nine], 8)]:
    function(*arrays, last)
    try:
        function(*arrays, last + 1)
    except IndexError:
        print(function.__name__)
"""


def run(script, folder, **variables):
    others = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=folder, env={**others, **variables}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def package(tmp_path):
    """Kernels that take a constant from a file which they import only through another."""
    folder = tmp_path / "mine"
    folder.mkdir()
    (folder / "__init__.py").write_text("import mine.unrelated")
    (folder / "unrelated.py").write_text("")
    (folder / "order.py").write_text("NAMES = ['source', 'target']")
    (folder / "features.py").write_text("from mine import order\nCOLUMN = order.NAMES.index('source')")
    (folder / "kernels.py").write_text(KERNELS)
    return folder


def test_a_kernel_compiles_again_only_when_a_file_that_it_imports_changes(package):
    assert run(READ_A_FEATURE, package.parent) == ["10", "compiled"]
    (package / "unrelated.py").write_text("EDITED = True")
    assert run(READ_A_FEATURE, package.parent) == ["10", "cached"]
    (package / "order.py").write_text("NAMES = ['target', 'source']")
    assert run(READ_A_FEATURE, package.parent) == ["20", "compiled"]


def test_our_kernels_depend_on_the_features_and_not_on_the_checker_files_or_catalogue():
    """An import inside a function would be missing from the key, and a needless one costs minutes at each edit."""
    paths = [path for path in (ROOT / "vnfgym").rglob("*.py") if re.search("^@kernel", path.read_text("utf-8"), re.M)]
    modules = [".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    needed = set().union(*(dependencies(importlib.import_module(module).__name__) for module in modules))
    assert "vnfgym.envs.columns" in dependencies("vnfgym.envs.kernels.hop")
    assert "vnfgym.envs.kernels.route" not in dependencies("vnfgym.envs.kernels.hop")
    assert {module.split(".")[1] for module in needed} == {"problem", "engine", "envs"}
    assert "vnfgym.problem.checker" not in needed
    for module in needed:
        for statement in ast.walk(ast.parse(Path(sys.modules[module].__file__).read_bytes())):
            if isinstance(statement, ast.ImportFrom) and statement.module.startswith("vnfgym"):
                assert statement.col_offset == 0, f"{module} must import {statement.module} at the top of the file"


def test_an_index_out_of_bounds_raises_when_asked_even_if_an_unchecked_kernel_is_cached(package):
    assert run(GO_PAST_THE_END, package.parent) == []
    assert run(GO_PAST_THE_END, package.parent, NUMBA_BOUNDSCHECK="1") == ["feature", "fill_lanes", "copy"]


def test_an_index_out_of_bounds_raises_in_plain_python(package):
    assert run(GO_PAST_THE_END, package.parent, NUMBA_DISABLE_JIT="1") == ["feature", "fill_lanes", "copy"]


def test_plain_python_gives_the_same_episodes_and_solutions_as_compiled_code(tmp_path):
    script = """
import inspect, pathlib, pickle
from transcripts import transcripts
from vnfgym.envs.kernels import route
assert inspect.isfunction(route.step)
pathlib.Path("transcripts").write_bytes(pickle.dumps(transcripts()))
"""
    run(script, tmp_path, NUMBA_DISABLE_JIT="1", PYTHONPATH=str(ROOT / "tests" / "support"))
    assert pickle.loads((tmp_path / "transcripts").read_bytes()) == transcripts()
