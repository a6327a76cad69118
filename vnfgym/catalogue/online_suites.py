"""The fixed instances of the `bandwidth` and `online` families."""

import csv
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from math import ceil
from typing import Any

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.online_family import BLOCKING, online
from vnfgym.catalogue.random_graphs import random_graph
from vnfgym.problem import Instance

Makers = dict[str, Callable[[], Instance]]

_NODES = {
    **{"abilene": 12, "polska": 12, "nobel-us": 14, "atlanta": 15, "nobel-germany": 17},
    **{"geant": 22, "france": 25, "janos-us": 26, "nobel-eu": 28},
}
_SMALL_DEMANDS, _SMALL_REQUESTS, _SMALL_SHARE = 10, 10, 0.25
_PAPER_REQUESTS = 160  # a little more than its network can hold


def _named(name: str, make: Callable[..., Instance], *arguments: Any, **options: Any) -> Makers:
    return {name: partial(_renamed, name, make, *arguments, **options)}


def _renamed(name: str, make: Callable[..., Instance], *arguments: Any, **options: Any) -> Instance:
    return replace(make(*arguments, **options), name=name)


def _on_tree(nodes: int, **options: Any) -> Instance:
    return bandwidth(random_graph(nodes, 0.1, tree=True), **options)


def bandwidth_suites() -> dict[str, Makers]:
    def limited(network: str, hosts: tuple[int, ...], sites: tuple[int, ...]) -> Makers:
        return {
            **{f"bandwidth/{network}-n{count}": partial(bandwidth, network, hosts=count) for count in hosts},
            **{f"bandwidth/{network}-r{count}": partial(bandwidth, network, sites=count) for count in sites},
        }

    test, small, others = Makers(), Makers(), limited("germany50", (24, 25, 26), (11, 20))
    for network, nodes in _NODES.items():
        test |= limited(network, (ceil(nodes / 3), ceil(nodes / 2)), (nodes // 2,))
        small |= _named(f"bandwidth/{network}-small", bandwidth, network, hosts=ceil(nodes / 3), demands=_SMALL_DEMANDS)
        if nodes < 20:
            small |= _named(f"bandwidth/{network}-r2-small", bandwidth, network, sites=2, demands=_SMALL_DEMANDS)
    for nodes in (10, 20):
        others |= _named(f"bandwidth/tree{nodes}-r{nodes // 2}", _on_tree, nodes, sites=nodes // 2)
        others |= _named(
            f"bandwidth/tree{nodes}-r{nodes // 2}-population", _on_tree, nodes, sites=nodes // 2, heterogeneity=1
        )
    return {"bandwidth-all": test | others, "bandwidth-test": test, "bandwidth-small": small}


def calibrated_loads() -> dict[str, dict[str, float]]:
    """What `online` finds for seed 0, in Erlangs. They are listed so that a better router changes no instance."""
    rows = csv.DictReader((files("vnfgym.catalogue") / "online_loads.csv").read_text("utf-8").splitlines())
    return {row["network"]: {load: float(row[load]) for load in BLOCKING} for row in rows}


def _papers(seed: int) -> Instance:
    return online(random_graph(200, 0.032, seed), seed, load=None, requests=_PAPER_REQUESTS)


def _small_online(network: str) -> Instance:
    full = online(network, load=_SMALL_REQUESTS / 2, requests=_SMALL_REQUESTS, chain=3)
    return replace(
        full,
        nodes=[replace(node, cpu=_SMALL_SHARE * (node.cpu or 0)) for node in full.nodes],
        links=[replace(link, capacity=_SMALL_SHARE * (link.capacity or 0)) for link in full.links],
        meta={**full.meta, "notes": [*full.meta["notes"], "Capacities are a quarter of the recipe's."]},
    )


def online_suites() -> dict[str, Makers]:
    test, small = Makers(), Makers()
    for network, loads in calibrated_loads().items():
        for load, erlangs in loads.items():
            test |= _named(f"online/{network}-0" + f"-{load}" * (load != "medium"), online, network, load=erlangs)
    for network in (*_NODES, "pdh", "di-yuan", "newyork"):
        small |= _named(f"online/{network}-small", _small_online, network)
    papers: Makers = {f"online/gnp200-{seed}": partial(_papers, seed) for seed in range(3)}
    return {"online-all": test | papers, "online-test": test, "online-small": small}
