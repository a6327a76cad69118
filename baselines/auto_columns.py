"""What `auto` does first on walks that cost only their steps, where column generation is far ahead of `search`."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from .columns.methods import column_generation, run_on_routes
from .formulations.rules import is_modelled
from .starts import part_of, thread_count

_SITE_SEARCH = f"{__package__}.licences.site_search:search_sites"


def suits_columns(instance: Instance) -> bool:
    return instance.rules.paths == "walk" and is_modelled(instance, "column-generation")


def by_columns(instance: Instance, budget: Budget, start: Solution | None) -> Solution:
    """`column-generation`; or under licence limits that matter, two searches for sites, of which one proves a bound."""
    if not any(
        function.max_sites is not None and function.max_sites < len(function.hosts or instance.nodes)
        for function in instance.functions
    ):
        found = column_generation(instance, budget, start=start)
        return replace(found, meta={"bound_by": "column generation", **found.meta})

    def search(published: bool, share: float) -> Solution:
        part = part_of(budget, share)
        part.threads = 1
        return run_on_routes(_SITE_SEARCH, (start, published), instance, part, start)

    if thread_count(budget) == 1:
        both = [search(False, 0.6), search(True, 1.0)]
    else:
        with ThreadPoolExecutor(2) as threads:
            both = list(threads.map(search, (False, True), (1.0, 1.0)))
    best = min(
        (each for each in both if each.routes is not None), key=lambda each: each.objective or 0.0, default=both[0]
    )
    return replace(best, bound=both[0].bound, meta={"bound_by": "one site a chain"})
