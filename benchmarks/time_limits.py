"""How long each method takes on the largest catalogue instances, as a ratio to its time limit."""

import time

import vnfgym

if __name__ == "__main__":
    for name in ("consolidation/janos-us-ca-hh", "cost/janos-us-0"):
        instance = vnfgym.load(name)
        for method in ("random", "random:env=Route-v0", "amortised", "compact", "compact:start=greedy"):
            vnfgym.solve("cost/pdh-small", method, time_limit=5)  # compile first
            for limit in (0.2, 2, 10):
                started = time.perf_counter()
                status = vnfgym.solve(instance, method, time_limit=limit).status
                print(
                    f"{name}, {method}, {limit} s: {(time.perf_counter() - started) / limit:.2f} of the limit, {status}"
                )
