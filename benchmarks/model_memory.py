"""A worker's peak memory in a solve's first seconds, as a ratio to the estimate by which models are refused."""

import subprocess
import sys

RUN = """
import resource, sys, vnfgym
from vnfgym.baselines.exact.memory import Controls, needed_bytes
name, method, back_end = sys.argv[1:]
found = vnfgym.solve(name, method, back_end=back_end, time_limit=12, threads=2)
nonzeros, building = (found.meta["model"][fact] for fact in ("nonzeros", "build_seconds"))
peak = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
ratio = peak / needed_bytes(nonzeros, Controls(0, threads=2, back_end=back_end))
print(f"{name}, {method}, {back_end}: {nonzeros:,} nonzeros built in {building:.2f} s", end=", ")
print(f"{peak / 1e9:.2f} GB, {ratio:.2f} of the estimate")
"""

if __name__ == "__main__":
    for name, method in (("consolidation/germany50-hl", "split-path"), ("cost/nobel-eu-0", "precedence-flow")):
        for back_end in ("cp-sat", "scip", "highs"):  # each in a process of its own, since a peak never falls
            subprocess.run([sys.executable, "-c", RUN, name, method, back_end], check=True)
