"""Which rules an instance uses: the one place that says so.

A *rule* is anything that a method has to know about in order to solve an instance correctly: a limit such as
`max_latency`, a term of the objective, or the kind of route. Every method, environment and router declares the set of
rules that it supports. A method or environment refuses an instance that uses any other rule. A specialised router
instead leaves the demand to the general router, which is slower.

A *part* of an instance is a node, link, function or demand, or its `Rules` (the settings for routes) or `Objective`.
`parts.py` describes their fields. A field that is added to a part needs no entry here. As soon as an instance gives it
a value other than its default, it counts as a rule with the field's name. No method declares that name yet, so all
refuse such an instance.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, NamedTuple

from vnfgym.problem.amounts import chain_rates
from vnfgym.problem.errors import Unsupported
from vnfgym.problem.instance import Instance
from vnfgym.problem.orders import LONGEST_CHAIN, prefixes
from vnfgym.problem.parts import Demand, Function, Link, Node, Objective, Rules

# The names of two rules about chains that are too large for the routers: in length, or in their number of valid orders.
LONG_CHAIN = f"a chain of more than {LONGEST_CHAIN} functions"
MANY_ORDERS = "so many orders of a chain"

# A rule's name is also its wording in messages. `_RULES` below says when each applies. The tuples only group them.
VERSION_1_RULES = frozenset(
    {
        *("simple paths", "walks", "host_at_source", "no hosting at the source"),
        *("an install weight", "an activation weight", "a bandwidth cost", "a latency cost", "a utilisation cost"),
        *("rejection", "arrival", "duration", "max_latency", "conflicts", "transit_cpu"),
        *("a partial order", "no order", MANY_ORDERS, LONG_CHAIN),
        *("slots", "cpu", "activation_cost", "link capacity"),
        *("hosts", "install_cost", "processing delay", "a function's delay"),
        *("max_per_node", "several instances on a node", "max_sites"),
    }
)
"""The rules that version 1 of vnfgym's file format for instances can express.

Methods declare what they support in terms of this set. So a rule that is added later must not join it, or those methods
would all claim to support that rule.
"""

VERSION_2_RULES = VERSION_1_RULES | {
    *("resources", "per_rate", "per_use", "per_instance", "needs"),
    *("rate_factor", "rates", "a free source", "a free target"),
    *("a shared link", "a link's cost", "value", "running_cost", "a running weight"),
}
"""Those that version 2 can express. No rule may join this set either."""


class _Context:
    """An instance, with the facts about it as a whole that some rules depend on. Each is worked out at most once."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    @functools.cached_property
    def function_loads(self) -> dict[str, float]:
        """The total rate that each function must process, by its id, if all demands are served at once."""
        loads: dict[str, float] = defaultdict(float)
        functions = {function.id: function for function in self.instance.functions}
        for demand in self.instance.demands:
            for function, rate in zip(demand.chain, chain_rates(demand, functions), strict=False):
                loads[function] += rate
        return loads

    @functools.cached_property
    def has_chains(self) -> bool:
        return any(demand.chain for demand in self.instance.demands)

    @functools.cached_property
    def has_latency_limits(self) -> bool:
        return any(demand.max_latency is not None for demand in self.instance.demands)

    @functools.cached_property
    def has_cpu_limits(self) -> bool:
        return any(node.cpu is not None for node in self.instance.nodes)

    @functools.cached_property
    def node_ids(self) -> list[str]:
        return [node.id for node in self.instance.nodes]


class Rule(NamedTuple):
    """How to tell that one part of an instance uses a rule."""

    name: str  # as messages show it
    kind: type  # the class of the parts that can use it
    field: str  # the field of that class which the rule is about
    is_used_by: Callable[[Any, _Context], Any]  # given a part, returns a true value if the part uses the rule


class RuleUse(NamedTuple):
    """A rule, and a place in an instance that uses it."""

    rule: str  # the rule's name
    place: str  # in words, such as "demand d7"

    def __str__(self) -> str:
        return f"{self.rule} ({self.place})"


def _has_free_order(demand: Demand) -> bool:
    return demand.order != "total" and len(demand.chain) > 1


def _has_many_orders(demand: Demand, _: _Context) -> bool:
    """Whether the chain has more prefixes than the routers keep, so that they leave out some of its orders.

    A prefix is a set of chain positions that the order lets run before all the others. `prefixes` returns `None` if
    there are too many. A chain that is too long for `prefixes` counts too, unless its order is total.
    """
    if not _has_free_order(demand):
        return False
    return len(demand.chain) > LONGEST_CHAIN or prefixes(len(demand.chain), demand.precedences) is None


def _excludes_a_host(function: Function, context: _Context) -> bool:
    return function.hosts is not None and len(set(function.hosts)) < len(context.node_ids)


