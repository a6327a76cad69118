"""Telling that two instances are on the same network, whatever its nodes are called."""

import hashlib
from collections.abc import Iterable

from vnfgym.problem import Instance

_ROUNDS = 4


def shape(links: Iterable[tuple[str, str]]) -> str:
    """The Weisfeiler-Lehman hash of these links, directions aside. NetworkX's changes between its versions."""
    neighbours: dict[str, set[str]] = {}
    for one, other in links:
        neighbours.setdefault(one, set()).add(other)
        neighbours.setdefault(other, set()).add(one)
    colours = dict.fromkeys(neighbours, "")
    for _ in range(_ROUNDS):
        colours = {node: _mixed(colours[node], (colours[each] for each in near)) for node, near in neighbours.items()}
    return _mixed("", colours.values())


def shape_of(instance: Instance) -> str:
    return shape((link.source, link.target) for link in instance.links)


def _mixed(own: str, others: Iterable[str]) -> str:
    return hashlib.sha256(f"{own} {sorted(others)}".encode()).hexdigest()[:12]
