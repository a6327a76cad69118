"""The actions of Search-v0: how they are numbered, and how they read in words.

The agent changes the *sites* of a solution. A site is a function on a node, and routes may use only the open ones.
After each change a *repair* reroutes the demands. Instances of all sizes are padded to N nodes and F functions, and the
actions are, in this order:

- three blocks of shape (N, F + 1), to close, open and lift. Column 0 is the whole node, and column f + 1 is function f.
  Lifting picks a site up, and the open action that follows moves it to its new node;
- N actions that each route again the demands that pass a node or its neighbours;
- polish (run a long repair), undo (take back the last move), and restore (return to the best solution so far).
"""

from math import prod
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE
from vnfgym.envs.sizes import Sizes
from vnfgym.problem import Instance

_SITE_KINDS = ("close", "open", "lift")
_GLOBAL_KINDS = ("polish", "undo", "restore")

# The last three actions are to polish, undo and restore. These are indices from the end.
POLISH = -3
UNDO = -2


class Action(NamedTuple):
    """An action, decoded from its number."""

    kind: str  # "reroute", or one of the kinds above
    node: int = NONE  # an index; NONE for polish, undo and restore
    function: int = NONE  # an index; NONE means all the functions of the node


def site_actions_shape(sizes: Sizes) -> tuple[int, int, int]:
    """Return the shape of the three blocks with which the actions begin."""
    return len(_SITE_KINDS), sizes.nodes, sizes.functions + 1


def action_count(sizes: Sizes) -> int:
    return prod(site_actions_shape(sizes)) + sizes.nodes + len(_GLOBAL_KINDS)


def decode_action(number: int, sizes: Sizes) -> Action:
    """Return the action that has this number."""
    shape = site_actions_shape(sizes)
    first_reroute = prod(shape)
    first_global = first_reroute + sizes.nodes
    if number >= first_global:
        return Action(_GLOBAL_KINDS[number - first_global])
    if number >= first_reroute:
        return Action("reroute", number - first_reroute)
    block, node, column = map(int, np.unravel_index(number, shape))
    return Action(_SITE_KINDS[block], node, NONE if column == 0 else column - 1)


def describe_action(action: Action, instance: Instance) -> str:
    """Return an action in words, or "unused" if its node or its function is padding."""
    if action.kind == "restore":
        return "restore the best"
    if action.kind in _GLOBAL_KINDS:
        return action.kind
    if action.node >= len(instance.nodes) or action.function >= len(instance.functions):
        return "unused"
    node_id = instance.nodes[action.node].id
    if action.kind == "reroute":
        return f"reroute around {node_id}"  # meaning in its neighbourhood, not avoiding it
    if action.function == NONE:
        return f"{action.kind} {node_id}"
    return f"{action.kind} {instance.functions[action.function].id} on {node_id}"
