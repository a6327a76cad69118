"""What the three environments share in a step. In each, the last action is to reject the demand."""

from math import log1p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import DROPPED, NONE, REJECTED, WAITING, Problem, Record, Records, State, record
from vnfgym.engine.draft import finished, give_up
from vnfgym.engine.jit import inlined, routine, spliced

TURN = record(
    masked=bool,  # whether the last action was
    outcome=int,  # what the last action made of its demand; WAITING if it is still under way
    position=int,  # in Place-v0, the one to place next
)
CANDIDATE = record(
    cost=float,
    install=float,
    activation=float,
    amortised=float,
    latency=float,
    hops=int,
    sites=int,
    new_sites=int,
    instances=float,
    reserved=float,
    saving=float,
    toll=float,
    arc_load=float,
    node_load=float,
)


class Choices(NamedTuple):
    """What is on offer. Outside Route-v0 there are no candidates."""

    head: Record
    mask: NDArray[np.int8]  # (actions,)
    candidates: Records  # (candidates,)
    routes: Records  # (candidates, steps)


class Layout(NamedTuple):
    nodes: int  # the padded number, and so the first action that is not a node
    lookahead: bool


@spliced
def choices_at(batch: Choices, slot: int) -> Choices:
    return Choices(batch.head[slot], batch.mask[slot], batch.candidates[slot], batch.routes[slot])


@routine
def begin_turn(problem: Problem, state: State, choices: Choices, action: int) -> bool:
    """Deal with a masked action or a rejection. Returns whether the action is one for the environment to take."""
    choices.head.masked = action != NONE and not choices.mask[action]
    choices.head.outcome = WAITING
    if action == NONE or finished(problem, state):
        return False
    if not choices.head.masked and action < len(choices.mask) - 1:
        return True
    choices.head.outcome = REJECTED if problem.head.may_reject and not choices.head.masked else DROPPED
    give_up(problem, state, choices.head.outcome)
    return False


@inlined
def mask_all(choices: Choices) -> None:
    for action in range(len(choices.mask)):
        choices.mask[action] = 0


@inlined
def any_allowed(choices: Choices) -> bool:
    allowed = 0
    for flag in choices.mask:
        allowed |= flag
    return allowed != 0


@inlined
def offer_rejection(problem: Problem, choices: Choices) -> None:
    choices.mask[-1] = problem.head.may_reject or not any_allowed(choices)


@inlined
def squash(ratio: float) -> float:
    """[0, inf] to [0, 1]. Anything else, such as 0 / 0, gives 0."""
    return 1 - 1 / (1 + ratio) if ratio > 0 else 0.0


@inlined
def compress(ratio: float) -> float:
    return min(1.0, log1p(ratio) / log1p(1000.0)) if ratio > 0 else 0.0


@inlined
def clip(share: float) -> float:
    return min(1.0, share) if share > 0 else 0.0
