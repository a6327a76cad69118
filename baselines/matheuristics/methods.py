"""The entry points of the five matheuristics: `afr-l`, `afr-la`, `dfr-l`, `dfr-la` and `afr-dfr`.

They come from Addis, Carello and Gao, "ILP based heuristics for a Virtual Network Function placement and routing
problem", and minimise the number of sites, the nodes on which the chain's functions are open. A name has two parts:

    afr, dfr  how the first solution is found: all-open feasible routing, or dichotomic placement feasible routing
    l, la     what local branching then limits: changes of the sites' locations, or of locations and assignments

All-open routing opens every site and starts with no demand served. Each solve then serves as many as it can with a
limited number of changes, until all are served. Dichotomic placement starts from a lower bound on the number of sites,
and moves that number halfway to the most possible before each try, until all demands fit. Local branching solves the
integer program again and again, each time near the current solution. The options are:

    site_changes        the most sites that one solve may open or close; by default a tenth of the nodes
    assignment_changes  the most assignments that one solve may change; by default half the number of demands. An
                        assignment is a binary variable for a demand and a site, so moving a demand changes two
    call_share          the time limit of one solve, as a share of its variant's time; by default 0.5
    start               a first solution, in place of that of afr or dfr: a `Solution`, its file, or a method to run
    back_end            the solver: "cp-sat", the default, "scip" or "highs"

A variant is a pair such as ("afr", "l"). `afr-dfr` runs two, which share the time limit, by default 600 seconds.

This module checks the options: a `Size` is a whole number of at least 1, and a `Positive` a number above 0. The
algorithms are in `algorithms.py`. `run_job` runs them in a child process, the worker, and returns their best solution.
"""

from vnfgym.methods import Budget, Method
from vnfgym.problem import InputError, Instance, Solution
from vnfgym.problem.fields import Positive, Size, checked

from ..exact.controls import BackEnd
from ..exact.driver import controls_of, run_job
from ..exact.memory import require_memory
from ..formulations.collapse import collapsed
from ..formulations.methods import consolidation_nonzeros
from ..starts import Start, start_solution, with_default_limit
from ..supported_rules import require_modelled
from .params import MatheuristicParams, Variant

_JOB = f"{__package__}.algorithms:run"  # named, not imported, so that only the worker loads OR-Tools
_DEFAULT_SECONDS = 600.0  # the paper's time limit for its smallest networks


def _matheuristic(description: str, *variants: Variant) -> Method:
    """Return the method that runs these variants. `vnfgym list methods` shows the description."""

    def method(
        instance: Instance,
        budget: Budget,
        *,
        site_changes: int | None = None,
        assignment_changes: int | None = None,
        call_share: float = 0.5,
        start: Start = None,
        back_end: BackEnd | None = None,
    ) -> Solution:
        params = MatheuristicParams(
            variants,
            checked(Size | None, site_changes, "site_changes"),
            checked(Size | None, assignment_changes, "assignment_changes"),
            checked(Positive, call_share, "call_share"),
        )
        if params.call_share > 1:
            raise InputError(f"call_share: expected a number of at most 1, got {call_share}")
        budget = with_default_limit(budget, _DEFAULT_SECONDS)
        controls = controls_of(budget, back_end, default="cp-sat")  # the solver's settings
        # The algorithms solve the integer program of the method `split-path`, in which `collapsed` lets one function
        # stand for each demand's whole chain. These lines refuse an instance that the program cannot model, whose
        # chains or functions differ too much to be collapsed, or whose program would not fit in memory.
        require_modelled(instance, "split-path")
        require_memory(consolidation_nonzeros(collapsed(instance)), controls)
        if not instance.demands:
            return Solution(status="feasible", routes={})
        first = start_solution(instance, budget, start)
        # The worker improves on `first`. This process keeps it too, as the answer if the worker reports nothing better.
        return run_job(_JOB, (params, first), instance, budget, best=first, controls=controls)

    method.__doc__ = f"A matheuristic of Addis, Carello and Gao: {description}."
    return method


afr_l = _matheuristic("all sites open, then local branching on sites", ("afr", "l"))
afr_la = _matheuristic("all sites open, then local branching on sites and assignments", ("afr", "la"))
dfr_l = _matheuristic("a dichotomy on the number of sites, then local branching on sites", ("dfr", "l"))
dfr_la = _matheuristic("a dichotomy, then local branching on sites and assignments", ("dfr", "la"))
afr_dfr = _matheuristic("afr-la, then dfr-la, with half the time each", ("afr", "la"), ("dfr", "la"))
