"""A bound, or a proof of infeasibility, holds only for the instance that it was proven on.

A solution of a restricted copy is often valid for the whole instance too, but the copy's bound is not. So
`meta["proof"]` records a solution's claim with the fingerprint of its instance, which ignores the name.
"""

from collections.abc import Collection
from dataclasses import replace

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.problem import Instance, Solution

_ABOUT_THE_PROOF = ("proof", "bound_by")


def with_proof_checked(instance: Instance, solution: Solution, our_methods: Collection[str]) -> Solution:
    """The solution with its claim tied to this instance, or without a claim that was proven on another.

    A claim that is not the recorded one was made by the method itself, about the instance that it was given.
    """
    claim, recorded = _claim(solution), solution.meta.get("proof")
    if claim is None:
        return solution
    proof = {"instance": fingerprint(instance), "claim": claim}
    if recorded is None:
        # Records, older files and solutions whose `meta` was replaced have only the instance's name to go by.
        is_ours = (solution.method or "").partition(":")[0] in our_methods
        is_foreign = is_ours and solution.instance not in (None, instance.name)
    elif isinstance(recorded, dict) and recorded.keys() == proof.keys():
        is_foreign = recorded["claim"] == claim and recorded["instance"] != proof["instance"]
    else:  # the method keeps a note of its own under that name
        return solution
    if is_foreign:
        return _without_claim(solution)
    return replace(solution, meta={**solution.meta, "proof": proof})


def with_bound_rounded(solution: Solution, bound: float) -> Solution:
    """Move a checked bound within its tolerance. The record follows, so that it stays the solution's claim."""
    recorded, meta = solution.meta.get("proof"), dict(solution.meta)
    if isinstance(recorded, dict) and recorded.get("claim") == solution.bound:
        meta["proof"] = {**recorded, "claim": bound}
    return replace(solution, bound=bound, meta=meta)


def _claim(solution: Solution) -> float | str | None:
    """A bound of 0 holds for every instance, so it is no claim."""
    return "infeasible" if solution.status == "infeasible" else solution.bound or None


def _without_claim(solution: Solution) -> Solution:
    meta = {name: note for name, note in solution.meta.items() if name not in _ABOUT_THE_PROOF}
    if solution.status == "infeasible":
        meta["reason"] = "infeasibility was proven on another instance, such as a restricted copy of this one"
        return replace(solution, status="unknown", bound=None, meta=meta)
    status = "feasible" if solution.status == "optimal" else solution.status
    return replace(solution, status=status, bound=None, meta=meta)
