"""The entry point of the method `search`, a local search over the nodes that run functions and the routes between them.

A *move* changes which nodes may run which network functions, and a *repair* then reroutes the demands to suit. Several
threads search at once, and share their best solution. The package's docstring describes the algorithm in full.
"""

from functools import partial

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import refuse_online
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Size, checked
from vnfgym.problem.requirements import require_supported

from ..given_sites import Sites, first_solution, solve_on_sites
from ..starts import Start, thread_count, with_default_limit
from ..supported_rules import SEARCH_RULES
from .threads import Searchers

_DEFAULT_SECONDS = 10.0  # the time limit, if there is neither one in the budget nor a number of iterations


def search(
    instance: Instance,
    budget: Budget,
    *,
    iterations: int | None = None,
    start: Start = None,
    guide: Guide | None = None,
    sites: Sites = None,
    hint_sites: Sites = None,
) -> Solution:
    """The anytime heuristic for any offline instance. It stops early if it meets the counting bound.

    An instance is offline if all its demands are known from the start. The counting bound is a quick lower bound from
    the number of function instances that the demands need.

    The search runs for 10 s unless it is given a time limit or `iterations`, the number of repairs that each thread
    makes. With `iterations` there is one thread unless told otherwise, and the seed and the number of threads fix the
    result, unless a time limit ends the search first. `start` is a solution to begin from, its file, or a method to
    run first. `guide` is a trained agent that biases the choice of moves, or its prediction of the sites.
    `sites` keeps the functions to these nodes, and the answer then claims nothing about the whole problem. `hint_sites`
    only starts there.
    """
    if sites is not None:
        on_sites = partial(
            search, budget=budget, iterations=iterations, start=start, guide=guide, hint_sites=hint_sites
        )
        return solve_on_sites(instance, sites, on_sites)
    iterations = checked(Size | None, iterations, "iterations")  # a `Size` is a whole number of at least 1
    refuse_online(instance)  # raises an error if demands arrive over time
    require_supported(instance, SEARCH_RULES)  # likewise for any kind of constraint that is not in this set
    if iterations is None:
        budget = with_default_limit(budget, _DEFAULT_SECONDS)
        threads = thread_count(budget)  # as the user asked, or by default one per core up to a limit
    else:
        threads = budget.threads or 1
    searchers = Searchers(instance, budget, threads, iterations, guide)
    searchers.offer(first_solution(instance, budget, start, hint_sites))  # the threads begin from it, if there is one
    with searchers:  # the threads run during this block
        searchers.wait()
    return searchers.answer()  # the best routes, with the best lower bound
