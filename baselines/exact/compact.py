"""The method `compact`: an integer program that models every rule of the problem, and serves as the exact reference.

"Compact" means that the model has polynomial size, unlike a model with a variable for each path. Its equations are in
`layered.py`. This module has the method's entry point, and the counts from which a model's size is estimated.

A rule is any limit, cost or kind of route that an instance can have. A demand must pass a chain of functions, and a leg
is the part of its route between two of its stops: the source, the nodes that run the functions, and the target.
"""

from functools import partial

from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.requirements import require_supported

from ..given_sites import Sites, first_solution, solve_on_sites
from ..starts import Start
from ..supported_rules import COMPACT_RULES
from .controls import BackEnd, Controls
from .driver import Options, run_exact
from .layered import LayeredFormulation

# About how many constraints each variable appears in. From these the model's size is estimated before it is built, so
# that a model too large for memory is refused.
_NONZEROS_PER_FLOW_VARIABLE = 4
_NONZEROS_PER_HOSTING_VARIABLE = 7


def compact(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    back_end: BackEnd | None = None,
    relaxation: bool = False,
    mps: PathLike | None = None,
    sites: Sites = None,
    hint_sites: Sites = None,
) -> Solution:
    """The exact arc-flow model of every rule. Given time it proves the optimum, or that there is no solution.

    `start` is a solution to begin from, its file, or a method to run first. `back_end` names the solver: by default
    CP-SAT, or HiGHS where running costs count. `relaxation` solves only the LP relaxation. `mps` writes the model to
    that file, unsolved. `sites` keeps the functions to these nodes, and the answer then claims nothing about the whole
    problem. `hint_sites` only starts there.
    """
    if sites is not None:
        on_sites = partial(
            compact,
            budget=budget,
            start=start,
            back_end=back_end,
            relaxation=relaxation,
            mps=mps,
            hint_sites=hint_sites,
        )
        return solve_on_sites(instance, sites, on_sites)
    require_supported(instance, COMPACT_RULES)  # refuses any rule outside this set, which has all the current ones
    nonzeros = _NONZEROS_PER_FLOW_VARIABLE * flow_variables(instance)
    nonzeros += _NONZEROS_PER_HOSTING_VARIABLE * hosting_variables(instance)
    if hint_sites is not None:
        start = first_solution(instance, budget, start, hint_sites)
    options = Options(start, back_end, relaxation, mps)
    # `run_exact` checks the options and the memory, then builds and solves the model in a worker process.
    return run_exact(instance, budget, build_layered, nonzeros, options, _default_back_end(instance))


def _default_back_end(instance: Instance) -> BackEnd:
    """A running cost times a duration has more digits than CP-SAT's integers keep, so it could not close the gap."""
    return "highs" if instance.objective.running else "cp-sat"


def build_layered(instance: Instance, _: Controls) -> LayeredFormulation:
    """Build the model of `compact`. `run_exact` also passes the solver's settings, which this model does not need."""
    return LayeredFormulation(instance)


def flow_variables(instance: Instance) -> int:
    """Return the number of flow variables: one for each arc and each leg. A chain of L functions has L + 1 legs."""
    return len(instance.arcs) * sum(len(demand.chain) + 1 for demand in instance.demands)


def hosting_variables(instance: Instance) -> int:
    """Return the number of hosting variables: one for each node and each position of each demand's chain."""
    return len(instance.nodes) * sum(len(demand.chain) for demand in instance.demands)
