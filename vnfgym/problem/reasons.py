"""The messages that say why a solving method returned no routes.

A `Solution` without routes keeps such a message in `meta["reason"]`, and the command line and result tables show it.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

from vnfgym.problem.solution import Solution

ONLY_RELAXED = "only the LP relaxation was solved"  # named so that reports can tell this reason from a failure


def no_route_left(partial: Solution) -> str | None:
    """Return the reason of a method that routes demands one by one and got stuck, naming the first unserved demand.

    Return `None` if the partial solution has no unserved demand.
    """
    unserved = [demand for demand, route in (partial.routes or {}).items() if route is None]
    if not unserved:
        return None
    others = f" and {len(unserved) - 1:,} more" if len(unserved) > 1 else ""
    return f"no route was left for demand {unserved[0]}{others}"


def why_incomplete(partial: Solution) -> str:
    """Return the reason of an episode that has ended without a valid solution."""
    # Search-v0 and Site-v0 route all the demands at once, and fail if they never get within the capacities.
    return no_route_left(partial) or "no routing within the episode's limit of steps and rounds was valid"


def naming_rules(reason: str, *rules: str) -> str:
    """Return a reason for infeasibility that ends with the checker's names of the rules that cannot be kept."""
    return f"{reason} ({'rule' if len(rules) == 1 else 'rules'}: {', '.join(rules)})"


def names_rules(reason: str) -> bool:
    """Return whether a reason is one of `naming_rules`."""
    return re.search(r"\(rules?: [\w, ]+\)$", reason) is not None


def with_reason(solution: Solution, reason: str | None) -> Solution:
    """Return the solution with this reason. A reason that it already has is kept, since its method knew more."""
    if reason is None or solution.meta.get("reason"):
        return solution
    return replace(solution, meta={**solution.meta, "reason": reason})


def asked_for_less(solution: Solution) -> str | None:
    """Return the reason of an exact method that was asked only for an MPS file or for its LP relaxation.

    Return `None` if the method was asked for routes.
    """
    # Such a method records what it was asked for under one of these keys.
    if "mps" in solution.meta:
        return "the model was only written out"
    if "relaxation" in solution.meta:
        return ONLY_RELAXED
    return None


def ended_early(solution: Solution, options: Mapping[str, object]) -> str:
    """Return a reason for a method that stopped before its time limit with no routes, and did not say why."""
    for option in ("iterations", "sweeps"):  # the options that limit a method's work by a count
        if options.get(option) is not None:
            return f"no solution was found within the limit of {option}={options[option]}"
    # A method that solves an optimisation model describes it in `meta["model"]`. A model that is not `exact` leaves out
    # some routes, so its having no solution proves nothing.
    model = solution.meta.get("model")
    if isinstance(model, Mapping) and model.get("exact") is False:
        return "no solution was found in its restricted model, though the instance may have one"
    return "the method ended by its own rule with no solution, though the instance may have one"
