"""Compare the time of an iteration of `search` on 60 and on 70 nodes. Between the two it changes its router.

    python benchmarks/change_of_router.py

Both networks have the same demands, and the larger has the nodes of the smaller and ten more.
"""

import time

from large import geometric_network

import vnfgym
from vnfgym.catalogue import cost

DEMANDS = 300
ITERATIONS = 100
SEEDS = range(3)  # of the costs and capacities


def main() -> None:
    smaller = geometric_network(60, DEMANDS)
    larger = geometric_network(70, DEMANDS)  # its first 60 points are the same
    larger.graph["demands"] = smaller.graph["demands"]
    vnfgym.solve("cost/pdh-small", "search", iterations=5)  # load the kernels before anything is timed

    for seed in SEEDS:
        seconds = []
        for network in (smaller, larger):
            instance = cost(network, seed)
            started = time.process_time()
            vnfgym.solve(instance, "search", iterations=ITERATIONS)
            seconds.append(time.process_time() - started)
        print(f"seed {seed}: 70 nodes take {seconds[1] / seconds[0]:.2f} of the {seconds[0]:.1f} s of 60", flush=True)


if __name__ == "__main__":
    main()
