"""The entry point of the method `locate-route`, a heuristic that first places the functions, and then routes.

It is for instances in which each function may run on only a limited number of nodes, its *sites*.

It comes from Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning". This module checks the options.
The algorithm is in `locate_route.py`, and runs in the solvers' worker process.
"""

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, checked

from ..columns.methods import DEFAULT_SECONDS, run_on_routes
from ..starts import with_default_limit
from ..supported_rules import require_modelled

_JOB = f"{__package__}.locate_route:locate_and_route"  # named, not imported, so that only the worker loads OR-Tools


def locate_route(instance: Instance, budget: Budget, *, weighted: bool = False) -> Solution:
    """NFV_Algo+ of Huin, Jaumard and Giroire: a location model chooses the sites, and column generation the routes.

    Its default time limit is 60 s, and it proves no bound. The location model puts the sites where the demands have
    the least detour. It counts each demand once or, with `weighted`, by its rate.
    """
    weighted = checked(Flag, weighted, "weighted")  # raises an error that names the option, unless it is a bool
    require_modelled(instance, "locate-route")  # refuses an instance with a constraint or cost that it cannot model
    # The worker calls the job with the instance and `weighted`. There is no earlier solution, `best`, to fall back on.
    return run_on_routes(_JOB, (weighted,), instance, with_default_limit(budget, DEFAULT_SECONDS), best=None)
