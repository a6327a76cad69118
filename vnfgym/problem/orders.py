"""The orders in which the functions of a chain may run.

A *position* is a place in a demand's chain, counted from 0. A set of positions is a bit mask. A chain's
*precedences* are pairs (i, j) of positions, where i must run no later than j.
"""

import functools

Pairs = tuple[tuple[int, int], ...]  # a chain's precedences

LONGEST_CHAIN = 62  # the most positions, so that a set of positions fits in a signed 64-bit integer
# A *prefix* is a set of positions that may run before all the others. The search for a route makes a copy of the
# network for each prefix, so their number is limited. `requirements.py` detects a chain that is over either limit. The
# routers refuse one that is too long, and try only some orders of one that has too many prefixes.
MOST_PREFIXES = 256


def predecessor_masks(length: int, precedences: Pairs) -> list[int]:
    """Return, for each position of a chain, the set of positions that must run no later than it."""
    masks = [0] * length
    for earlier, later in precedences:
        masks[later] |= 1 << earlier
    return masks


@functools.lru_cache(maxsize=1024)
def prefixes(length: int, precedences: Pairs) -> tuple[int, ...] | None:
    """Return every set of positions that the precedences let run before all the others, smaller sets first.

    A totally ordered chain of n positions has n + 1 of these prefixes, and a chain with no order has 2 ** n.
    Returns `None` if there are more than `MOST_PREFIXES`.
    """
    predecessors = predecessor_masks(length, precedences)
    found = [0]
    seen = {0}
    for prefix in found:  # a breadth-first search: the list grows as it is read
        for position, needed in enumerate(predecessors):
            longer = prefix | (1 << position)
            may_run_next = needed & ~prefix == 0
            if may_run_next and longer not in seen:
                seen.add(longer)
                found.append(longer)
        if len(found) > MOST_PREFIXES:
            return None
    return tuple(found)
