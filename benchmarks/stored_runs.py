"""A cache of solutions on disk, so that a long benchmark that was stopped can go on where it was.

The scripts that use it take the cache's folder as their only argument.
"""

import sys
from pathlib import Path

import vnfgym


def load_or_solve(name: str, method: str, seconds: float, threads: int = 2) -> vnfgym.Solution:
    """Return the stored solution of the named instance. If there is none, solve it and store that."""
    if len(sys.argv) != 2:
        sys.exit(f"usage: python {sys.argv[0]} FOLDER")
    path = Path(sys.argv[1], f"{method}-{seconds:g}s-on-{threads}", f"{name}.json")
    if not path.exists():
        vnfgym.save(vnfgym.solve(name, method, time_limit=seconds, threads=threads), path)
    return vnfgym.load_solution(path)
