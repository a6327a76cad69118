"""Reading the answer of a heuristic that makes one pass over the demands, and decides each of them once.

The `Engine` holds the decisions of the pass. A pass can reach a *dead end*: a demand for which no route is left, on an
instance that allows no rejection. The engine then counts that demand as *dropped*, and there is no valid solution.
"""

from vnfgym.engine.batch import Engine
from vnfgym.methods import Budget
from vnfgym.problem import Solution
from vnfgym.problem.reasons import no_route_left, with_reason


def solution_of_pass(engine: Engine, budget: Budget) -> Solution:
    """Return the engine's routes or, after a dead end, the status `unknown` with a reason that names the demand."""
    # An engine holds a batch of instances, and `header` has the counters of each. Here the only instance has index 0.
    num_dropped = engine.state.header["dropped"][0]
    if num_dropped == 0:
        return engine.solution()
    # A pass that runs out of time drops the remaining demands too, and then no demand is to blame. The reason is left
    # empty, so that `vnfgym.methods.solve` fills in the time limit or the interruption.
    reason = None if budget.spent else no_route_left(engine.solution())
    return with_reason(Solution(status="unknown", routes=None), reason)
