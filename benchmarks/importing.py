"""Importing: time and memory for ten times the file, as ratios; then the refusal of files past each limit.

Each refusal is a whole `vnfgym import` in a process that is held to 1 GB of address space.
"""

import gc
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from pathlib import Path

import vnfgym

Pairs = list[tuple[int, int]]


def lines(form: str, items: Iterable[tuple[int, ...]]) -> str:
    return "".join(form.format(*item, at=at) + "\n" for at, item in enumerate(items))


def documents(nodes: int, links: Pairs, demands: Pairs) -> dict[str, Callable[[], str]]:
    each = [(node, node % 97, node % 89) for node in range(nodes)]
    ends = "<source>n{0}</source><target>n{1}</target>"
    return {
        "SNDlib text": lambda: (
            f"NODES (\n{lines('n{0} ( {1}.5 {2}.5 )', each)})\n"
            f"LINKS (\n{lines('L{at} ( n{0} n{1} ) 40 0 0 0 ( )', links)})\n"
            f"DEMANDS (\n{lines('D{at} ( n{0} n{1} ) 1 2.5 UNLIMITED', demands)})\n"
        ),
        "SNDlib XML": lambda: (
            "<network><networkStructure><nodes>"
            + lines('<node id="n{0}"/>', each)
            + f"</nodes><links>{lines('<link >' + ends + '</link>', links)}</links></networkStructure><demands>"
            + f"{lines('<demand >' + ends + '<demandValue>2.5</demandValue></demand>', demands)}</demands></network>"
        ),
        "GraphML": lambda: (
            "<graphml><graph>"
            + lines('<node id="{0}"/>', each)
            + lines('<edge source="{0}" target="{1}"/>', links)
            + "</graph></graphml>"
        ),
        "GML": lambda: (
            "graph [\n"
            + lines('node [ id {0} label "n{1}" ]', each)
            + lines("edge [ source {0} target {1} bw 9 ]", links)
            + "]"
        ),
        "JSON": lambda: json.dumps(
            {
                "nodes": [{"id": node} for node in range(nodes)],
                "links": [{"source": u, "target": v, "capacity": 40} for u, v in links],
                "demands": [{"source": u, "target": v, "rate": 2.5} for u, v in demands],
            }
        ),
        "CSV": lambda: "source,target,capacity\n" + lines("n{0},n{1},40.5", links),
    }


def ring(nodes: int, count: int) -> Pairs:
    return [(index % nodes, (index + 1 + index // nodes) % nodes) for index in range(count)]


def cost_of(path: Path) -> tuple[float, int]:
    times = []
    for _ in range(5):
        gc.collect()
        started = time.perf_counter()
        vnfgym.import_network(path, quiet=True)
        times.append(time.perf_counter() - started)
    tracemalloc.start()
    vnfgym.import_network(path, quiet=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(times), peak


def refusal(path: Path) -> str:
    started = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "vnfgym", "import", path],
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9)),
    )
    cause = done.stderr.partition("more than ")[2].partition(", which")[0] or done.stderr[-200:]
    return f"status {done.returncode}, {(time.perf_counter() - started) / 2:.2f} of 2 s: {cause}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        for name in documents(0, [], []):
            costs = []
            for nodes in (1000, 10_000):
                path.write_text(documents(nodes, ring(nodes, 2 * nodes), ring(nodes, 3 * nodes))[name]())
                costs.append(cost_of(path))
            print(
                f"{name}: {costs[1][0] / costs[0][0]:.1f} in time, {costs[1][1] / costs[0][1]:.1f} in memory",
                flush=True,
            )
        for sizes in ((50_001, 50_001, 0), (2000, 500_001, 0), (2000, 2000, 200_001)):
            for name, document in documents(sizes[0], ring(sizes[0], sizes[1]), ring(sizes[0], sizes[2])).items():
                if not sizes[2] or name.startswith(("SNDlib", "JSON")):
                    path.write_text(document())
                    print(f"{name}: {refusal(path)}", flush=True)
        for text in (
            " " * 60_000_000,
            "[" * 40_000_000,
            "[" + "{}," * 15_000_000,
            "<a>" * 5_000_000,
            "<a/>" * 12_000_000,
        ):
            path.write_text(text)
            print(f"{text[:6]!r}...: {refusal(path)}", flush=True)
