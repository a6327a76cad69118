"""The options `sites` and `hint_sites`, through which a user's prediction of the sites reaches a method.

A *site* is a function on a node. Either option is a list of nodes, on which every function may run, or a dict with such
a list for each of some functions. A function that the dict leaves out may run anywhere.

- `sites` restricts the problem, so whatever the method then proves says nothing about the whole one.
- `hint_sites` only gives the method a first solution, so its proofs hold as ever.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from vnfgym.engine.local_search.completion import MOST_ROUNDS, Completion, SiteNeeds
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import solution_of
from vnfgym.methods import Budget, resolve
from vnfgym.problem import InputError, Instance, Solution, Unsupported
from vnfgym.problem.errors import unknown
from vnfgym.problem.fields import Id, checked

from .starts import Start, part_of, start_solution

Sites = Collection[str] | Mapping[str, Collection[str]] | None

_HINT_SHARE = 0.5  # of the remaining time, at most, to route over the hinted sites
# The repair gets this many reroutings for each second of its share, which leaves it room to end on a slow machine.
_REROUTINGS_PER_SECOND = 8_000
_LEAST_ROUNDS = 4
_CLAIMS_IN_META = ("bound_by", "proof", "prices")


def solve_on_sites(instance: Instance, sites: Sites, solve: Callable[[Instance], Solution]) -> Solution:
    """Solve the instance with its functions on these sites only, and return the answer without any claim.

    What was proven of the restricted problem goes to `meta["on_sites"]`.
    """
    found = solve(_restricted(instance, sites, "sites"))
    meta = {key: value for key, value in found.meta.items() if key not in _CLAIMS_IN_META}
    meta["on_sites"] = {"infeasible": found.status == "infeasible", "bound": found.bound}
    if "model" in meta:
        meta["model"] = {**meta["model"], "exact": False}
    if found.status == "infeasible":
        detail = f": {meta['reason']}" if "reason" in meta else ""
        meta["reason"] = f"no solution uses only the given sites{detail}"
    status: Literal["unknown", "feasible"] = "unknown" if found.routes is None else "feasible"
    return Solution(status=status, objective=found.objective, meta=meta, routes=found.routes)


def first_solution(instance: Instance, budget: Budget, start: Start, hint_sites: Sites) -> Solution | None:
    """Return the better of the solutions that the options `start` and `hint_sites` give, with its objective."""
    hinted = None if hint_sites is None else _restricted(instance, hint_sites, "hint_sites")
    solutions = [start_solution(instance, budget, start)]
    if hinted is not None:
        solutions.append(start_solution(instance, budget, _route_over(instance, hinted, part_of(budget, _HINT_SHARE))))
    return min(filter(None, solutions), key=lambda solution: solution.objective or 0.0, default=None)


def _route_over(instance: Instance, hinted: Instance, budget: Budget) -> Solution | None:
    """Return valid routes over the hosts of `hinted`, and over more sites if those do not suffice."""
    rng = np.random.default_rng(budget.seed)
    try:
        search = LocalSearch(instance, rng)
    except Unsupported:  # Demands arrive over time, so one pass must do.
        return resolve("greedy", {}).run(hinted, budget)
    needs = SiteNeeds(search)
    search.compile()
    is_hinted = np.array([[each.may_run_on(node.id) for each in hinted.functions] for node in instance.nodes], bool)
    affordable_rounds = _REROUTINGS_PER_SECOND * budget.remaining / max(1, len(instance.demands))
    rounds = int(np.clip(affordable_rounds, _LEAST_ROUNDS, MOST_ROUNDS))
    is_valid = Completion(search, needs, rng, stop=lambda: budget.spent).run(is_hinted, rounds)
    return solution_of(search.router, search.solution.best) if is_valid else None


def _restricted(instance: Instance, sites: Sites, option: str) -> Instance:
    """Return the instance with each function's hosts narrowed to its sites."""
    function_ids = [function.id for function in instance.functions]
    if isinstance(sites, Mapping):
        for name in sites:
            if name not in function_ids:
                raise InputError(f"{option}: {unknown('function', name, function_ids)}")
        nodes = {name: _node_ids(instance, listed, f"{option}.{name}") for name, listed in sites.items()}
    else:
        nodes = dict.fromkeys(function_ids, _node_ids(instance, sites, option))
    functions = []
    for function in instance.functions:
        if function.id in nodes:
            function = replace(function, hosts=tuple(filter(function.may_run_on, nodes[function.id])))
        functions.append(function)
    return replace(instance, functions=functions)


def _node_ids(instance: Instance, given: object, place: str) -> list[str]:
    """Return the nodes of a collection, in the instance's order. Text is one id, or ids with commas between them."""
    known = [node.id for node in instance.nodes]
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, str):
        given = [given] if given in known else [name.strip() for name in given.split(",")]
    elif not isinstance(given, Collection):
        given = [given]
    names = [checked(Id, name, f"{place}[{index}]") for index, name in enumerate(given)]
    for index, name in enumerate(names):
        if name not in known:
            raise InputError(f"{place}[{index}]: {unknown('node', name, known)}")
    return [name for name in known if name in names]
