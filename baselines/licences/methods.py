"""`locate-route` as a method."""

from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, checked

from ..columns.methods import DEFAULT_SECONDS, run_on_routes
from ..starts import with_default_limit
from ..supported_rules import require_modelled


def locate_route(instance: Instance, budget: Budget, *, weighted: bool = False) -> Solution:
    """NFV_Algo+ of Huin, Jaumard and Giroire: a location model chooses the sites, and column generation the routes.

    It takes up to 60 s, and proves nothing. `weighted` counts each demand by its rate in the location model.
    """
    weighted = checked(Flag, weighted, "weighted")
    require_modelled(instance, "locate-route")
    return run_on_routes(
        f"{__package__}.locate_route:locate_and_route",
        (weighted,),
        instance,
        with_default_limit(budget, DEFAULT_SECONDS),
        None,
    )
