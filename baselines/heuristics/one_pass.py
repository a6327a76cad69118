"""The answer of a method that decides each demand once."""

from vnfgym.engine.batch import Engine
from vnfgym.methods import Budget
from vnfgym.problem import Solution
from vnfgym.problem.reasons import no_route_left, with_reason


def solution_of_pass(engine: Engine, budget: Budget) -> Solution:
    """The engine's routes; or after a dead end `unknown`, with the demand that had no route."""
    if not engine.state.header["dropped"][0]:
        return engine.solution()
    # A pass that runs out of time drops all the remaining demands. The cause is then the limit, which `solve` names.
    reason = None if budget.spent else no_route_left(engine.solution())
    return with_reason(Solution(status="unknown", routes=None), reason)
