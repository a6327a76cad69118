"""Long runs keep their solutions in a folder, so that a benchmark that was stopped goes on where it was."""

import sys
from pathlib import Path

import vnfgym


def run(name: str, method: str, seconds: float) -> vnfgym.Solution:
    """With 2 threads and seed 0. The folder is the script's argument."""
    if len(sys.argv) != 2:
        sys.exit(f"usage: python {sys.argv[0]} FOLDER")
    path = Path(sys.argv[1], f"{method}-{seconds:g}s", f"{name}.json")
    if not path.exists():
        vnfgym.save(vnfgym.solve(name, method, time_limit=seconds, threads=2), path)
    return vnfgym.load_solution(path)
