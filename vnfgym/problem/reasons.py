"""Why a method ended with no solution, in the words of `meta["reason"]`."""

from collections.abc import Mapping
from dataclasses import replace

from vnfgym.problem.solution import Solution

ONLY_RELAXED = "only the LP relaxation was solved"


def no_route_left(partial: Solution) -> str | None:
    """Name a demand that a one-pass method had to leave unserved. `None` if its routes show none."""
    unserved = [demand for demand, route in (partial.routes or {}).items() if route is None]
    if not unserved:
        return None
    others = f" and {len(unserved) - 1:,} more" if len(unserved) > 1 else ""
    return f"no route was left for demand {unserved[0]}{others}"


def with_reason(solution: Solution, reason: str | None) -> Solution:
    """A reason that the solution has already is kept, since its method knew more."""
    if reason is None or solution.meta.get("reason"):
        return solution
    return replace(solution, meta={**solution.meta, "reason": reason})


def asked_for_less(solution: Solution) -> str | None:
    """The reason of an exact method that was never meant to return routes."""
    if "mps" in solution.meta:
        return "the model was only written out"
    if "relaxation" in solution.meta:
        return ONLY_RELAXED
    return None


def ended_early(solution: Solution, options: Mapping[str, object]) -> str:
    """The reason of a method that stopped with time left, and gave none itself."""
    for option in ("iterations", "sweeps"):
        if options.get(option) is not None:
            return f"no solution was found within the limit of {option}={options[option]}"
    model = solution.meta.get("model")
    if isinstance(model, Mapping) and model.get("exact") is False:
        return "no solution was found in its restricted model, though the instance may have one"
    return "the method ended by its own rule with no solution, though the instance may have one"
