"""The compiled part of `route_exchange.py`: choosing one of a few routes for each demand so that every capacity holds.

Each route is a *column*, with the amounts that it takes of some *resources*. The search is a breakout method (Morris,
1993). It minimises the weighted overload, and raises the weight of a resource whose overload no move removes. A move is
an ejection chain: a random demand leaves an overloaded resource, and then, a few times over, the best change is made
among all users of a resource that is now overloaded. Because every user and column is tried, a chain finds the pair of
demands whose rates differ by just the overload.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray
from vnfgym.engine.jit import inlined, kernel

LONGEST_CHAIN = 5  # in demands
_WEIGHT_GROWTH = 0.02  # the share by which a resource's weight rises when a chain fails to relieve it
_WEIGHT_DECAY = 0.002  # the share by which every weight then falls back towards 1


class Columns(NamedTuple):
    """The routes, sorted by demand, as a sparse matrix by rows. Amounts and limits are in typical demands."""

    first_of_demand: IntArray  # (demands + 1,)
    first_entry: IntArray  # (columns + 1,)
    resources: IntArray  # (entries,)
    amounts: FloatArray  # (entries,)
    limits: FloatArray  # (resources,)


class Choice(NamedTuple):
    """The state of the search."""

    columns: IntArray  # (demands,) the column of each
    loads: FloatArray  # (resources,)
    weights: FloatArray  # (resources,)
    is_user: BoolArray  # (resources, demands)
    chain: IntArray  # (LONGEST_CHAIN, 2) each demand that the current chain has moved, and its old column


@kernel
def exchange_routes(columns: Columns, choice: Choice, draws: FloatArray) -> bool:
    """Make a chain for each row of uniform `draws`, and return whether every capacity holds. It then stops at once."""
    for row in range(len(draws)):
        first_resource = _draw_overloaded(columns, choice, NONE, draws[row, 0])
        if first_resource == NONE:
            return True
        resource = first_resource
        change = 0.0
        length = 0
        while length < LONGEST_CHAIN and resource != NONE and (length == 0 or change >= -1e-9):
            only_demand = _draw_user(choice, resource, draws[row, 1]) if length == 0 else NONE
            demand, column = _best_change(columns, choice, resource, only_demand, length, draws[row, 2])
            if demand == NONE:
                break
            choice.chain[length, 0] = demand
            choice.chain[length, 1] = choice.columns[demand]
            length += 1
            change += _switch(columns, choice, demand, column)
            resource = _draw_overloaded(columns, choice, column, draws[row, 3])

        if change > 1e-9:  # a chain that changes nothing is kept, so that the search drifts
            for step in range(length - 1, -1, -1):
                _switch(columns, choice, choice.chain[step, 0], choice.chain[step, 1])
        if change >= -1e-9:
            choice.weights[first_resource] *= 1 + _WEIGHT_GROWTH
            for other in range(len(choice.weights)):
                choice.weights[other] += _WEIGHT_DECAY * (1 - choice.weights[other])
    return _draw_overloaded(columns, choice, NONE, 0.0) == NONE


@inlined
def _draw_overloaded(columns: Columns, choice: Choice, column: int, draw: float) -> int:
    """Return a random overloaded resource of a column, or for NONE of all; or NONE if there is none."""
    first = 0 if column == NONE else columns.first_entry[column]
    count = len(columns.limits) if column == NONE else columns.first_entry[column + 1] - first
    for step in range(count):  # from a random place on, and around
        place = (int(draw * count) + step) % count
        resource = place if column == NONE else int(columns.resources[first + place])
        if choice.loads[resource] > columns.limits[resource]:
            return resource
    return NONE


@inlined
def _draw_user(choice: Choice, resource: int, draw: float) -> int:
    num_users = 0
    for is_user in choice.is_user[resource]:
        num_users += is_user
    skipped = int(draw * num_users)
    for demand in range(len(choice.columns)):
        skipped -= choice.is_user[resource, demand]
        if skipped < 0:
            return demand
    return NONE


@inlined
def _best_change(
    columns: Columns, choice: Choice, resource: int, only_demand: int, length: int, draw: float
) -> tuple[int, int]:
    """Return the user of a resource, and its column without that resource, that lower the weighted overload most.

    The `length` demands of the chain stay. `only_demand` may name the user, which then gets a random column half the
    time.
    """
    best_change, best_demand, best_column = inf, NONE, NONE
    for demand in range(len(choice.columns)) if only_demand == NONE else range(only_demand, only_demand + 1):
        is_free = bool(choice.is_user[resource, demand])
        for step in range(length):
            is_free = is_free and choice.chain[step, 0] != demand
        if not is_free:
            continue
        first = columns.first_of_demand[demand]
        count = columns.first_of_demand[demand + 1] - first
        saving = _add(columns, choice, choice.columns[demand], -1.0)
        for step in range(count):
            column = first + (int(2 * draw * count) + step) % count
            change = saving + _price(columns, choice, column, resource)
            if change < best_change:
                best_change, best_demand, best_column = change, demand, column
                if only_demand != NONE and draw < 0.5:
                    break
        _add(columns, choice, choice.columns[demand], 1.0)
    return best_demand, best_column


@inlined
def _price(columns: Columns, choice: Choice, column: int, banned: int) -> float:
    """Return the weighted overload that a column would add, or `inf` if it takes the banned resource."""
    price = 0.0
    for entry in range(columns.first_entry[column], columns.first_entry[column + 1]):
        resource = columns.resources[entry]
        if resource == banned:
            return inf
        excess = choice.loads[resource] + columns.amounts[entry] - columns.limits[resource]
        price += choice.weights[resource] * max(0.0, min(excess, columns.amounts[entry]))
    return price


@inlined
def _add(columns: Columns, choice: Choice, column: int, sign: float) -> float:
    """Add a column to the loads, or with a sign of -1 take it off. Returns the change in the weighted overload."""
    change = 0.0
    for entry in range(columns.first_entry[column], columns.first_entry[column + 1]):
        resource = columns.resources[entry]
        before = max(0.0, choice.loads[resource] - columns.limits[resource])
        choice.loads[resource] += sign * columns.amounts[entry]
        change += choice.weights[resource] * (max(0.0, choice.loads[resource] - columns.limits[resource]) - before)
    return change


@inlined
def _switch(columns: Columns, choice: Choice, demand: int, new_column: int) -> float:
    """Give a demand another column, and return the change in the weighted overload."""
    old_column = choice.columns[demand]
    choice.columns[demand] = new_column
    for entry in range(columns.first_entry[old_column], columns.first_entry[old_column + 1]):
        choice.is_user[columns.resources[entry], demand] = False
    for entry in range(columns.first_entry[new_column], columns.first_entry[new_column + 1]):
        choice.is_user[columns.resources[entry], demand] = True
    return _add(columns, choice, old_column, -1.0) + _add(columns, choice, new_column, 1.0)
