"""The environments' `mask` option: a user's own rule, which narrows the allowed actions.

The rule is a function of a *view*, which has read-only arrays of the state with a leading batch axis. It can only take
actions away. A masked action then has the same effect as one that the environment itself masks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vnfgym.engine.arrays import BoolArray
from vnfgym.envs.view import View
from vnfgym.problem.errors import InputError

MaskRule = Callable[[Any], ArrayLike]  # It takes the environment's view.


def require_mask_rule(rule: object) -> None:
    if rule is not None and not callable(rule):
        raise InputError(f"mask: expected a function that takes a view of the state, got {rule!r}")


def narrowed(rule: MaskRule, view: View, last_resort: int | None) -> BoolArray:
    """Return the (batch, actions) mask of the actions that both the environment and the rule allow.

    The rule may leave out the last action, which then stays as it is. Where the rule allows nothing, the action
    `last_resort` is allowed, so that the episode can go on.
    """
    allowed = view.action_mask.copy()
    batch, actions = allowed.shape
    with np.errstate(divide="ignore", invalid="ignore"):  # In the padding, a ratio divides 0 by 0.
        verdict = np.asarray(rule(view))
    if verdict.dtype.kind not in "biu" or verdict.shape not in ((batch, actions), (batch, actions - 1)):
        raise InputError(
            f"mask: expected booleans of the shape {(batch, actions)}, or {(batch, actions - 1)} without the last "
            f"action; got {verdict.dtype} of the shape {verdict.shape}"
        )
    allowed[:, : verdict.shape[1]] &= verdict != 0
    if last_resort is not None:
        allowed[:, last_resort] |= ~allowed.any(axis=1)
    return allowed
