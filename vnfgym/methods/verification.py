"""Checking the answer of a solving method, so that a reported objective or status never rests on the method's word.

The independent checker (`vnfgym.problem.check`) validates the routes and computes their objective. A lower bound cannot
be checked in general, but one above the method's own objective is refused.

A solution with routes ends up `optimal` or `feasible`. One without is `infeasible` if the method says that none exist,
which cannot be checked either, and otherwise `unknown`.
"""

from dataclasses import replace

from vnfgym.catalogue.proofs import with_bound_rounded
from vnfgym.problem import Instance, Report, Solution, check
from vnfgym.problem.reasons import with_reason
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE


class InvalidSolution(Exception):
    """A method returned routes or claims that the checker refutes."""


def verified(instance: Instance, solution: Solution, method_name: str) -> Solution:
    """Return the solution with the checker's objective, and with the status `optimal` only if that meets its bound.

    Raise `InvalidSolution` if its routes are invalid or its bound is above its objective.
    """
    if solution.routes is None:
        status = solution.status if solution.status == "infeasible" else "unknown"
        return replace(solution, status=status, objective=None)

    report = check(instance, solution)
    if _is_incomplete_episode(solution, report):
        without_routes = replace(solution, status="unknown", objective=None, routes=None)
        return with_reason(without_routes, str(report.violations[0]))  # notes the first fault in `meta["reason"]`
    if report.objective is None:  # the checker gives an objective only for valid routes
        first, *others = report.violations
        more = f" (and {len(others)} more)" if others else ""
        raise InvalidSolution(f"{method_name} returned an invalid solution of {instance.name}: {first}{more}")

    objective = report.objective
    bound = solution.bound
    # The tolerance is relative. No cost or weight can be negative, so neither can the objective.
    if bound is not None and bound > objective * (1 + OPTIMALITY_TOLERANCE):
        raise InvalidSolution(
            f"{method_name} claims the bound {bound} on {instance.name}, above its own objective {objective}"
        )
    if bound is not None and bound >= objective * (1 - OPTIMALITY_TOLERANCE):
        optimal = replace(solution, status="optimal", objective=objective)
        # Bound and objective differ only by rounding, so the bound is set to the objective. A solution may keep a copy
        # of its bound in `meta["proof"]`, and this call updates that too.
        return with_bound_rounded(optimal, bound=objective)
    return replace(solution, status="feasible", objective=objective)


def _is_incomplete_episode(solution: Solution, report: Report) -> bool:
    """Return whether a solution claims no status, and its only fault is that it leaves demands unserved.

    A reinforcement-learning agent that got stuck in an episode returns such a solution. It has failed, but has claimed
    nothing false, so its answer counts as `unknown` and not as an error.
    """
    if solution.status is not None or report.valid:
        return False
    return all(violation.rule == "unserved" for violation in report.violations)
