"""The entry point of the method `search`, a local search over the nodes that run functions and the routes between them.

The package's docstring describes the algorithm.
"""

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import refuse_online
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Size, checked
from vnfgym.problem.requirements import require_supported

from ..starts import Start, start_solution, thread_count, with_default_limit
from ..supported_rules import SEARCH_RULES
from .threads import Searchers

_DEFAULT_SECONDS = 10.0


def search(
    instance: Instance,
    budget: Budget,
    *,
    iterations: int | None = None,
    start: Start = None,
    guide: Guide | None = None,
) -> Solution:
    """The anytime heuristic for any offline instance. It stops early if it meets the counting bound.

    The counting bound is a quick lower bound from the number of function instances that the demands need.

    The search runs for 10 s unless it is given a time limit or `iterations`, the number of repairs that each thread
    makes. With `iterations` it repeats exactly, and uses one thread unless told otherwise. `start` is a solution to
    begin from, its file, or a method to run first. `guide` is a trained agent that biases the choice of moves, as in
    the method `policy-search`.
    """
    iterations = checked(Size | None, iterations, "iterations")
    refuse_online(instance)
    require_supported(instance, SEARCH_RULES)
    if iterations is None:
        budget = with_default_limit(budget, _DEFAULT_SECONDS)
        threads = thread_count(budget)
    else:
        threads = budget.threads or 1
    searchers = Searchers(instance, budget, threads, iterations, guide)
    searchers.offer(start_solution(instance, budget, start))
    with searchers:
        searchers.wait()
    return searchers.answer()
