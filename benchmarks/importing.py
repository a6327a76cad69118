"""Check that importing a network file takes linear time and memory, and that oversized files are refused quickly.

    python benchmarks/importing.py

The first part prints, for each format, the factors by which time and memory grow when the file is ten times as large.
The second runs `vnfgym import` on files that are past the importer's limits, in a process with 1 GB of address space.
It prints the exit status, the time as a share of a 2 s target, and the limit that the error message names.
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
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import vnfgym

MOST_ADDRESS_SPACE = 10**9  # bytes


class Network(NamedTuple):
    """A network on the nodes 0 to `num_nodes - 1`."""

    num_nodes: int
    links: list[tuple[int, int]]
    demands: list[tuple[int, int]]

    @property
    def nodes(self) -> list[tuple[int, int, int]]:
        """Each node's number, and two arbitrary coordinates."""
        return [(node, node % 97, node % 89) for node in range(self.num_nodes)]


def ring_network(num_nodes: int, num_links: int, num_demands: int) -> Network:
    """Return a network whose links and demands join each node of a ring to the next, then to the second next, etc."""

    def pairs(count: int) -> list[tuple[int, int]]:
        return [(index % num_nodes, (index + 1 + index // num_nodes) % num_nodes) for index in range(count)]

    return Network(num_nodes, pairs(num_links), pairs(num_demands))


def lines(template: str, items: Iterable[tuple[int, ...]]) -> str:
    """Return a line for each item. The template has the item's fields as {0}, {1} and so on, and its {index}."""
    return "".join(template.format(*item, index=index) + "\n" for index, item in enumerate(items))


def sndlib_text(network: Network) -> str:
    nodes = lines("n{0} ( {1}.5 {2}.5 )", network.nodes)
    links = lines("L{index} ( n{0} n{1} ) 40 0 0 0 ( )", network.links)
    demands = lines("D{index} ( n{0} n{1} ) 1 2.5 UNLIMITED", network.demands)
    return f"NODES (\n{nodes})\nLINKS (\n{links})\nDEMANDS (\n{demands})\n"


def sndlib_xml(network: Network) -> str:
    ends = "<source>n{0}</source><target>n{1}</target>"
    nodes = lines('<node id="n{0}"/>', network.nodes)
    links = lines(f"<link >{ends}</link>", network.links)
    demands = lines(f"<demand >{ends}<demandValue>2.5</demandValue></demand>", network.demands)
    structure = f"<networkStructure><nodes>{nodes}</nodes><links>{links}</links></networkStructure>"
    return f"<network>{structure}<demands>{demands}</demands></network>"


def graphml(network: Network) -> str:
    nodes = lines('<node id="{0}"/>', network.nodes)
    links = lines('<edge source="{0}" target="{1}"/>', network.links)
    return f"<graphml><graph>{nodes}{links}</graph></graphml>"


def gml(network: Network) -> str:
    nodes = lines('node [ id {0} label "n{1}" ]', network.nodes)
    links = lines("edge [ source {0} target {1} bw 9 ]", network.links)
    return f"graph [\n{nodes}{links}]"


def node_link_json(network: Network) -> str:
    nodes = [{"id": node} for node in range(network.num_nodes)]
    links = [{"source": source, "target": target, "capacity": 40} for source, target in network.links]
    demands = [{"source": source, "target": target, "rate": 2.5} for source, target in network.demands]
    return json.dumps({"nodes": nodes, "links": links, "demands": demands})


def links_csv(network: Network) -> str:
    return "source,target,capacity\n" + lines("n{0},n{1},40.5", network.links)


WRITERS = {
    "SNDlib text": sndlib_text,
    "SNDlib XML": sndlib_xml,
    "GraphML": graphml,
    "GML": gml,
    "JSON": node_link_json,
    "CSV": links_csv,
}
FORMATS_WITH_DEMANDS = ("SNDlib text", "SNDlib XML", "JSON")


def import_cost(path: Path) -> tuple[float, int]:
    """Return the least seconds of five imports of the file, and the peak bytes of one."""
    times = []
    for _ in range(5):
        gc.collect()
        started = time.perf_counter()
        vnfgym.import_network(path, quiet=True)
        times.append(time.perf_counter() - started)
    tracemalloc.start()
    vnfgym.import_network(path, quiet=True)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return min(times), peak_bytes


def measure_growth(path: Path) -> None:
    for name, write in WRITERS.items():
        path.write_text(write(ring_network(1000, 2000, 3000)))
        small_seconds, small_bytes = import_cost(path)
        path.write_text(write(ring_network(10_000, 20_000, 30_000)))
        large_seconds, large_bytes = import_cost(path)
        print(
            f"{name}: {large_seconds / small_seconds:.1f} in time, {large_bytes / small_bytes:.1f} in memory",
            flush=True,
        )


def describe_refusal(path: Path) -> str:
    """Run `vnfgym import` on the file, and return its exit status, its time and the cause in its error message."""
    started = time.perf_counter()
    process = subprocess.run(
        [sys.executable, "-m", "vnfgym", "import", path],
        capture_output=True,
        text=True,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # each thread of OpenBLAS reserves address space
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MOST_ADDRESS_SPACE, MOST_ADDRESS_SPACE)),
    )
    seconds = time.perf_counter() - started
    # The message reads "... more than LIMIT, which ...". Of any other message, the end is shown.
    limit = process.stderr.partition("more than ")[2].partition(", which")[0]
    return f"status {process.returncode}, {seconds / 2:.2f} of 2 s: {limit or process.stderr[-200:]}"


def measure_refusals(path: Path) -> None:
    # The networks have one node, one link and one demand too many.
    for size in ((50_001, 50_001, 0), (2000, 500_001, 0), (2000, 2000, 200_001)):
        network = ring_network(*size)
        for name in FORMATS_WITH_DEMANDS if network.demands else WRITERS:
            path.write_text(WRITERS[name](network))
            print(f"{name}: {describe_refusal(path)}", flush=True)

    # These files are too long, too deeply nested, or have too many elements.
    for text in (" " * 60_000_000, "[" * 40_000_000, "[" + "{}," * 15_000_000, "<a>" * 5_000_000, "<a/>" * 12_000_000):
        path.write_text(text)
        print(f"{text[:6]!r}...: {describe_refusal(path)}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        measure_growth(Path(folder) / "file")
        measure_refusals(Path(folder) / "file")
