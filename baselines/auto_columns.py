"""The first step of the method `auto` on instances where column generation does far better than local search.

In such an instance a route may be a walk, and the objective is a sum over the arcs and hosts that each route uses, with
no fixed cost for installing a function or activating a node. A walk may repeat nodes and arcs, and a host is a node
that runs one of the route's functions.

A licence limit (`max_sites`) caps the number of nodes, or sites, that may run a function. Where one can bind, the main
decision is the choice of sites, so a local search over sites runs, and column generation routes each choice.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from .columns.methods import column_generation, run_on_routes
from .starts import part_of, thread_count
from .supported_rules import is_modelled

# The search over sites runs in a worker process. It is named, not imported, so that only the worker loads OR-Tools.
_SITE_SEARCH = f"{__package__}.licences.site_search:search_sites"
# On one thread the two searches for sites run in turn. The first gets this share of the time, and the second the rest.
_FIRST_SEARCH_SHARE = 0.6

# The name that the user sees for the first search's lower bound (`bounds/one_site.py`). It is so called because its
# relaxation runs each demand's whole chain of functions on one site. It holds for solutions that use several sites too.
_BOUND_NAME = "one site a chain"


def suits_columns(instance: Instance) -> bool:
    """Return whether routes may be walks, and column generation supports every limit and cost of the instance."""
    return instance.rules.paths == "walk" and is_modelled(instance, "column-generation")


def solve_by_columns(instance: Instance, budget: Budget, start: Solution | None) -> Solution:
    """Return a solution that is no worse than `start`, with a lower bound whose source is in `meta["bound_by"]`."""
    if _has_licence_limit(instance):
        return _search_sites(instance, budget, start)
    solution = column_generation(instance, budget, start=start)
    return replace(solution, meta={"bound_by": "column generation", **solution.meta})


def _has_licence_limit(instance: Instance) -> bool:
    """Return whether some function has fewer licences than nodes that could host it. `hosts=None` allows all nodes."""
    return any(
        function.max_sites is not None and function.max_sites < len(function.hosts or instance.nodes)
        for function in instance.functions
    )


def _search_sites(instance: Instance, budget: Budget, start: Solution | None) -> Solution:
    """Run two searches for sites, and return the better solution.

    The first, `bounded`, proves a lower bound before it searches, and that bound is returned whichever search wins.
    The second, `located`, starts from the solution of `locate-route`, a published heuristic for choosing sites.
    """

    def search(from_locate_route: bool, share_of_time_left: float = 1.0) -> Solution:
        part = part_of(budget, share_of_time_left)
        part.threads = 1
        # `run_on_routes` calls the search in the worker with these arguments, where `start` is the solution to beat.
        # It returns the search's result, or `best` if the search reports nothing better.
        worker_arguments = (start, from_locate_route)
        return run_on_routes(_SITE_SEARCH, worker_arguments, instance, part, best=start)

    if thread_count(budget) == 1:
        bounded = search(from_locate_route=False, share_of_time_left=_FIRST_SEARCH_SHARE)
        located = search(from_locate_route=True)
    else:
        with ThreadPoolExecutor(2) as threads:  # each thread only waits for a worker process of its own
            bounded, located = threads.map(search, (False, True))
    solved = [solution for solution in (bounded, located) if solution.routes is not None]
    best = min(solved, key=lambda solution: solution.objective or 0.0, default=bounded)
    return replace(best, bound=bounded.bound, meta={"bound_by": _BOUND_NAME})
