"""A worker's peak memory in a solve's first seconds, as a ratio to the estimate by which models are refused."""

import subprocess
import sys

from vnfgym.baselines.exact.controls import BackEnd, Controls
from vnfgym.baselines.exact.memory import needed_bytes

RUN = """
import resource, sys, vnfgym
found = vnfgym.solve(sys.argv[1], sys.argv[2], time_limit=12, threads=2)
print(found.seconds, *(found.meta["model"][fact] for fact in ("nonzeros", "build_seconds")))
print(1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
BACK_ENDS: tuple[BackEnd, ...] = ("cp-sat", "scip", "highs")

if __name__ == "__main__":
    for name, method in (("consolidation/germany50-hl", "split-path"), ("cost/nobel-eu-0", "precedence-flow")):
        for back_end in BACK_ENDS:
            printed = subprocess.check_output([sys.executable, "-c", RUN, name, f"{method}:back_end={back_end}"])
            seconds, nonzeros, building, peak = map(float, printed.split())
            ratio = peak / needed_bytes(nonzeros, Controls(0, threads=2, back_end=back_end))
            print(
                f"{name}, {method}, {back_end}: {nonzeros:,.0f} nonzeros built in {building:.2f} s, "
                f"{peak / 1e9:.2f} GB in {seconds:.1f} s, {ratio:.2f} of the estimate"
            )
