"""The lower bounds that take seconds, as jobs that the method `auto` runs in a worker process while it searches.

A job sends each result to its callback as soon as it has it. A deadline is a value of `time.time()`.

A *site* is a node that runs a given function, and a node is *active* if it runs any. The *route LP* is the relaxation
with a variable for each route. Every objective is a whole multiple of the instance's `objective_step`, so a bound may
be rounded up to one; a step of 0 means that none is known. A `Bound` is a value with its reason, which names the proof.
The value `inf` proves that there is no solution, and the reason then says why.
"""

import time
from collections.abc import Callable
from itertools import islice
from math import inf
from typing import Any, NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.duals import find_all_reach
from vnfgym.engine.facility_location import FacilityRelaxation
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.possible_hosts import possible_hosts
from vnfgym.engine.route_table import RouteTable
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance

from ..exact.linear import Values
from ..lp.lower_bound import Advice, Bound, objective_step, rounded_up, strengthened
from ..lp.placement_model import PlacementModel
from .counting import fewest_active_nodes
from .grouped_flow import grouped_flow_bound
from .needs import needs
from .route_lp.branching import BranchAndPrice
from .route_lp.generation import RouteLp
from .route_lp.named_prices import named_prices
from .site_sets import rule_out_site_sets

_PRUNING_STEPS = 0.99  # a bound less than one `objective_step` below the known objective rounds up to it
_MOST_FACILITY_STEPS = 3000  # the ascent usually ends sooner, but can go on gaining by tiny amounts
_MOST_ADVICE = 12  # the most sets of sites that one job sends as `Advice`
_ADVICE_TOLERANCE = 0.1  # a relaxation gives advice only if every node's activation is this near to 0 or 1
_LEAST_ADVISED_INSTANCES = 0.3  # a site is advised if the relaxation runs more function instances than this there


class RootPrices(NamedTuple):
    """The dual prices of the route LP before any branching."""

    named: dict[str, Any]  # as JSON values, keyed by the ids of the instance's nodes, functions and demands


BoundCallback = Callable[[Bound | Advice | RootPrices], None]


def prove_by_site_sets(
    instance: Instance, bound: float, objective: float, deadline: float, callback: BoundCallback
) -> None:
    """Rule out the sets of sites that cost from `bound` to less than `objective`. Those that remain are advice."""
    router = SingleDemandRouter(instance)
    find_all_reach(router)
    for message in rule_out_site_sets(router, bound, objective, deadline):
        callback(message)


def prove_by_facilities(instance: Instance, deadline: float, callback: BoundCallback) -> None:
    """Send the bound of the facility-location relaxation, of which the search makes only the first steps."""
    router = SingleDemandRouter(instance)
    hosts = possible_hosts(router, stop=lambda: time.time() >= deadline)
    step = objective_step(router.encoded)
    for bound in islice(FacilityRelaxation(router.encoded, hosts).bounds(), _MOST_FACILITY_STEPS):
        callback(Bound(rounded_up(bound, step), "facility location"))
        if time.time() >= deadline:
            return


def prove_by_flow(instance: Instance, objective: float, deadline: float, callback: BoundCallback) -> None:
    """Send the grouped-flow bound. The solver stops once that meets `objective`, the cost of a known solution.

    That bound comes from a relaxation with whole function instances, in which the demands from one source form one flow
    that may split.
    """
    router, placement = prepare_model(instance)
    step = objective_step(router.encoded)
    cutoff = objective - 0.5 * step  # a bound this high rounds up to the objective, or equals it if the step is 0
    value = rounded_up(grouped_flow_bound(router, placement, deadline, cutoff), step)
    callback(Bound(value, "grouped flow" if value < inf else "the limits cannot be met even if demands are split"))


def prove_by_routes(
    instance: Instance,
    start: RouteTable | None,
    objective: float,
    deadline: float,
    wants_prices: bool,
    callback: BoundCallback,
) -> None:
    """Run branch and price on the route LP, the relaxation with a variable for each route, and send each better bound.

    It also sends advice, and the root's prices if they are wanted. `start` and `objective` are the routes and the cost
    of a known solution. The job ends when the bound meets that cost.
    """
    router, placement = prepare_model(instance)
    problem = router.encoded
    step = objective_step(problem)
    worst = worst_objective(problem)  # no solution costs more
    # A branch whose bound rounds up to the objective is pruned. If prices are wanted, nothing is pruned, because the
    # root's prices are good only once it has converged.
    cutoff = inf if wants_prices else max(objective - _PRUNING_STEPS * step, 0.0)
    lp = RouteLp(router, placement)
    # A *master* is the route LP restricted to the routes found so far. The first has those of `start`.
    tree = BranchAndPrice(lp, lp.first_master(start), cutoff)

    def send_prices() -> None:
        if wants_prices and tree.root_prices is not None:
            callback(RootPrices(named_prices(instance, problem, tree.root_prices)))

    best_bound = 0.0
    branches_seen = 0
    advised: set[bytes] = set()  # the mask of active nodes of each advice so far; no two advices may share one
    for raw_bound in tree.bounds():  # one after each round of pricing, so several for each branch
        bound = strengthened(raw_bound, step, worst)  # rounded up, or `inf` if it exceeds any solution's cost
        if bound > best_bound:
            best_bound = bound
            callback(Bound(bound, "route LP" if bound < inf else "the route LP has no solution"))
        awaits_prices = wants_prices and tree.branches_solved == 0
        if time.time() >= deadline or bound == inf or (bound >= objective and not awaits_prices):
            break
        if tree.branches_solved > branches_seen:
            branches_seen = tree.branches_solved
            if branches_seen == 1:  # the root
                send_prices()
            sites = _favoured_sites(placement, tree.last_master.variables)  # their values at the branch just solved
            if sites is not None and len(advised) < _MOST_ADVICE:
                active_nodes = sites.any(axis=1).tobytes()
                if active_nodes not in advised:
                    advised.add(active_nodes)
                    callback(Advice(sites))
    if branches_seen == 0:  # the job ended at the root
        send_prices()


def prepare_model(instance: Instance) -> tuple[SingleDemandRouter, PlacementModel]:
    """Return a router, and the placement model with lower bounds on its totals of function instances and active nodes.

    The router holds `instance` as arrays, `encoded`, and finds one demand's cheapest route. The placement model has the
    integer variables that both relaxations share: how many copies of each function run where, and which nodes are
    active. `needs` gives the least number of copies, or *function instances*, that each function must have.
    """
    router = SingleDemandRouter(instance)
    find_all_reach(router)  # records in the router where each demand could run each function, which `needs` reads
    needed = needs(router)
    placement = PlacementModel(router.encoded)
    placement.require(np.array([need.instances for need in needed]), fewest_active_nodes(router, needed))
    return router, placement


def _favoured_sites(placement: PlacementModel, variables: Values) -> BoolArray | None:
    """Return the sites that a relaxed solution uses, or `None` if its choice of active nodes is far from whole."""
    # `placement.active` has the index of each node's activation variable. `placement.counts`, of shape (nodes,
    # functions), has those of the numbers of instances.
    active = variables[placement.active]
    if np.abs(active - active.round()).max() < _ADVICE_TOLERANCE:
        return variables[placement.counts] > _LEAST_ADVISED_INSTANCES
    return None
