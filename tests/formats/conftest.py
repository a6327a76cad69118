from pathlib import Path

import pytest

from vnfgym import import_network


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Text or bytes in place of each file."""
    monkeypatch.chdir(tmp_path)

    def read(network, **arguments):
        for name, given in {"network": network, **arguments}.items():
            if name in ("network", "nodes", "functions", "demands") and isinstance(given, str | bytes):
                Path(name).write_bytes(given.encode() if isinstance(given, str) else given)
                given = name
            arguments[name] = given
        return import_network(**{"quiet": True, "name": "sample", **arguments})

    return read
