"""The built-in rewards of the environments, each a function of what one step changed.

Compiled code calls a reward with a record of what changed in one environment (`buffers.CHANGE`). Python calls the same
function, uncompiled, with a `vnfgym.envs.rewards.Change`, whose fields are arrays over the batch. So a reward must work
on arrays too, and multiplies by a flag where other code would have an `if`.

The fields that are used here:

- `objective` is the step's change in the objective, which is a cost, and `total` is the objective so far.
- `scale` is an estimate of the problem's objective. Dividing by it makes rewards comparable between problems.
- `penalty` is charged if the step left a demand unserved, unless the objective charged for rejecting it. It is in
  units of reward already. `total_penalty` is its sum so far.
- `potential` is the step's change in the value of spare capacity, which the reward `amortised` uses for shaping.
- `served` says that the step served a demand, and `done` that it ended the episode.
"""

from typing import Any

from vnfgym.engine.jit import inlined


@inlined
def dense(change: Any) -> Any:
    """Return minus the change in the objective, divided by the scale, and less any penalty."""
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

    The potential is the install cost of the spare capacity that later demands could use. So a step that adds a function
    instance pays only for the share that it uses. The potential is 0 at the start and once every demand is decided, so
    the return of a whole episode is that of `dense`.
    """
    return (change.potential - change.objective) / change.scale - change.penalty


REWARDS = {"dense": dense, "sparse": sparse, "acceptance": acceptance, "amortised": amortised}


@inlined
def built_in_reward(number: int, change: Any) -> float:
    """Return the reward that has this index in `REWARDS`.

    Compiled code cannot look a function up in the dictionary, so it computes all four, which are cheap.
    """
    rewards = (dense(change), sparse(change), acceptance(change), amortised(change))  # in the order of `REWARDS`
    return float(rewards[number])
