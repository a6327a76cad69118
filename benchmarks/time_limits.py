"""Check that the methods keep to their time limits, by printing each run's time as a ratio to its limit.

    python benchmarks/time_limits.py

The first part uses the largest instances of the catalogue. The second gives the heuristics a far larger one.
"""

import time
from typing import Any

from large import geometric_network

import vnfgym
from vnfgym.catalogue import cost

GENERAL_METHODS = ("amortised", "search", "auto", "compact")
METHODS_BY_INSTANCE = {
    "consolidation/giul39-ml": ("split-path", "split-path:back_end=highs", "placement-routing", "dfr-la"),
    "consolidation/janos-us-ca-ml": (*GENERAL_METHODS, "split-path:back_end=scip", "afr-dfr"),
    "cost/janos-us-0": (*GENERAL_METHODS, "random:env=Route-v0", "path", "precedence-flow"),
}
METHODS_FOR_HUGE_INSTANCE = ("search", "auto", "policy", "policy-search", "greedy", "congestion", "random")


def warm_up(family: str, method: str) -> None:
    """Run the method on a small instance, so that loading its compiled code is not timed."""
    vnfgym.solve(f"{family}/atlanta-small", method, time_limit=0.5)


def share_of_limit(instance: vnfgym.Instance, method: str, limit: float, **options: Any) -> str:
    """Run the method, and return a text such as "1.02 of 4 s"."""
    started = time.perf_counter()
    vnfgym.solve(instance, method, time_limit=limit, **options)
    return f"{(time.perf_counter() - started) / limit:.2f} of {limit} s"


def main() -> None:
    for name, methods in METHODS_BY_INSTANCE.items():
        instance = vnfgym.load(name)
        family, _ = name.split("/")
        for method in methods:
            warm_up(family, method)
            shares = [share_of_limit(instance, method, limit) for limit in (0.5, 4)]
            print(f"{name}, {method}: {', '.join(shares)}", flush=True)

    huge = cost(geometric_network(num_nodes=1000, num_demands=20_000))
    for method in METHODS_FOR_HUGE_INSTANCE:
        warm_up("cost", method)
        print(f"{huge}, {method}: {share_of_limit(huge, method, limit=3, threads=1)}", flush=True)


if __name__ == "__main__":
    main()
