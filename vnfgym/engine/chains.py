"""A chain's order and conflicts as bit masks, and the layers in which the router searches."""

import functools
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import BLOCK, LAYER, POSITION, Records

LONGEST_CHAIN = 62
MOST_LAYERS = 256

Pairs = tuple[tuple[int, int], ...]


class Chain(NamedTuple):
    positions: Records
    layers: Records  # by size, so a block always leads to a later one
    blocks: Records
    every_order: bool


def encode_chain(functions: tuple[int, ...], precedences: Pairs, conflicts: Pairs) -> Chain:
    """Lay out a chain. If its order leaves too many layers, fix the order of its first positions until few remain."""
    # Random chains seldom repeat, but their patterns do.
    first = functions.index
    clashes = tuple((first(one), first(other)) for one, other in conflicts if one in functions and other in functions)
    pattern = _encode_pattern(tuple(map(first, functions)), precedences, clashes)
    positions = pattern.positions.copy()
    positions["function"] = functions
    return Chain(positions, pattern.layers, pattern.blocks, pattern.every_order)


@functools.lru_cache(maxsize=1024)
def _encode_pattern(functions: tuple[int, ...], precedences: Pairs, conflicts: Pairs) -> Chain:
    positions = np.zeros(len(functions), POSITION)
    positions["after"] = _predecessors(len(functions), precedences)
    clashes = {*conflicts, *((second, first) for first, second in conflicts)}
    for i, function in enumerate(functions):
        positions["same"][i] = sum(1 << j for j, other in enumerate(functions) if other == function)
        positions["apart"][i] = sum(1 << j for j, f in enumerate(functions) if j != i and (function, f) in clashes)

    order = _linear_order(len(functions), precedences)
    fixed = 0
    while (done := _layers(_predecessors(len(functions), precedences + _fixing(order, fixed)))) is None:
        fixed += 1
    return Chain(positions, *_blocks(done, positions), every_order=fixed == 0)


def _predecessors(length: int, precedences: Pairs) -> list[int]:
    after = [0] * length
    for earlier, later in precedences:
        after[later] |= 1 << earlier
    return after


def _linear_order(length: int, precedences: Pairs) -> list[int]:
    return list(TopologicalSorter({j: [i for i, k in precedences if k == j] for j in range(length)}).static_order())


def _fixing(order: list[int], count: int) -> Pairs:
    """The precedences that make the first `count` positions run first, in this order."""
    return (*pairwise(order[:count]), *((order[count - 1], later) for later in order[count:] if count))


def _layers(after: list[int]) -> list[int] | None:
    layers, seen = [0], {0}
    for done in layers:
        for position, needed in enumerate(after):
            if needed & ~done == 0 and (grown := done | 1 << position) not in seen:
                seen.add(grown)
                layers.append(grown)
        if len(layers) > MOST_LAYERS:
            return None
    return layers


def _blocks(done: list[int], positions: Records) -> tuple[Records, Records]:
    apart, same = positions["apart"].tolist(), positions["same"].tolist()
    layers: list[tuple[int, int, int]] = []
    blocks: list[tuple[int, int, bool]] = []
    for index, before in enumerate(done):
        first = len(blocks)
        for layer in range(index + 1, len(done)):
            if before & ~done[layer]:
                continue
            added = done[layer] & ~before
            members = [position for position in range(len(apart)) if added >> position & 1]
            if not any(apart[position] & added for position in members):
                blocks.append((added, layer, any(same[position] & before for position in members)))
        layers.append((before, first, len(blocks)))
    return np.array(layers, LAYER), np.array(blocks, BLOCK)
