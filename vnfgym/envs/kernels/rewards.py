"""The built-in rewards. Each reads a record in a kernel and, uncompiled, a `Change` in Python."""

from typing import Any

from vnfgym.engine.jit import inlined


@inlined
def dense(change: Any) -> Any:
    """Minus the change in the objective over the scale, less any penalty."""
    return -change.objective / change.scale - change.penalty


@inlined
def sparse(change: Any) -> Any:
    """The return of `dense`, all paid at the last step."""
    return 0.0 - change.done * (change.total / change.scale + change.total_penalty)


@inlined
def acceptance(change: Any) -> Any:
    """1 for each demand served."""
    return 1.0 * change.served


@inlined
def amortised(change: Any) -> Any:
    """`dense` with spare capacity credited until it is used. The credit ends at 0, so the return is the same."""
    return (change.potential - change.objective) / change.scale - change.penalty


REWARDS = {"dense": dense, "sparse": sparse, "acceptance": acceptance, "amortised": amortised}


@inlined
def pay(number: int, change: Any) -> float:
    """The reward that has this place in `REWARDS`."""
    return float((dense(change), sparse(change), acceptance(change), amortised(change))[number])
