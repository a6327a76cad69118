"""Keeps a lower bound, or a proof of infeasibility, from being applied to another instance than its own.

A method may solve a restricted copy of its instance with a second method, and return that solution. The routes are then
often valid for the whole instance, but the bound is not. To catch this, every solution that makes a claim (a bound, or
infeasibility) gets `meta["proof"]`, which holds the claim and the fingerprint of its instance. A fingerprint is a hash
of the instance's content, without its name.
"""

from collections.abc import Collection
from dataclasses import replace

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.problem import Instance, Solution

# The entries of `meta` that are dropped along with a claim. `bound_by` says what proved the bound.
_PROOF_KEYS = ("proof", "bound_by")


def with_proof_checked(instance: Instance, solution: Solution, our_methods: Collection[str]) -> Solution:
    """Return the solution with its claim tied to `instance`, or without the claim if it was proven on another instance.

    This is called on what every method returns. So if an outer method passes on the solution of an inner one, that
    solution already has a proof. If its claim is still the one in the proof, but the fingerprint is not that of
    `instance`, the claim is dropped. If its claim has changed, the outer method is taken to have proven the new one on
    `instance`. `our_methods` has the names of vnfgym's built-in methods.
    """
    claim = _claim(solution)
    if claim is None:
        return solution
    proof = {"instance": fingerprint(instance), "claim": claim}
    earlier_proof = solution.meta.get("proof")
    if earlier_proof is None:
        # Either the claim is new, or its proof was lost, as when a method replaces `meta`. There is no fingerprint to
        # compare, so the names in `solution.method` and `solution.instance` decide: the claim is dropped only if they
        # are those of a built-in method and of another instance.
        method_name = (solution.method or "").partition(":")[0]  # A method is written as `name:option=value`.
        is_from_other_instance = method_name in our_methods and solution.instance not in (None, instance.name)
    elif isinstance(earlier_proof, dict) and earlier_proof.keys() == proof.keys():
        is_from_other_instance = earlier_proof["claim"] == claim and earlier_proof["instance"] != proof["instance"]
    else:  # The method uses the key "proof" for something of its own.
        return solution
    if is_from_other_instance:
        return _without_claim(solution)
    return replace(solution, meta={**solution.meta, "proof": proof})


def with_bound_rounded(solution: Solution, bound: float) -> Solution:
    """Return the solution with a `bound` that differs from its own only by rounding, and a proof that still matches.

    If the proof kept the old value, `with_proof_checked` would take the rounded bound for a new claim.
    """
    meta = dict(solution.meta)
    proof = meta.get("proof")
    if isinstance(proof, dict) and proof.get("claim") == solution.bound:
        meta["proof"] = {**proof, "claim": bound}
    return replace(solution, bound=bound, meta=meta)


def _claim(solution: Solution) -> float | str | None:
    """Return "infeasible", the solution's bound, or `None`. A bound of 0 always holds, so it is no claim."""
    if solution.status == "infeasible":
        return "infeasible"
    return solution.bound or None


def _without_claim(solution: Solution) -> Solution:
    """Return the solution without its bound, and with a status that claims neither optimality nor infeasibility."""
    meta = {key: value for key, value in solution.meta.items() if key not in _PROOF_KEYS}
    if solution.status == "infeasible":
        meta["reason"] = "infeasibility was proven on another instance, such as a restricted copy of this one"
        return replace(solution, status="unknown", bound=None, meta=meta)
    status = "feasible" if solution.status == "optimal" else solution.status
    return replace(solution, status=status, bound=None, meta=meta)
