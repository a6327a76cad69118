"""The quick bound, which needs no solver: what each function needs, housed as cheaply as can be, and each demand's
cheapest route if it were alone. Where something cannot be had at all, it says what.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from vnfgym.engine.duals import PRICING_RESULT, no_prices, price_demands
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.objective import ACTIVATION, INSTALL, REJECTION
from vnfgym.engine.resources import CPU
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values
from ..lp.lower_bound import Bound, objective_step, rounded_up
from .cut_condition import small_cut
from .needs import Need, fewest_covering, needs

_ARCS_BETWEEN_LOOKS = 50_000  # the clock is read after about this many arcs times demands


def counting_bound(router: SingleDemandRouter, stop: Callable[[], bool] = lambda: False) -> Bound:
    """It proves nothing if it is told to stop before it has seen every demand."""
    instance, problem = router.instance, router.encoded
    if cut := small_cut(instance, problem):
        return Bound(inf, cut)
    if (alone := _costs_alone(router, stop)) is None:
        return Bound()
    if np.isinf(alone).any():
        demand = instance.demands[int(alone.argmax())]
        return Bound(inf, f'demand "{demand.id}" has no valid route, even with the network to itself')
    needed = needs(router)
    if shortage := _shortage(router, needed):
        return Bound(inf, shortage)

    weights, install = problem.header["weights"], 0.0
    for need, costs in zip(needed, problem.pools["install_cost"].T, strict=True):
        order = np.argsort(costs)
        install += costs[order] @ np.diff(np.minimum(np.cumsum(need.room[order]), need.instances), prepend=0)
    slots = _usable_slots(router, needed)
    activation = np.sort(problem.nodes["activation_cost"][slots > 0])[: fewest_active(router, needed)].sum()
    value = float(weights[INSTALL] * install + weights[ACTIVATION] * activation + alone.sum() * (1 - 1e-11))
    argument = next((need.argument for need in needed if need.argument != "counting"), "counting")
    return Bound(rounded_up(value, objective_step(problem)), argument)


def prepare_counting(router: SingleDemandRouter) -> None:
    """Compile or load its kernel now, so that no thread has to."""
    found, unused = np.zeros(0, PRICING_RESULT), np.zeros((0, 1), STEP)
    price_demands(*router.arrays, no_prices(router.encoded), Effort(0, 0), (0, 0), found, unused)


def fewest_active(router: SingleDemandRouter, needed: list[Need]) -> int:
    """How many nodes must run something."""
    housing = fewest_covering(_usable_slots(router, needed), sum(need.instances for need in needed))
    return int(max([housing, *(need.sites for need in needed)]))


def _usable_slots(router: SingleDemandRouter, needed: list[Need]) -> Values:
    return np.asarray(np.minimum(router.encoded.nodes["slots"], sum(need.room for need in needed)))


def _costs_alone(router: SingleDemandRouter, stop: Callable[[], bool]) -> Values | None:
    """For each demand, what no outcome costs less than, instances and activations aside."""
    problem, demands = router.encoded, router.encoded.demands
    found, unused = np.zeros(len(demands), PRICING_RESULT), np.zeros((len(demands), 1), STEP)
    found["price"] = problem.header["weights"][REJECTION] * demands["rate"] if problem.header["may_reject"] else inf
    chunk = max(1, _ARCS_BETWEEN_LOOKS // max(1, len(problem.arcs)))
    for first in range(0, len(demands), chunk):
        if stop():
            return None
        span = (first, min(first + chunk, len(demands)))
        price_demands(*router.arrays, no_prices(problem), Effort(0, MOST_LABELS), span, found, unused)
    return np.where(demands["every_order"], found["lower_bound"], 0.0)


def _shortage(router: SingleDemandRouter, needed: list[Need]) -> str | None:
    instance, problem = router.instance, router.encoded
    for function, need, licences in zip(instance.functions, needed, problem.functions["max_sites"], strict=True):
        if need.instances > need.room.sum() or need.sites > np.count_nonzero(need.room):
            return f'too few slots: the nodes that can run "{function.id}" have no room for all of it ({need.argument})'
        if need.sites > licences:
            return f'too few licences: "{function.id}" needs {need.sites:.0f} sites, and max_sites is {licences:.0f}'
    instances, slots = sum(need.instances for need in needed), _usable_slots(router, needed).sum()
    if instances > slots:
        return f"too few slots: the functions need {instances:.0f} instances, and {slots:.0f} slots can be used"
    cpu = function_use(problem, problem.demands)[0] @ problem.function_needs[:, CPU]
    if not problem.header["may_reject"] and cpu > problem.node_limits[:, CPU].sum() * TOLERANCE_FACTOR * (1 + 1e-12):
        return f"too little cpu: the functions need {cpu:.10g}, and the nodes have {problem.nodes['cpu'].sum():.10g}"
    return None
