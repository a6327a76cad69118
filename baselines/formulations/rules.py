"""Which rules an instance uses, and which of them each published formulation models."""

from collections import defaultdict
from collections.abc import Iterator

from vnfgym.problem import Instance, Unsupported

_CONSOLIDATION = {"link capacity", "host_at_source"}
_COST = {"max_latency", "conflicts", "a partial order", "slots", "activation_cost", "several instances on a node"}
MODELLED = {
    "split-path": _CONSOLIDATION,
    "placement-routing": _CONSOLIDATION | {"a partial order"},
    "path": _COST,
    "precedence-flow": _COST,
}


def require_modelled(instance: Instance, formulation: str) -> None:
    """Refuse the first rule that it does not model, naming the methods that can take the instance."""
    used: dict[str, str] = {}
    for rule, place in _used(instance):
        used.setdefault(rule, place)
    for rule, place in used.items():
        if rule not in MODELLED[formulation]:
            able = ["auto", "compact", *(name for name, rules in MODELLED.items() if rules >= used.keys())]
            able += [] if "arrival" in used else ["search"]
            raise Unsupported(f"{rule} ({place}). Methods that can: {', '.join(sorted(able))}.")


def _used(instance: Instance) -> Iterator[tuple[str, str]]:
    """Each rule, with a place where it is used."""
    weights = instance.objective
    if instance.rules.paths != "simple":
        yield "walks", "rules.paths"
    for term in ("bandwidth", "latency", "utilisation"):
        if getattr(weights, term):
            yield f"a {term} cost", f"objective.{term}"
    if weights.rejection is not None:
        yield "rejection", "objective.rejection"
    load: dict[str, float] = defaultdict(float)
    for demand in instance.demands:
        for name in demand.chain:
            load[name] += demand.rate
        rules = {
            "arrival": demand.arrival > 0,
            "max_latency": demand.max_latency is not None,
            "conflicts": bool(demand.conflicts),
            "a partial order": demand.order != "total" and bool(demand.precedences),
        }
        yield from ((rule, f"demand {demand.id}") for rule, is_used in rules.items() if is_used)
    for node in instance.nodes:
        rules = {
            "slots": node.slots is not None,
            "cpu": node.cpu is not None,
            "activation_cost": weights.activation * node.activation_cost > 0,
        }
        yield from ((rule, f"node {node.id}") for rule, is_used in rules.items() if is_used)
    is_timed = any(demand.max_latency is not None for demand in instance.demands)
    for function in instance.functions:
        is_outgrown = function.capacity is not None and load[function.id] > function.capacity
        rules = {
            "several instances on a node": is_outgrown and function.max_per_node != 1,
            "max_sites": function.max_sites is not None,
            "a function's delay": is_timed and any(function.delay_on(node.id) for node in instance.nodes),
        }
        yield from ((rule, f"function {function.id}") for rule, is_used in rules.items() if is_used)
    yield from (("link capacity", f"arc {a.source} -> {a.target}") for a in instance.arcs if a.capacity is not None)
    if instance.rules.host_at_source and any(load.values()):
        yield "host_at_source", "rules.host_at_source is true"
