"""The built-in rewards of the environments, each a function of what one step changed.

Compiled code calls a reward with a record of the type `buffers.CHANGE`. Python calls the same function, uncompiled,
with a `vnfgym.envs.rewards.Change`, which explains the fields and has an array in each. So a reward must work on arrays
too, and multiplies by a flag where other code would have an `if`.

The *scale* is an estimate of the instance's objective. The *penalty* is charged for each demand that is left unserved
although the instance allows no rejection.
"""

from typing import Any

from vnfgym.engine.jit import inlined


@inlined
def dense(change: Any) -> Any:
    """Return minus the change in the objective over the scale, less any penalty."""
    return -change.objective / change.scale - change.penalty


@inlined
def sparse(change: Any) -> Any:
    """Return the sum of the episode's `dense` rewards at its last step, and 0 before."""
    total_cost = change.total / change.scale + change.total_penalty
    return 0.0 - change.done * total_cost  # a plain minus sign would give -0.0


@inlined
def acceptance(change: Any) -> Any:
    """Return 1 if the step served a demand, and otherwise 0."""
    return 1.0 * change.served


@inlined
def amortised(change: Any) -> Any:
    """Return `dense` with potential-based shaping (Ng, Harada and Russell, 1999).

    The potential is the install cost of the spare capacity that later demands could use. So a step that adds an
    instance pays only for the share that it uses. The potential ends at 0, so the episode's return is that of `dense`.
    """
    return (change.potential - change.objective) / change.scale - change.penalty


REWARDS = {"dense": dense, "sparse": sparse, "acceptance": acceptance, "amortised": amortised}


@inlined
def built_in_reward(number: int, change: Any) -> float:
    """Return the reward that has this index in `REWARDS`."""
    rewards = (dense(change), sparse(change), acceptance(change), amortised(change))  # in the order of `REWARDS`
    return float(rewards[number])
