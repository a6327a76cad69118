"""Find the rule that blocks one demand, by lifting rules until the demand has a route.

A rule *blocks* a demand if the demand has no route with it, and has one without it. If no single rule is like that,
rules are lifted one after another, and the cause is the one whose lifting at last gives a route. Where several rules
block a demand, a limit that the demands share is named before a rule on its own route.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

from vnfgym.explaining.room import SHARED_RULES, Room
from vnfgym.explaining.route_search import OWN_RULES, Found, RouteSearch, Undecided
from vnfgym.problem import Demand, Instance, Solution, check
from vnfgym.problem.amounts import chain_rates, position_needs
from vnfgym.problem.checker import Place
from vnfgym.problem.wording import route_in_words

CHOSEN = "chosen"  # the cause if the demand has a valid route
UNDECIDED = "undecided"  # the cause if the search for one reached its limit


class Cause(NamedTuple):
    rule: str  # the checker's name of a rule, or `CHOSEN` or `UNDECIDED`
    place: Place | None  # where the rule would be broken, as in a `Violation`
    message: str


def find_cause(room: Room) -> Cause:
    """Return why the room's demand cannot be served, or else a route that would serve it."""
    demand = room.demand
    rules = rules_in_force(room.instance, demand)
    try:
        found = RouteSearch(room, set(rules)).run()
    except Undecided:
        return Cause(UNDECIDED, None, "the search reached its limit with no route, and no proof that there is none")
    if found is not None:
        return Cause(CHOSEN, None, f"it has a valid route: {route_in_words(found.route, demand.chain)}")

    single_rules = [[rule] for rule in rules]
    first_rules = [rules[:count] for count in range(2, len(rules) + 1)]
    for lifted in single_rules + first_rules:
        try:
            found = RouteSearch(room, set(rules) - set(lifted)).run()
        except Undecided:
            continue
        if found is not None:
            return _cause_on(found, room, lifted)
    return Cause("path", demand.id, f"no path leads from {demand.source} to {demand.target}")


def rules_in_force(instance: Instance, demand: Demand) -> list[str]:
    """Return the rules that could block a demand, in the order in which they are lifted."""
    functions = [function for function in instance.functions if function.id in demand.chain]
    limited_resources = {
        name
        for name in _resources_taken(instance, demand)
        if any(node.limit_of(name) is not None for node in instance.nodes)
    }
    applies = {
        "capacity": any(link.capacity is not None for link in instance.links),
        "cpu": "cpu" in limited_resources,
        "resources": bool(limited_resources - {"cpu"}),
        "max_per_node": any(function.max_per_node is not None for function in functions),
        "slots": bool(functions) and any(node.slots is not None for node in instance.nodes),
        "max_sites": any(function.max_sites is not None for function in functions),
        "max_latency": demand.max_latency is not None,
        "conflicts": bool(demand.conflicts),
        "simple": instance.rules.paths == "simple",
        "order": bool(demand.precedences),
        "host_at_source": bool(functions) and demand.source is not None and not instance.rules.host_at_source,
        "hosts": any(function.hosts is not None for function in functions),
    }
    return [rule for rule in (*SHARED_RULES, *OWN_RULES) if applies[rule]]


def _resources_taken(instance: Instance, demand: Demand) -> set[str]:
    """Return the names of the node resources that a demand's forwarding, positions or instances take."""
    functions = {function.id: function for function in instance.functions}
    rates = chain_rates(demand, functions)
    amounts = [("cpu", demand.transit_cpu)]
    for position, name in enumerate(demand.chain):
        amounts += position_needs(demand, position, functions[name], rates[position]).items()
        amounts += functions[name].per_instance.items()
    return {resource for resource, amount in amounts if amount > 0}


def _cause_on(found: Found, room: Room, lifted: list[str]) -> Cause:
    """Return the last of the lifted rules that a route breaks. It breaks no rule that was not lifted."""
    broken = _broken_rules(found, room)
    rule, *others = [rule for rule in reversed(lifted) if rule in broken]
    place, fault = broken[rule]
    route = route_in_words(found.route, room.demand.chain)
    also = f"it also breaks {' and '.join(others)}" if others else "it breaks no other rule"
    return Cause(rule, place, f"{fault} (route: {route}; {also})")


def _broken_rules(found: Found, room: Room) -> dict[str, tuple[Place, str]]:
    """Return, for each rule that a route breaks, a place where it does and what is wrong there."""
    demand = room.demand
    report = check(replace(room.instance, demands=[demand]), Solution(routes={demand.id: found.route}))
    broken = {each.rule: (each.place, each.message) for each in report.violations if each.rule in OWN_RULES}
    for rule in SHARED_RULES:
        by_place = defaultdict(list)
        for use in found.uses:
            by_place[room.place_of(rule, use)].append(use)
        for at, uses in by_place.items():
            if at is not None and (excess := room.excess(rule, at, uses)):
                fault = f"{excess.subject} would be {excess.amount:.12g}, over its limit of {excess.limit:.12g}"
                broken.setdefault(rule, (excess.place, fault))
    return broken
