"""Operations on small sets that are kept as bit masks, such as sets of nodes. Bit i is set if i is a member.

In compiled code a mask is a signed 64-bit integer, and nothing here checks that a member fits in it. Callers keep
within that: the engine refuses a chain of more than 62 positions, for example.

A loop over the members of a set reads:

    while remaining:
        member = lowest_bit(remaining)
        remaining = without_lowest_bit(remaining)
"""

from vnfgym.engine.intrinsics import trailing_zeros
from vnfgym.engine.jit import inlined


@inlined
def has_bit(mask: int, index: int) -> bool:
    """Return whether the set has this member."""
    return bool((mask >> index) & 1)


@inlined
def lowest_bit(mask: int) -> int:
    """Return the least member of a set that is not empty."""
    return int(trailing_zeros(mask))


@inlined
def without_lowest_bit(mask: int) -> int:
    """Return the set without its least member."""
    return mask & (mask - 1)


@inlined
def count_bits(mask: int) -> int:
    """Return the number of members."""
    count = 0
    while mask:
        mask &= mask - 1
        count += 1
    return count
