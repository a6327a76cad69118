"""Unique names for the instances and the methods in an evaluation's table of results.

Rows are grouped by name. Two different instances with one name would otherwise share their bounds and best objectives.
"""

from collections import Counter
from collections.abc import Sequence


def distinct_names(names: Sequence[str]) -> list[str]:
    """Return the names with each repeat numbered: the second `name` becomes `name #2`.

    If `names` itself has `name #2`, the repeat gets the next number that is free.
    """
    given = set(names)
    last_number: Counter[str] = Counter()
    distinct = []
    for name in names:
        last_number[name] += 1
        if last_number[name] == 1:
            distinct.append(name)
            continue
        while f"{name} #{last_number[name]}" in given:
            last_number[name] += 1
        distinct.append(f"{name} #{last_number[name]}")
    return distinct
