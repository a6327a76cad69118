"""The rules that each baseline supports. A method refuses an instance that uses any other.

`vnfgym.problem.requirements` defines the rules' names. The methods that only call the engine's greedy loop, such as
`greedy` and `congestion`, are not listed here: they support whatever the general router does.
"""

from vnfgym.problem import Instance, Unsupported
from vnfgym.problem.requirements import LONG_CHAIN, MANY_ORDERS, VERSION_1_RULES, first_unsupported, rules_used

COMPACT_RULES = VERSION_1_RULES
AUTO_RULES = VERSION_1_RULES
SEARCH_RULES = VERSION_1_RULES - {"arrival", LONG_CHAIN}
HINDSIGHT_RULES = VERSION_1_RULES - {LONG_CHAIN}

# Every published formulation takes these. Each is modelled, or has no effect without a rule that is listed below.
_COMMON = frozenset(
    {
        *("an install weight", "an activation weight", "no hosting at the source"),
        *("hosts", "processing delay", "duration", "transit_cpu"),
    }
)
# Models that install instances of functions along simple paths.
_DEPLOYMENT = _COMMON | {"simple paths", "no order", "install_cost", "max_per_node", LONG_CHAIN, MANY_ORDERS}
_CONSOLIDATION = _DEPLOYMENT | {"link capacity", "host_at_source"}
_COST = _DEPLOYMENT | {
    *("max_latency", "conflicts", "a partial order"),
    *("slots", "activation_cost", "several instances on a node"),
}
# Models that route walks, and pay only for what those use.
_FLOWS = _COMMON | {
    *("walks", "a bandwidth cost", "a latency cost", "a utilisation cost", "rejection"),
    *("link capacity", "cpu", "host_at_source", "several instances on a node"),
}
# Models with a variable for each route, whose pricing handles the rules that concern one demand alone.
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
    use = first_unsupported(instance, _RULES_BY_METHOD[formulation])
    if use is None:
        return
    used = rules_used(instance)
    able = sorted(method for method, supported in _RULES_BY_METHOD.items() if used <= supported)
    raise Unsupported(f"{use}. Methods that can: {', '.join(able)}." if able else str(use))
