"""`solve`, which runs any solver, heuristic or trained policy on an instance and returns a checked solution.

Each of those is a *method*: a function from an instance to a solution. Solving has two steps. `resolve` finds the
function and checks its options, and `Resolved.run` calls it and verifies the answer. A caller that has many instances
to solve takes the first step only once.

A trained policy is given by a path: its checkpoint file, or the *run folder* that its training wrote. The *checker* is
independent of every method. It validates the routes and computes their objective.
"""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from vnfgym.catalogue.proofs import with_proof_checked
from vnfgym.catalogue.sources import Named, load
from vnfgym.explaining.infeasibility import why_infeasible
from vnfgym.methods.budget import Budget, ctrl_c_ends_budget
from vnfgym.methods.options import budget_arguments, check_options, parse_option
from vnfgym.methods.registry import Method, MethodLike, load_method, name_of, registered
from vnfgym.methods.verification import InvalidSolution, verified
from vnfgym.problem import Instance, Solution, Unsupported
from vnfgym.problem.errors import InputError
from vnfgym.problem.reasons import asked_for_less, ended_early, names_rules, with_reason

# A method that fails after using this share of its time limit is reported as having run out of time. The share is below
# 1 because some methods stop a little early, to return within the limit.
_OUT_OF_TIME_SHARE = 0.85
_MOST_SECONDS_TO_NAME_RULES = 2.0  # of a proof of infeasibility. After that, the reason lists every rule in force.


def solve(
    instance: Named,
    method: MethodLike = "auto",
    *,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    allow_imports: bool = False,
    **options: Any,
) -> Solution:
    """Solve one instance with one method, and check the answer. Ctrl-C returns the best answer so far.

    Args:
        instance: An `Instance`, a catalogue name such as "cost/abilene-0", or a JSON file.
        method: A name such as "greedy", a training's run folder, a checkpoint, or a function from an instance to a
            `Solution`. A name may carry options, as in "search:iterations=100".
        time_limit: The seconds for the whole call. By default the method decides: `auto` takes up to 60.
        seed: The seed of the method's random choices.
        threads: The most threads that it may use. By default the method decides.
        allow_imports: Let a checkpoint import the Python code that it names, such as your own network. Importing runs
            that code, so allow it only for files that you trust.
        **options: The method's own options.

    Returns:
        The solution, whose objective comes from the checker. Its `status` is "optimal", "feasible", "infeasible" or
        "unknown". With the last two it has no routes, and `meta["reason"]` says why.

    Raises:
        InputError: If the instance, the method or an option is wrong.
        Unsupported: If the method cannot honour a rule of the instance.
        InvalidSolution: If the checker refutes what the method returned.
    """
    instance = load(instance)
    resolved = resolve(method, options, allow_imports)
    return resolved.run(instance, Budget(time_limit, seed, threads))


@dataclass(frozen=True)
class Resolved:
    """A method that is ready to run: its function, the name to report it under, and its checked options."""

    name: str
    function: Method
    options: Mapping[str, Any]

    def run(self, instance: Instance, budget: Budget) -> Solution:
        """Return the method's verified answer.

        The status `unknown` means no routes, and no proof that none exist. `meta["reason"]` then says why.
        """
        solution = self._call(instance, budget)
        # A user's method may solve a modified instance, and return that solution with its lower bound or its claim of
        # infeasibility. Such a claim says nothing about this instance, so it is removed. `our_methods` are the names of
        # the methods whose solutions can be trusted to name the instance that they solved.
        solution = with_proof_checked(instance, solution, our_methods=registered())
        solution = verified(instance, solution, self.name)  # runs the checker, and sets the objective and the status
        if solution.status == "unknown":
            # The method's own reason is kept if it gave one. Otherwise the first of these applies: it was asked only to
            # write its MILP to a file or to solve the LP relaxation; its budget ended; it stopped by a rule of its own.
            reason = asked_for_less(solution) or _why_budget_ended(budget) or ended_early(solution, self.options)
            solution = with_reason(solution, reason)
        elif solution.status == "infeasible" and _is_built_in(self.function):
            solution = _with_rules_named(instance, solution, budget)
        return replace(solution, instance=instance.name, method=self.name, seconds=round(budget.elapsed, 6))

    def _call(self, instance: Instance, budget: Budget) -> Solution:
        # These are whichever of `budget`, `time_limit`, `seed` and `threads` the function has parameters for.
        arguments = budget_arguments(self.function, budget)
        # Only a method that takes the budget can notice that Ctrl-C has ended it.
        ctrl_c_handling = ctrl_c_ends_budget(budget) if "budget" in arguments else nullcontext()
        try:
            with ctrl_c_handling:
                solution = self.function(instance, **arguments, **self.options)
        except Unsupported as refusal:  # its text names what the method cannot handle, as in "max_latency (demand d7)"
            raise Unsupported(f"{self.name} cannot honour {refusal}") from None
        if not isinstance(solution, Solution):
            raise InvalidSolution(f"{self.name} returned a {type(solution).__name__}, not a Solution")
        return solution


def resolve(method: MethodLike, options: Mapping[str, Any], allow_imports: bool = False) -> Resolved:
    """Find a method and check its options.

    A name or a path may be followed by options, as in `search:iterations=100`. Those in `options` override them.
    """
    if callable(method):
        name = name_of(method)
        function = method
    elif isinstance(method, str | os.PathLike):
        name = os.fspath(method)
        bare_name, inline_options = _split_off_options(name)
        options = {**inline_options, **options}
        if isinstance(method, str) and bare_name in registered():  # a `Path` is never taken for a registered name
            function = registered()[bare_name].load()  # packages register methods as Python entry points
        else:
            function = load_method(bare_name, allow_imports)  # takes it as the path of a trained policy
    else:
        raise InputError(f"method: expected a name, a path or a function, got {type(method).__name__}")
    check_options(name, function, options)
    return Resolved(name, function, options)


def _split_off_options(name: str) -> tuple[str, dict[str, Any]]:
    """Split `NAME:KEY=VALUE,...` into the name and the options. The path of an existing file is never split."""
    bare_name, _, options = name.partition(":")
    if "=" not in options or Path(name).exists():
        return name, {}
    return bare_name, dict(parse_option(option) for option in options.split(","))


def _is_built_in(function: Method) -> bool:
    return str(getattr(function, "__module__", "")).startswith("vnfgym.")


def _with_rules_named(instance: Instance, infeasible: Solution, budget: Budget) -> Solution:
    """Return a proof of infeasibility with a reason that names the rules which cannot be kept."""
    if names_rules(str(infeasible.meta.get("reason", ""))):
        return infeasible
    deadline = budget.elapsed + _MOST_SECONDS_TO_NAME_RULES
    reason = why_infeasible(instance, stop=lambda: budget.spent or budget.elapsed > deadline)
    return replace(infeasible, meta={**infeasible.meta, "reason": reason})


def _why_budget_ended(budget: Budget) -> str | None:
    """Return the reason of a method that was interrupted or ran out of time, or `None` if it stopped by itself."""
    if budget.interrupted:
        return "it was interrupted before a solution was found"
    limit = budget.time_limit or budget.default_limit  # the second is one that the method chose for itself
    if limit is not None and budget.elapsed >= _OUT_OF_TIME_SHARE * limit:
        return f"the time limit of {limit:g} s ran out before a solution was found"
    return None
