"""How long each method takes, as a ratio to its time limit: on the largest catalogue instances, and on a huge one."""

import time

from large import network

import vnfgym
from vnfgym.catalogue import cost

ANY = ("amortised", "search", "auto", "compact")
RUNS = {
    "consolidation/giul39-ml": ("split-path", "split-path:back_end=highs", "placement-routing", "dfr-la"),
    "consolidation/janos-us-ca-ml": (*ANY, "split-path:back_end=scip", "afr-dfr"),
    "cost/janos-us-0": (*ANY, "random:env=Route-v0", "path", "precedence-flow"),
}
ONE_PASS = ("policy", "policy-search", "greedy", "congestion", "random")  # on 1,000 nodes and 20,000 demands

if __name__ == "__main__":
    for name, methods in RUNS.items():
        instance = vnfgym.load(name)
        for method in methods:
            vnfgym.solve(f"{name.split('/')[0]}/atlanta-small", method, time_limit=0.5)  # load the kernels first
            overruns = []
            for limit in (0.5, 4):
                started = time.perf_counter()
                vnfgym.solve(instance, method, time_limit=limit)
                overruns.append(f"{(time.perf_counter() - started) / limit:.2f} of {limit} s")
            print(f"{name}, {method}: {', '.join(overruns)}", flush=True)
    huge = cost(network(nodes=1000, demand_count=20_000))
    for method in ONE_PASS:
        vnfgym.solve("cost/atlanta-small", method, time_limit=0.5)
        started = time.perf_counter()
        vnfgym.solve(huge, method, time_limit=3, threads=1)
        print(f"{huge}, {method}: {(time.perf_counter() - started) / 3:.2f} of 3 s", flush=True)
