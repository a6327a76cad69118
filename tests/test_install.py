"""The Makefile's choice of Python. These tests stop before any package is installed."""

import os
import shutil
import subprocess
import sys

import pytest

from instances import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")

# It runs the Makefile's `-c` scripts as Python 3.9 would.
OLD_PYTHON = f"""#!/bin/sh
exec "{sys.executable}" -c "import sys; sys.version_info = (3, 9, 18); $2"
"""


def executable(path, script):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(script)
    path.chmod(0o755)
    return path


def planned(folder, *arguments):
    """What `make install` would run."""
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)
    environment = {"PATH": os.environ["PATH"]}  # without the variables of the make that runs the tests
    command = ["make", "--dry-run", "install", *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_a_python_that_is_too_old_is_named_as_the_cause(tmp_path):
    done = planned(tmp_path, f"PYTHON={executable(tmp_path / 'old', OLD_PYTHON)}")
    assert (done.returncode, done.stdout) == (2, "")
    assert "needs Python 3.11 or newer" in done.stderr


def test_an_environment_that_an_old_python_left_is_made_again(tmp_path):
    executable(tmp_path / ".venv/bin/python", OLD_PYTHON)
    executable(tmp_path / ".venv/bin/pip", "")
    assert f"{sys.executable} -m venv --clear .venv" in planned(tmp_path, f"PYTHON={sys.executable}").stdout


def test_a_good_environment_is_kept(tmp_path):
    executable(tmp_path / ".venv/bin/python", f'#!/bin/sh\nexec "{sys.executable}" "$@"\n')
    executable(tmp_path / ".venv/bin/pip", "")
    for arguments in ([], [f"PYTHON={sys.executable}"]):
        commands = planned(tmp_path, *arguments).stdout
        assert ".venv/bin/pip install" in commands
        assert "-m venv" not in commands
