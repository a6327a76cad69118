import shutil

import pytest

from brief import BRIEF
from vnfgym.agents import train


@pytest.fixture(scope="session")
def run(tmp_path_factory):
    return train(tmp_path_factory.mktemp("trained") / "run", **BRIEF)


@pytest.fixture
def copied(run, tmp_path):
    return shutil.copytree(run, tmp_path / "copy")