def _pays_to_install(function: Function, context: _Context) -> bool:
    return context.instance.objective.install > 0 and any(map(function.install_cost_on, context.node_ids))


def _has_processing_delay(function: Function, context: _Context) -> bool:
    hosts = context.node_ids if function.hosts is None else function.hosts
    return bool(function.delay) and any(map(function.delay_on, hosts))


def _has_delay_under_a_latency_limit(function: Function, context: _Context) -> bool:
    return bool(function.delay) and context.has_latency_limits and any(map(function.delay_on, context.node_ids))


def _may_need_several_instances(function: Function, context: _Context) -> bool:
    """Whether one node could have to run more than one copy of the function, if it got all the function's load."""
    if function.capacity is None or function.max_per_node == 1:
        return False
    return context.function_loads[function.id] > function.capacity


_RULES = (
    Rule("simple paths", Rules, "paths", lambda rules, _: rules.paths == "simple"),
    Rule("walks", Rules, "paths", lambda rules, _: rules.paths == "walk"),
    Rule("host_at_source", Rules, "host_at_source", lambda rules, context: rules.host_at_source and context.has_chains),
    Rule("no hosting at the source", Rules, "host_at_source", lambda rules, _: not rules.host_at_source),
    Rule("an install weight", Objective, "install", lambda weights, _: weights.install),
    Rule("an activation weight", Objective, "activation", lambda weights, _: weights.activation),
    Rule("a bandwidth cost", Objective, "bandwidth", lambda weights, _: weights.bandwidth),
    Rule("a latency cost", Objective, "latency", lambda weights, _: weights.latency),
    Rule("a utilisation cost", Objective, "utilisation", lambda weights, _: weights.utilisation),
    Rule("rejection", Objective, "rejection", lambda weights, _: weights.rejection is not None),
    Rule("arrival", Demand, "arrival", lambda demand, _: demand.arrival > 0),
    Rule("duration", Demand, "duration", lambda demand, _: demand.duration is not None),
    Rule(LONG_CHAIN, Demand, "chain", lambda demand, _: len(demand.chain) > LONGEST_CHAIN),
    Rule("max_latency", Demand, "max_latency", lambda demand, _: demand.max_latency is not None),
    Rule("conflicts", Demand, "conflicts", lambda demand, _: demand.conflicts),
    Rule("a partial order", Demand, "order", lambda demand, _: demand.order != "total" and demand.precedences),
    Rule("no order", Demand, "order", lambda demand, _: _has_free_order(demand) and not demand.precedences),
    Rule(MANY_ORDERS, Demand, "order", _has_many_orders),
    Rule("transit_cpu", Demand, "transit_cpu", lambda demand, context: demand.transit_cpu and context.has_cpu_limits),
    Rule("slots", Node, "slots", lambda node, _: node.slots is not None),
    Rule("cpu", Node, "cpu", lambda node, _: node.cpu is not None),
    Rule(
        "activation_cost",
        Node,
        "activation_cost",
        lambda node, context: context.instance.objective.activation * node.activation_cost > 0,
    ),
    Rule("hosts", Function, "hosts", _excludes_a_host),
    Rule("install_cost", Function, "install_cost", _pays_to_install),
    Rule("max_per_node", Function, "max_per_node", lambda function, _: function.max_per_node is not None),
    Rule("several instances on a node", Function, "capacity", _may_need_several_instances),
    Rule("max_sites", Function, "max_sites", lambda function, _: function.max_sites is not None),
    # The first rule is a function's delay on any node that may run it. The second is a function's delay on any node at
    # all, while some demand has a latency limit.
    Rule("processing delay", Function, "delay", _has_processing_delay),
    Rule("a function's delay", Function, "delay", _has_delay_under_a_latency_limit),
    Rule("link capacity", Link, "capacity", lambda link, _: link.capacity is not None),
    # The other fields of version 2 are rules under their own names.
    Rule("a shared link", Link, "shared", lambda link, _: link.shared),
    Rule("a link's cost", Link, "cost", lambda link, _: link.cost != 1),
    Rule("a free source", Demand, "source", lambda demand, _: demand.source is None),
    Rule("a free target", Demand, "target", lambda demand, _: demand.target is None),
    Rule("a running weight", Objective, "running", lambda weights, _: weights.running),
)

# Fields that are no rule. Either every method needs them, or they take effect only through a rule above, as a link's
# latency does through `max_latency` and "a latency cost".
_BASIC_FIELDS: dict[type, set[str]] = {
    Instance: {"name", "nodes", "links", "functions", "demands", "rules", "objective", "meta"},
    Rules: set(),
    Objective: set(),
    Demand: {"id", "rate"},
    Node: {"id", "position", "delay"},
    Function: {"id", "cpu_per_rate"},
    Link: {"source", "target", "directed", "latency"},
}


