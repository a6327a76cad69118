"""Merges a user's data into a generated instance, for `import_network(family=...)`.

The user's data is a `Draft`, in which each node, link, function and demand is a `Part` with only the given fields. One
of the catalogue's generators (a family) has made a whole instance on the same network. A given field wins, and the
generated instance supplies the others. The one exception is that a node with a cpu of 0 may lose its given slots, in
`_remove_slots_without_cpu`. `fill_in.py` describes the whole process.

`draft.parts` lists the parts by kind, such as "node". `draft.notes` collects the remarks that are shown to the user.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from vnfgym.catalogue.fill_in_network import GivenLimits
from vnfgym.formats.foreign.assembly import Draft
from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.wording import counted
from vnfgym.formats.native import plain
from vnfgym.problem import Function, Instance

Fields = dict[str, Any]  # of one node, link, function or demand

# Generated values of these fields suit only the generated chain. `order` says in which order the chain's functions may
# run, and `conflicts` lists the pairs of them that may not share a node.
_FIELDS_TIED_TO_CHAIN = ("max_latency", "order", "conflicts")


def merge_instance(generated: Instance, draft: Draft, name: str, family: str, user_limits: GivenLimits) -> Instance:
    """Return the generated instance under this name, with all that the draft gives written over it.

    `user_limits` says whether the user gave any link capacity, and any cpu. For a kind of limit that the user gave, no
    generated value is used at all, since it would be in another unit. A node or link for which the user gives none is
    then unlimited.
    """
    nodes = _overlay(generated.nodes, draft.parts["node"], ignored=["cpu"] if user_limits.cpu else [])
    # The functions of these two families take no cpu.
    if family in ("cost", "consolidation"):
        _remove_slots_without_cpu(nodes, draft.notes)
    demands = _merge_demands(generated, draft.parts["demand"])
    functions = _merge_functions(generated, draft.parts["function"], draft.parts["demand"])
    _remove_drawn_orders(demands, functions, draft.parts["demand"])
    links = _merge_links(generated, draft.parts["link"], user_limits)
    parts: dict[str, Any] = {"nodes": nodes, "links": links, "demands": demands, "functions": functions}
    # `draft.settings` has the routing rules and the objective, if the user's file gives them.
    return replace(generated, name=name, **parts, **draft.settings, meta={**generated.meta, "network": name})


def generated_counterparts(generated: Instance, given_functions: Sequence[Part]) -> list[Function]:
    """Return, for each of the user's functions, the generated function that supplies its missing fields.

    That is the function of the same name, or else the one at the same index, modulo the number of generated functions.
    """
    by_id = {function.id: function for function in generated.functions}
    counterparts = []
    for index, function in enumerate(given_functions):
        at_same_position = generated.functions[index % len(by_id)]
        counterparts.append(by_id.get(function.fields["id"], at_same_position))
    return counterparts


def _overlay(generated: Sequence[Any], given: Sequence[Part], ignored: Collection[str] = ()) -> list[Fields]:
    """Return the fields of each generated part, except those `ignored`, updated by those of the matching given part.

    The parts match by position, since the generator keeps the order of the user's nodes and demands.
    """
    merged = []
    for generated_part, given_part in zip(generated, given, strict=True):
        # `plain` gives a dict of those fields of the part that differ from their defaults.
        fields = {name: value for name, value in plain(generated_part).items() if name not in ignored}
        merged.append(fields | given_part.fields)
    return merged


def _remove_slots_without_cpu(nodes: list[Fields], notes: list[str]) -> None:
    """Set the slots, which are the number of function copies that a node may run, to 0 wherever the cpu is 0.

    This is for families whose functions need a slot but no cpu, and so would otherwise still run on such a node.
    """
    without_cpu = [node for node in nodes if node.get("cpu") == 0]
    if without_cpu:
        notes.append(f"{counted(len(without_cpu), 'node')} with a cpu of 0, which get no slots and so only forward.")
    for node in without_cpu:
        node["slots"] = 0


def _merge_links(generated: Instance, given: Sequence[Part], user_limits: GivenLimits) -> list[Fields]:
    """Return the user's links, each completed from the generated arc that has the same ends."""
    arcs = {(arc.source, arc.target): arc for arc in generated.arcs}
    # An arc is one direction of a link. It is made undirected here, and a `directed` that the user gave overrides that.
    links = [replace(arcs[link.fields["source"], link.fields["target"]], directed=False) for link in given]
    return _overlay(links, given, ignored=["capacity"] if user_limits.link_capacity else [])


def _merge_demands(generated: Instance, given: Sequence[Part]) -> list[Fields]:
    """Return the user's demands, completed from the generated ones. If the user has none, return the generated ones."""
    if not given:
        return [plain(demand) for demand in generated.demands]
    # `transit_cpu` is the cpu that forwarding the demand takes at a node, and `arrival` is its time of arrival. The
    # generated values would not fit the user's rates and times, so each is 0 unless the user gives it.
    demands = _overlay(generated.demands, given, ignored=["transit_cpu", "arrival"])
    for demand, given_demand in zip(demands, given, strict=True):
        if "chain" in given_demand.fields:
            for name in _FIELDS_TIED_TO_CHAIN:
                if name not in given_demand.fields:
                    demand.pop(name, None)
    return demands


def _remove_drawn_orders(demands: list[Fields], functions: list[Fields], given: Sequence[Part]) -> None:
    """Make the order total where a generated chain has one of the user's functions that changes the rate."""
    changing = {function["id"] for function in functions if function.get("rate_factor", 1) != 1}
    for index, demand in enumerate(demands):
        is_order_given = bool(given) and "order" in given[index].fields
        if changing.intersection(demand["chain"]) and not is_order_given:
            demand.pop("order", None)


def _merge_functions(generated: Instance, given: Sequence[Part], given_demands: Sequence[Part]) -> list[Fields]:
    """Return the user's functions, followed by the other generated functions if any demand has a generated chain."""
    functions = _overlay(generated_counterparts(generated, given), given)
    # Where the user has said what cpu a function takes, in whatever form, no generated need is added to that.
    demands_need_cpu = any("cpu" in needs for demand in given_demands for needs in demand.fields.get("needs", ()))
    for function, (_, fields) in zip(functions, given, strict=True):
        needs_cpu = any("cpu" in fields.get(name, {}) for name in ("per_rate", "per_use", "per_instance"))
        if (needs_cpu or demands_need_cpu) and "cpu_per_rate" not in fields:
            function.pop("cpu_per_rate", None)
    uses_generated_chains = not given_demands or any("chain" not in demand.fields for demand in given_demands)
    if uses_generated_chains:
        given_ids = {function.fields["id"] for function in given}
        functions += [plain(function) for function in generated.functions if function.id not in given_ids]
    return functions
