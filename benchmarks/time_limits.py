"""How long each method takes on the largest catalogue instances, as a ratio to its time limit."""

import time

import vnfgym

ANY = ("amortised", "search", "auto", "compact")
RUNS = {
    "consolidation/giul39-ml": ("split-path", "split-path:back_end=highs", "placement-routing", "dfr-la"),
    "consolidation/janos-us-ca-ml": (*ANY, "split-path:back_end=scip", "afr-dfr"),
    "cost/janos-us-0": (*ANY, "random:env=Route-v0", "path", "precedence-flow"),
}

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
