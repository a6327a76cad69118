"""A chain's order and conflicts as arrays of positions, layers and blocks.

A *position* is a place in the chain, and a set of them is a bit mask. A *layer* is a set of positions that a route can
have run so far, given the chain's order. `prefixes` lists them. A *block* is a set that one visit to a node can run,
and leads from one layer to a later one.

A mask fits in 64 bits, because `encoding.py` refuses a chain of more than `orders.LONGEST_CHAIN` positions.

A chain with little order has very many layers. Beyond `orders.MOST_PREFIXES`, `prefixes` returns `None`. One valid
order is then chosen, and its first positions are fixed, one by one, until few enough layers remain. Routes are still
valid, but a better one in another order may be missed.
"""

import functools
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import Records
from vnfgym.engine.model import BLOCK, LAYER, POSITION
from vnfgym.problem.orders import Pairs, predecessor_masks, prefixes


class Chain(NamedTuple):
    positions: Records  # each one's `function`, and three sets of positions: `after`, `same` and `apart`
    layers: Records  # smaller sets first, so a block always leads to a later layer
    blocks: Records  # grouped by the layer that they start from; within a group, single positions come first
    every_order: bool  # whether the layers allow every order that the precedences do


def encode_chain(functions: tuple[int, ...], precedences: Pairs, conflicts: Pairs) -> Chain:
    """Lay out a chain. `precedences` are pairs of positions, and `conflicts` are pairs of functions.

    The first of two positions must run no later than the second. Two functions in conflict must not share a node.
    """
    # Random chains seldom repeat, but their patterns do. A pattern calls each function by its first position,
    # so both (7, 3, 7) and (2, 5, 2) have the pattern (0, 1, 0).
    pattern = tuple(functions.index(function) for function in functions)
    pattern_conflicts = tuple(
        (functions.index(first), functions.index(second))
        for first, second in conflicts
        if first in functions and second in functions
    )
    chain = _encode_pattern(pattern, precedences, pattern_conflicts)
    positions = chain.positions.copy()
    positions["function"] = functions
    return chain._replace(positions=positions)


@functools.lru_cache(maxsize=1024)
def _encode_pattern(functions: tuple[int, ...], precedences: Pairs, conflicts: Pairs) -> Chain:
    length = len(functions)
    positions = np.zeros(length, POSITION)
    positions["rate_factor"] = 1.0
    positions["after"] = predecessor_masks(length, precedences)  # for each, the set that must run no later
    both_ways = {*conflicts, *((second, first) for first, second in conflicts)}
    for index, function in enumerate(functions):
        same = [other for other in range(length) if functions[other] == function]
        apart = [other for other in range(length) if other != index and (function, functions[other]) in both_ways]
        positions["same"][index] = _as_mask(same)  # those with its function, itself among them
        positions["apart"][index] = _as_mask(apart)  # those that must not share its node

    order = _one_valid_order(length, precedences)
    num_fixed = 0
    layers = prefixes(length, precedences)
    while layers is None:  # there are too many
        num_fixed += 1
        layers = prefixes(length, precedences + _fixing_precedences(order, num_fixed))
    return Chain(positions, *_layers_and_blocks(layers, positions), every_order=num_fixed == 0)


def _as_mask(positions: list[int]) -> int:
    return sum(1 << position for position in positions)


def _one_valid_order(length: int, precedences: Pairs) -> list[int]:
    predecessors: dict[int, list[int]] = {position: [] for position in range(length)}
    for earlier, later in precedences:
        predecessors[later].append(earlier)
    return list(TopologicalSorter(predecessors).static_order())


def _fixing_precedences(order: list[int], count: int) -> Pairs:
    """Return the precedences that make the first `count` positions of an order run first, and in that order."""
    last_fixed = order[count - 1]
    return (*pairwise(order[:count]), *((last_fixed, later) for later in order[count:]))


def _layers_and_blocks(layers: tuple[int, ...], positions: Records) -> tuple[Records, Records]:
    """Make a block from each layer to every layer that is a superset of it, unless the added positions conflict."""
    apart = positions["apart"].tolist()
    same = positions["same"].tolist()
    layer_rows: list[tuple[int, int, int, float]] = []
    block_rows: list[tuple[int, int, bool]] = []
    for index, done in enumerate(layers):
        first_block = len(block_rows)
        for later in range(index + 1, len(layers)):
            if done & ~layers[later]:
                continue
            added = layers[later] & ~done
            members = [position for position in range(len(positions)) if (added >> position) & 1]
            if any(apart[position] & added for position in members):
                continue
            repeats = any(same[position] & done for position in members)  # whether one of its functions has run before
            block_rows.append((added, later, repeats))  # its positions, and the index of the layer that it leads to
        layer_rows.append((done, first_block, len(block_rows), 1.0))  # its positions, its blocks, and its `rate_factor`
    return np.array(layer_rows, LAYER), np.array(block_rows, BLOCK)
