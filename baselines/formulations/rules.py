"""Which rules an instance uses, and which of them each published formulation models."""

from collections import defaultdict
from collections.abc import Iterator

from vnfgym.engine.chains import LONGEST_CHAIN, encode_chain
from vnfgym.problem import Demand, Instance, Unsupported

_LONG = f"a chain of more than {LONGEST_CHAIN} functions"
_DEPLOYMENT = {_LONG, "simple paths", "no order", "so many orders of a chain", "install_cost", "max_per_node"}
_CONSOLIDATION = _DEPLOYMENT | {"link capacity", "host_at_source"}
_COST = _DEPLOYMENT | {
    *("max_latency", "conflicts", "a partial order", "slots", "activation_cost", "several instances on a node")
}
_FLOWS = {
    *("walks", "a bandwidth cost", "a latency cost", "a utilisation cost"),
    *("rejection", "link capacity", "cpu", "host_at_source"),
}
_ROUTES = _FLOWS | {
    *("simple paths", "max_latency", "a function's delay", "conflicts", "no order", "a partial order", "max_sites"),
    "several instances on a node",
}
MODELLED = {
    "split-path": _CONSOLIDATION,
    "placement-routing": _CONSOLIDATION | {"a partial order"},
    "path": _COST,
    "precedence-flow": _COST,
    "column-generation": _ROUTES,
    "locate-route": _ROUTES,
    "path-tour": _FLOWS | {_LONG, "arrival", "several instances on a node"},
}


def is_modelled(instance: Instance, formulation: str) -> bool:
    return all(rule in MODELLED[formulation] for rule, _ in _used(instance))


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


def _has_every_order(demand: Demand) -> bool:
    """Whether the router's layers allow every order that the demand does."""
    length = len(demand.chain)
    return length <= LONGEST_CHAIN and encode_chain(tuple(range(length)), demand.precedences, ()).every_order


def _used(instance: Instance) -> Iterator[tuple[str, str]]:
    """Each rule, with a place where it is used."""
    weights = instance.objective
    yield "simple paths" if instance.rules.paths == "simple" else "walks", "rules.paths"
    for term in ("bandwidth", "latency", "utilisation"):
        if getattr(weights, term):
            yield f"a {term} cost", f"objective.{term}"
    if weights.rejection is not None:
        yield "rejection", "objective.rejection"
    load: dict[str, float] = defaultdict(float)
    for demand in instance.demands:
        for name in demand.chain:
            load[name] += demand.rate
        is_loose = demand.order != "total" and len(demand.chain) > 1
        rules = {
            "arrival": demand.arrival > 0,
            _LONG: len(demand.chain) > LONGEST_CHAIN,
            "max_latency": demand.max_latency is not None,
            "conflicts": bool(demand.conflicts),
            "a partial order": demand.order != "total" and bool(demand.precedences),
            "no order": is_loose and not demand.precedences,
            "so many orders of a chain": is_loose and not _has_every_order(demand),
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
        is_paid = weights.install > 0 and any(function.install_cost_on(node.id) for node in instance.nodes)
        rules = {
            "install_cost": is_paid,
            "max_per_node": function.max_per_node is not None,
            "several instances on a node": is_outgrown and function.max_per_node != 1,
            "max_sites": function.max_sites is not None,
            "a function's delay": is_timed and any(function.delay_on(node.id) for node in instance.nodes),
        }
        yield from ((rule, f"function {function.id}") for rule, is_used in rules.items() if is_used)
    yield from (("link capacity", f"arc {a.source} -> {a.target}") for a in instance.arcs if a.capacity is not None)
    if instance.rules.host_at_source and any(load.values()):
        yield "host_at_source", "rules.host_at_source is true"
