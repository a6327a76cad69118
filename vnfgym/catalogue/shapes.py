"""A hash of a network's topology that ignores the names of its nodes, here called the network's shape.

Training stores the shapes of its networks, so that an evaluation can warn when a policy is tested on one of them. The
hash is Weisfeiler-Lehman colour refinement. NetworkX has one too, but its values change between NetworkX's versions.
"""

import hashlib
from collections.abc import Iterable

from vnfgym.problem import Instance

_REFINEMENT_ROUNDS = 4  # More rounds tell more networks apart, but would invalidate the shapes in checkpoints.


def shape(links: Iterable[tuple[str, str]]) -> str:
    """Return the hash of the undirected graph that has these links. Isomorphic graphs have the same hash."""
    neighbours: dict[str, set[str]] = {}
    for source, target in links:
        neighbours.setdefault(source, set()).add(target)
        neighbours.setdefault(target, set()).add(source)

    # All nodes start alike. Each round gives a node a hash of its own colour and its neighbours' colours.
    colours = dict.fromkeys(neighbours, "")
    for _ in range(_REFINEMENT_ROUNDS):
        refined = {}
        for node, adjacent in neighbours.items():
            refined[node] = _combine_colours(colours[node], [colours[neighbour] for neighbour in adjacent])
        colours = refined
    return _combine_colours("", colours.values())


def shape_of(instance: Instance) -> str:
    """Return the hash of the instance's topology."""
    return shape((link.source, link.target) for link in instance.links)


def _combine_colours(own_colour: str, other_colours: Iterable[str]) -> str:
    """Return a new colour of 12 hexadecimal digits, which does not depend on the order of `other_colours`."""
    return hashlib.sha256(f"{own_colour} {sorted(other_colours)}".encode()).hexdigest()[:12]
