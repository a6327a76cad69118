"""`column-generation` on germany50: its gap and memory with all 9,800 demands, then its speed against `compact`.

As in the paper, a share of the demands keeps the capacities of the whole. Each timed run starts its own process.
"""

import threading
import time
from dataclasses import replace

import numpy as np
import psutil

import vnfgym

SHARES, SECONDS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0), 300


def measured(instance: vnfgym.Instance, method: str) -> tuple[vnfgym.Solution, float]:
    """With the peak GB of this process and its worker together."""
    peak, done, own = 0, threading.Event(), psutil.Process()
    for worker in own.children():
        worker.kill()
    time.sleep(0.2)

    def watch() -> None:
        nonlocal peak
        while not done.wait(0.05):
            try:
                peak = max(peak, sum(each.memory_info().rss for each in (own, *own.children())))
            except psutil.NoSuchProcess:
                continue

    threading.Thread(target=watch, daemon=True).start()
    try:
        return vnfgym.solve(instance, method, time_limit=SECONDS), peak / 1e9
    finally:
        done.set()


if __name__ == "__main__":
    vnfgym.solve("bandwidth/polska-small", "column-generation")  # compile first
    for hosts in (24, 25, 26):
        whole = vnfgym.load(f"bandwidth/germany50-n{hosts}")
        found, memory = measured(whole, "column-generation")
        print(f"{found}: gap {found.gap:.1e}, {found.seconds:.1f} s, {memory:.2f} of 1 GB", flush=True)
        nodes, links = [replace(n, cpu=None) for n in whole.nodes], [replace(k, capacity=None) for k in whole.links]
        free = [
            vnfgym.solve(each, "column-generation")
            for each in (replace(whole, nodes=nodes), replace(whole, links=links))
        ]
        print(f"  with no limit on cpu {free[0].objective:.1f}, and with none on links {free[1].objective:.1f}")
    whole = vnfgym.load("bandwidth/germany50-n25")
    order = np.random.default_rng(0).permutation(len(whole.demands)).tolist()
    for share in SHARES:
        part = replace(whole, demands=[whole.demands[index] for index in order[: round(share * len(order))]])
        found, _ = measured(part, "column-generation")
        try:
            exact, memory = measured(part, "compact:back_end=highs")
        except vnfgym.Unsupported as refusal:
            print(f"{share:.0%}: {refusal}")
            break
        ratio = (exact.seconds or 0) / (found.seconds or 1)
        print(
            f"{share:.0%}: {found} in {found.seconds:.2f} s; {exact} in {ratio:.0f} times that, {memory:.1f} GB",
            flush=True,
        )
        if exact.status != "optimal":
            break
