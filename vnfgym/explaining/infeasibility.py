"""Name the rule behind a proof that an instance has no solution.

A solver's proof seldom says why. Either some demand has no route even on the empty network, and a rule blocks that
demand. Or each has one, and then the limits that the demands share are too small for all of them together.
"""

from collections.abc import Callable
from dataclasses import replace

from vnfgym.explaining.causes import CHOSEN, UNDECIDED, Cause, find_cause, rules_in_force
from vnfgym.explaining.room import SHARED_RULES, Occupancy
from vnfgym.problem import Demand, Instance, Solution
from vnfgym.problem.reasons import naming_rules


def why_no_route(instance: Instance, demand: Demand) -> str:
    """Return the reason why a demand that is known to have no route on the empty network has none."""
    cause = find_cause(Occupancy(replace(instance, demands=[demand]), Solution(routes=None)).room_for(demand))
    if cause.rule in (CHOSEN, UNDECIDED):
        return naming_rules(f'demand "{demand.id}" has no valid route', *rules_in_force(instance, demand))
    return _reason(demand, cause)


def why_infeasible(instance: Instance, stop: Callable[[], bool]) -> str:
    """Return the reason why an instance that is known to be infeasible is so. `stop` cuts the search for it short."""
    empty_network = Occupancy(instance, Solution(routes=None))
    rules: dict[str, None] = {}  # a set that keeps its order
    is_each_routable = True
    for demand in instance.demands:
        rules |= dict.fromkeys(rules_in_force(instance, demand))
        if stop():
            is_each_routable = False
            continue
        cause = find_cause(empty_network.room_for(demand))
        if cause.rule not in (CHOSEN, UNDECIDED):
            return _reason(demand, cause)
        is_each_routable &= cause.rule == CHOSEN
    if is_each_routable:
        shared_rules = [rule for rule in SHARED_RULES if rule in rules]
        return naming_rules("each demand has a route on its own, but they do not all fit together", *shared_rules)
    return naming_rules("no solution keeps all the rules", *rules)


def _reason(demand: Demand, cause: Cause) -> str:
    reason = f'demand "{demand.id}" has no valid route, even with the network to itself: {cause.message}'
    return naming_rules(reason, cause.rule)
