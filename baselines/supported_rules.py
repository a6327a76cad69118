"""The rules that each baseline supports. A method refuses an instance that uses any other.

A *rule* is anything about an instance that a method must know to solve it correctly: a limit, a term of the objective,
or the kind of route. `vnfgym.problem.requirements` detects them. Their names appear in messages, so each is the name of
a field of the instance or a phrase. This table explains the less obvious ones. In it, and in the comments on the
models below, an "instance" is not the problem but a running copy of a network function on a node:

    an install weight            the objective's weight on the cost of instances is not 0
    install_cost                 that weight is not 0, and some instance has a cost too
    an activation weight         the objective's weight on the cost of nodes in use is not 0
    activation_cost              that weight is not 0, and some node has a cost too
    a utilisation cost           the objective counts the share of each link's capacity and node's cpu that is used
    rejection                    a demand may be left unserved, at a cost
    simple paths, walks          a route may not repeat a node, or it may
    hosts, max_sites             a function may run only on certain nodes, or only on so many nodes
    slots, max_per_node          a node holds only so many instances in all, or only so many of one function
    several instances on a node  a function's load may need more than one instance on a node
    processing delay             a function takes time
    a function's delay           a function takes time, and some demand has a latency limit that this counts towards
    host_at_source               a demand may run functions on its own source
    no hosting at the source     it may not
    conflicts                    a demand must keep some pairs of its functions on different nodes
    transit_cpu                  forwarding a demand takes cpu
    arrival, duration            a demand arrives after time 0, or leaves again
    no order, a partial order    the functions that a demand needs, its chain, may run in any order, or in several
    a free source, a free target a demand has no such end, so its route starts or ends where a function runs
    LONG_CHAIN, MANY_ORDERS      a chain is too long, or has too many orders, for the compiled route-finding code

The methods that only route one demand after another, such as `greedy` and `congestion`, are not listed here. They
support whatever `vnfgym.engine` supports, the code that finds one demand's cheapest route.
"""

from vnfgym.problem import Instance, Unsupported
from vnfgym.problem.requirements import LONG_CHAIN, MANY_ORDERS, VERSION_2_RULES, first_unsupported, rules_used

# `VERSION_2_RULES` is every rule of version 2 of the instance format, which is the current one.
COMPACT_RULES = VERSION_2_RULES  # `compact` is the exact integer program
AUTO_RULES = VERSION_2_RULES  # `auto` is the default method, which combines others
SEARCH_RULES = VERSION_2_RULES - {"arrival", LONG_CHAIN}  # `search` is local search
HINDSIGHT_RULES = VERSION_2_RULES - {LONG_CHAIN}  # `hindsight` is for demands that arrive over time, all known ahead

# The remaining sets are for the methods that solve a formulation from a published paper. None knows version 2.
# Each accepts these rules.
# Either it models the rule, or the rule has no effect without another one that the formulation refuses: "duration", for
# example, matters only with "arrival". The tuples only group the names.
_COMMON = frozenset(
    {
        *("an install weight", "an activation weight", "no hosting at the source"),
        *("hosts", "processing delay", "duration", "transit_cpu"),
    }
)
# Models that install instances of functions along simple paths.
_DEPLOYMENT = _COMMON | {"simple paths", "no order", "install_cost", "max_per_node", LONG_CHAIN, MANY_ORDERS}
# Models that minimise the number of instances, at most one of each function on a node, within the links' capacities.
_CONSOLIDATION = _DEPLOYMENT | {"link capacity", "host_at_source"}
# Models that minimise the cost of instances and nodes, within each demand's latency limit.
_COST = _DEPLOYMENT | {
    *("max_latency", "conflicts", "a partial order"),
    *("slots", "activation_cost", "several instances on a node"),
}
# Models that route walks, and pay only for what those use.
_FLOWS = _COMMON | {
    *("walks", "a bandwidth cost", "a latency cost", "a utilisation cost", "rejection"),
    *("link capacity", "cpu", "host_at_source", "several instances on a node"),
}
# Methods of column generation, with a variable for each route. Pricing enforces the rules that concern one demand
# alone, such as a latency limit. They also choose which nodes may run each function, and so support "max_sites".
_ROUTES = _FLOWS | {
    *("simple paths", "max_latency", "a function's delay", "conflicts"),
    *("no order", "a partial order", "max_sites"),
}

_RULES_BY_METHOD = {
    "auto": AUTO_RULES,
    "compact": COMPACT_RULES,
    "search": SEARCH_RULES,
    "split-path": _CONSOLIDATION,
    "placement-routing": _CONSOLIDATION | {"a partial order"},
    "path": _COST,
    "precedence-flow": _COST,
    "column-generation": _ROUTES,
    "locate-route": _ROUTES,
    "path-tour": _FLOWS | {"arrival", LONG_CHAIN},
}


def is_modelled(instance: Instance, formulation: str) -> bool:
    """Return whether a published formulation models every rule that the instance uses."""
    return first_unsupported(instance, _RULES_BY_METHOD[formulation]) is None


def require_modelled(instance: Instance, formulation: str) -> None:
    """Refuse the first rule that a published formulation does not model, and name the methods that do."""
    # This prints as the rule and the place that uses it, as in "max_latency (demand d7)".
    use = first_unsupported(instance, _RULES_BY_METHOD[formulation])
    if use is None:
        return
    used = rules_used(instance)
    able = sorted(method for method, supported in _RULES_BY_METHOD.items() if used <= supported)
    raise Unsupported(f"{use}. Methods that can: {', '.join(able)}." if able else str(use))
