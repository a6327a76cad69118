"""The counting bound: a quick lower bound on the objective, which needs no solver.

It adds up three costs that every solution must pay:

1. installing the instances (running copies) that each function needs, by `needs.py`, on the cheapest nodes;
2. activating the fewest nodes that can hold those instances, again the cheapest;
3. each demand's cheapest route if it had the network to itself, or its rejection if that costs less.

Where one of these cannot be had at all, there is no solution: the bound is `inf`, and its reason says what is lacking.

A node's *slots* are the most function instances that it holds. A *site* is a node that runs a given function, and takes
one of the function's `max_sites` *licences*. The *router* finds one demand's cheapest route, and holds the problem as
arrays, `encoded`. A function's `Need` has its least numbers of `instances` and `sites`, and the `most_instances` that
could be of use on each node. Its `argument` names the proof of `instances`, such as "bin packing".

`price_demands` is the compiled routine that finds the cheapest routes of a range of demands. It takes the router's
`arrays` and a price for each capacity, which here is always 0. It fills in a `PRICING_RESULT` for each demand.
"""

from collections.abc import Callable, Iterable
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.duals import PRICING_RESULT, no_prices, price_demands
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.objective import ACTIVATION, INSTALL, REJECTION
from vnfgym.engine.resources import CPU
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.explaining.infeasibility import why_no_route
from vnfgym.problem import Function, Instance
from vnfgym.problem.reasons import naming_rules

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values
from ..lp.lower_bound import Bound, objective_step, rounded_up
from .cut_condition import find_violated_cut
from .needs import Need, fewest_covering, needs

_WORK_BETWEEN_STOP_CHECKS = 50_000  # in arcs times demands
_ROUNDING_MARGIN = 1e-11  # the routes' costs are lowered by this share, so that rounding cannot overstate the bound


def counting_bound(
    router: SingleDemandRouter, stop: Callable[[], bool] = lambda: False, is_routed: BoolArray | None = None
) -> Bound:
    """Return the counting bound of the router's instance, or the bound 0 if `stop` returns true before it is done.

    `is_routed` marks demands that are known to have a route, and whose routes cost nothing. They are not routed again,
    which saves much time on a large instance, but then where each demand could run its functions is not known.
    """
    problem = router.encoded
    if violated_cut := find_violated_cut(router.instance, problem):  # a message, if some cut cannot carry its traffic
        return Bound(inf, naming_rules(violated_cut, "capacity"))
    route_costs = _least_route_costs(router, stop, is_routed)
    if route_costs is None:
        return Bound()
    if np.isinf(route_costs).any():
        demand = router.instance.demands[int(route_costs.argmax())]
        return Bound(inf, why_no_route(router.instance, demand))
    # Finding the routes has recorded in the router where each demand could run each function, which `needs` reads.
    needed = needs(router, uses_reach=is_routed is None)
    if shortage := _find_shortage(router, needed):
        return Bound(inf, shortage)

    weights = problem.header["weights"]  # of the objective's terms
    value = float(
        weights[INSTALL] * _least_install_cost(router, needed)
        + weights[ACTIVATION] * _least_activation_cost(router, needed)
        + route_costs.sum() * (1 - _ROUNDING_MARGIN)
    )
    # The bound's reason is "counting", unless some function's need comes from a stronger argument, such as bin packing.
    argument = next((need.argument for need in needed if need.argument != "counting"), "counting")
    # `objective_step` is a number of which every solution's objective is a whole multiple, so the bound may be rounded
    # up to such a multiple. If no such number is found, it is 0 and nothing is rounded.
    return Bound(rounded_up(value, objective_step(problem)), argument)


def prepare_counting(router: SingleDemandRouter) -> None:
    """Compile or load the Numba kernel that `counting_bound` calls, so that a thread which calls it need not."""
    no_results = np.zeros(0, PRICING_RESULT)
    no_routes = np.zeros((0, 1), STEP)
    no_effort = Effort(to_improve=0, to_find=0)
    empty_span = (0, 0)  # of demands
    price_demands(*router.arrays, no_prices(router.encoded), no_effort, empty_span, no_results, no_routes)


def fewest_active_nodes(router: SingleDemandRouter, needed: list[Need]) -> int:
    """Return a lower bound on the number of nodes that run some function."""
    # The nodes with the most slots are taken first, until they hold all the instances.
    for_all_instances = fewest_covering(_usable_slots(router, needed), sum(need.instances for need in needed))
    return int(max([for_all_instances, *(need.sites for need in needed)]))


