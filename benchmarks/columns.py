"""Measure the method `column-generation` on the network germany50, which has 9,800 demands.

    python benchmarks/columns.py

The first part prints its gap, time and memory with all demands. The second compares its time with that of the exact
model `compact` on growing shares of the demands, until `compact` fails. As in the paper of Huin, Jaumard and Giroire, a
share of the demands keeps the capacities of the whole instance.
"""

import threading
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import psutil

import vnfgym

SHARES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0)
SECONDS = 300  # the time limit of a measured run


def measured_solve(instance: vnfgym.Instance, method: str) -> tuple[vnfgym.Solution, float]:
    """Return the solution, and the peak memory in GB of this process and its solver process together."""
    this_process = psutil.Process()
    for idle_solver in this_process.children():  # so that every run starts a solver process of its own
        idle_solver.kill()
    time.sleep(0.2)
    peak_bytes = 0
    done = threading.Event()

    def watch_memory() -> None:
        nonlocal peak_bytes
        while not done.wait(0.05):
            with suppress(psutil.NoSuchProcess):
                processes = (this_process, *this_process.children())
                peak_bytes = max(peak_bytes, sum(process.memory_info().rss for process in processes))

    threading.Thread(target=watch_memory, daemon=True).start()
    try:
        solution = vnfgym.solve(instance, method, time_limit=SECONDS)
    finally:
        done.set()
    return solution, peak_bytes / 1e9


def solve_all_demands(num_hosts: int) -> None:
    """Print the gap, time and memory. The objectives without each kind of capacity show that both kinds bind."""
    instance = vnfgym.load(f"bandwidth/germany50-n{num_hosts}")
    solution, gigabytes = measured_solve(instance, "column-generation")
    print(f"{solution}: gap {solution.gap:.1e}, {solution.seconds:.1f} s, {gigabytes:.2f} of 1 GB", flush=True)

    nodes = [replace(node, cpu=None) for node in instance.nodes]
    links = [replace(link, capacity=None) for link in instance.links]
    free_cpu = vnfgym.solve(replace(instance, nodes=nodes), "column-generation")
    free_links = vnfgym.solve(replace(instance, links=links), "column-generation")
    print(f"  with no limit on cpu {free_cpu.objective:.1f}, and with none on links {free_links.objective:.1f}")


def compare_with_compact() -> None:
    whole = vnfgym.load("bandwidth/germany50-n25")
    shuffled = [whole.demands[index] for index in np.random.default_rng(0).permutation(len(whole.demands)).tolist()]
    for share in SHARES:
        part = replace(whole, demands=shuffled[: round(share * len(shuffled))])
        columns, _ = measured_solve(part, "column-generation")
        try:
            exact, gigabytes = measured_solve(part, "compact:back_end=highs")
        except vnfgym.Unsupported as refusal:  # the model would not fit in memory
            print(f"{share:.0%}: {refusal}")
            return
        ratio = (exact.seconds or 0) / (columns.seconds or 1)
        print(
            f"{share:.0%}: {columns} in {columns.seconds:.2f} s; {exact} in {ratio:.0f} times that, {gigabytes:.1f} GB",
            flush=True,
        )
        if exact.status != "optimal":
            return


if __name__ == "__main__":
    vnfgym.solve("bandwidth/polska-small", "column-generation")  # compile the kernels before anything is timed
    for hosts in (24, 25, 26):
        solve_all_demands(hosts)
    compare_with_compact()