def _rule_for_new_field(kind: type, field: dataclasses.Field[Any]) -> Rule:
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    return Rule(field.name, kind, field.name, lambda part, _: getattr(part, field.name) != default)


def _rules_of(kind: type) -> list[Rule]:
    """Return the listed rules of one class of parts, and a rule for each field that nothing above mentions."""
    listed = [rule for rule in _RULES if rule.kind is kind]
    known_fields = _BASIC_FIELDS[kind] | {rule.field for rule in listed}
    new_fields = [field for field in dataclasses.fields(kind) if field.name not in known_fields]
    return listed + [_rule_for_new_field(kind, field) for field in new_fields]


_RULES_BY_KIND = {kind: _rules_of(kind) for kind in _BASIC_FIELDS}

# Each rule's bit, by its name. Compiled code tests rules as bits of one integer.
_BITS = {
    name: 1 << index
    for index, name in enumerate(dict.fromkeys(rule.name for rules in _RULES_BY_KIND.values() for rule in rules))
}


def rule_mask(names: Collection[str]) -> int:
    """Return a set of rules as a bit mask. A name that is no rule raises `KeyError`."""
    return sum(_BITS[name] for name in set(names))


def rules_used(instance: Instance) -> set[str]:
    """Return the name of every rule that an instance uses."""
    context = _Context(instance)
    return {name for kind in _RULES_BY_KIND for name in _rules_used_by(kind, context)}


def rule_masks_of_demands(instance: Instance) -> list[int]:
    """Return, for each demand, the bit mask of the rules that its route is subject to.

    These are the demand's own rules, and those of the network, the functions and the objective.
    """
    context = _Context(instance)
    shared = [name for kind in _RULES_BY_KIND if kind is not Demand for name in _rules_used_by(kind, context)]
    masks = [rule_mask(shared)] * len(instance.demands)
    for rule in _RULES_BY_KIND[Demand]:
        bit = _BITS[rule.name]
        is_used_by = rule.is_used_by
        for index, demand in enumerate(instance.demands):
            if is_used_by(demand, context):
                masks[index] |= bit
    return masks


def first_unsupported(instance: Instance, supported: Collection[str]) -> RuleUse | None:
    """Return the first use of a rule that is not among the supported ones, or `None` if there is no such use."""
    context = _Context(instance)
    if instance.version > 1 and (VERSION_2_RULES - VERSION_1_RULES).isdisjoint(supported):
        # A method that knows nothing of version 2 names a rule of that version, whatever else it lacks.
        supported = {*supported, *VERSION_1_RULES}
    uses = (use for kind in _RULES_BY_KIND for use in _unsupported_uses(kind, context, supported))
    first = next(uses, None)
    if first is not None and first.rule == "host_at_source":
        # That rule is on by default, so the next unsupported use, if there is one, explains a refusal better.
        return next(uses, first)
    return first


def require_supported(instance: Instance, supported: Collection[str]) -> None:
    """Raise `Unsupported`, with the rule and its place, if the instance uses a rule that is not a supported one."""
    use = first_unsupported(instance, supported)
    if use is not None:
        raise Unsupported(str(use))


def _rules_used_by(kind: type, context: _Context) -> Iterator[str]:
    parts = _parts(kind, context.instance)
    for rule in _RULES_BY_KIND[kind]:
        if any(rule.is_used_by(part, context) for part in parts):
            yield rule.name


def _unsupported_uses(kind: type, context: _Context, supported: Collection[str]) -> Iterator[RuleUse]:
    unsupported = [rule for rule in _RULES_BY_KIND[kind] if rule.name not in supported]
    if not unsupported:
        return
    for part in _parts(kind, context.instance):
        for rule in unsupported:
            if rule.is_used_by(part, context):
                yield RuleUse(rule.name, _place(part, rule))


def _parts(kind: type, instance: Instance) -> Sequence[Any]:
    parts: dict[type, Sequence[Any]] = {
        Instance: [instance],
        Rules: [instance.rules],
        Objective: [instance.objective],
        Demand: instance.demands,
        Node: instance.nodes,
        Function: instance.functions,
        Link: instance.links,
    }
    return parts[kind]


def _place(part: Any, rule: Rule) -> str:
    """Say where in the instance a rule is used, as in "demand d7" or "objective.latency"."""
    kind = rule.kind.__name__.lower()
    if isinstance(part, Link):
        return f"arc {part.source} -> {part.target}"
    if isinstance(part, Demand | Node | Function):
        return f"{kind} {part.id}"
    if rule.name == "host_at_source":
        return "rules.host_at_source is true"
    return f"{kind}.{rule.field}"