def _least_install_cost(router: SingleDemandRouter, needed: list[Need]) -> float:
    """Return the cost of the needed instances, if each function fills its cheapest nodes first."""
    total = 0.0
    # `pools` has shape (nodes, functions), so `costs` has the cost of one instance of this function on each node.
    for need, costs in zip(needed, router.encoded.pools["install_cost"].T, strict=True):
        cheapest_first = np.argsort(costs)
        placed_so_far = np.minimum(np.cumsum(need.most_instances[cheapest_first]), need.instances)
        total += costs[cheapest_first] @ np.diff(placed_so_far, prepend=0)
    return total


def _least_activation_cost(router: SingleDemandRouter, needed: list[Need]) -> float:
    costs = router.encoded.nodes["activation_cost"][_usable_slots(router, needed) > 0]
    return float(np.sort(costs)[: fewest_active_nodes(router, needed)].sum())


def _usable_slots(router: SingleDemandRouter, needed: list[Need]) -> Values:
    """Return the most instances, of all functions together, that could be of use on each node."""
    return np.asarray(np.minimum(router.encoded.nodes["slots"], sum(need.most_instances for need in needed)))


def _least_route_costs(
    router: SingleDemandRouter, stop: Callable[[], bool], is_routed: BoolArray | None
) -> Values | None:
    """Return a lower bound on each demand's cost without instances and activations, or `None` if it was stopped."""
    problem = router.encoded
    demands = problem.demands
    results = np.zeros(len(demands), PRICING_RESULT)
    # `price_demands` reads "price" as the cost to beat, and writes "lower_bound". Its routes are not needed here.
    results["price"] = problem.header["weights"][REJECTION] * demands["rate"] if problem.header["may_reject"] else inf
    unused_routes = np.zeros((len(demands), 1), STEP)
    # Effort is counted in labels (partial routes). Search hard for a first route, but not for a better one.
    effort = Effort(to_improve=0, to_find=MOST_LABELS)
    chunk = max(1, _WORK_BETWEEN_STOP_CHECKS // max(1, len(problem.arcs)))
    firsts: Iterable[int] = range(0, len(demands), chunk)
    if is_routed is not None:
        chunk, firsts = 1, np.flatnonzero(~is_routed).tolist()
    for first in firsts:
        if stop():
            return None
        span = (first, min(first + chunk, len(demands)))
        price_demands(*router.arrays, no_prices(problem), effort, span, results, unused_routes)
    # Some chains may run their functions in several orders. If those are too many for the router to try, "every_order"
    # is false and the router's bound does not hold, so the demand counts as 0.
    return np.where(demands["every_order"], results["lower_bound"], 0.0)


def _find_shortage(router: SingleDemandRouter, needed: list[Need]) -> str | None:
    """Return a message if there are too few slots or licences, or too little cpu, for any solution."""
    problem = router.encoded
    for function, need, licences in zip(router.instance.functions, needed, problem.functions["max_sites"], strict=True):
        if need.instances > need.most_instances.sum() or need.sites > np.count_nonzero(need.most_instances):
            reason = f'too few slots: the nodes that can run "{function.id}" have no room for it all ({need.argument})'
            return naming_rules(reason, *_limits_on_instances(router.instance, function))
        if need.sites > licences:
            reason = f'too few licences: "{function.id}" needs {need.sites:.0f} sites, and has {licences:.0f}'
            return naming_rules(reason, "max_sites")

    instances = sum(need.instances for need in needed)
    slots = _usable_slots(router, needed).sum()
    if instances > slots:
        reason = f"too few slots: the functions need {instances:.0f} instances, and {slots:.0f} slots can be used"
        return naming_rules(reason, "slots")

    function_loads, _ = function_use(problem, problem.demands)  # (functions,) the total rate through each
    cpu_needed = function_loads @ problem.function_needs[:, CPU]  # the needs are per unit of rate
    cpu = problem.node_limits[:, CPU].sum()
    # The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`. The 1e-12 allows for rounding.
    if not problem.header["may_reject"] and cpu_needed > cpu * TOLERANCE_FACTOR * (1 + 1e-12):
        reason = f"too little cpu: the functions need {cpu_needed:.10g}, and the nodes have {cpu:.10g}"
        return naming_rules(reason, "cpu")
    return None


def _limits_on_instances(instance: Instance, function: Function) -> list[str]:
    """Return the rules of an instance that limit how much of a function a node can run."""
    is_in_force = {
        "slots": any(node.slots is not None for node in instance.nodes),
        "max_per_node": function.max_per_node is not None,
        "hosts": function.hosts is not None,
    }
    return [rule for rule, applies in is_in_force.items() if applies]
