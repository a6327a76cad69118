"""Completes an imported network by drawing whatever the user's files leave out.

This is what `import_network(family=...)` does. A family is one of the catalogue's four instance generators.
Messages call it a recipe. `online` makes requests that arrive over time, and the other three are offline.

1. The generator makes a whole instance on the user's network, called `generated` here.
2. Every field that the user gave overwrites the generated one (`fill_in_merge.py`).
3. Drawn slots and hosts are adjusted to suit the user's values, and drawn demands that have no route are left out.

The user's data comes as a `Draft`, in which each node, link, function and demand is a `Part` with only the given
fields. Each step explains itself to the user by appending to `draft.notes`.

A node's slots are the number of function copies that it may run, and a function's hosts are the nodes that may run it.
A limit of `None` is no limit. A node whose cpu or slots are 0 only forwards, and a link whose capacity is 0 is closed.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import ceil, inf
from typing import Any

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import MAX_SLOT_UTILISATION, cost
from vnfgym.catalogue.fill_in_merge import generated_counterparts, merge_instance
from vnfgym.catalogue.fill_in_network import GivenLimits, given_limits, imported_network, prepare_offline_input
from vnfgym.catalogue.fill_in_online import with_drawn_requests, with_usable_hosts
from vnfgym.catalogue.networks import Network
from vnfgym.catalogue.online_family import online, with_requests
from vnfgym.catalogue.router_queries import routable_demands
from vnfgym.formats.foreign.assembly import Draft
from vnfgym.formats.foreign.fields import Part
from vnfgym.formats.foreign.wording import counted, first_few
from vnfgym.problem import Instance
from vnfgym.problem.amounts import chain_rates
from vnfgym.problem.errors import InputError, unknown

FAMILIES: dict[str, Callable[..., Instance]] = {
    "cost": cost,
    "consolidation": consolidation,
    "bandwidth": bandwidth,
    "online": online,
}
# By family, for the note that tells the user what was filled in.
_WHAT_IS_DRAWN = {
    "cost": "function capacities, install and activation costs, slots, chains and latency limits",
    "consolidation": "the function and its capacity, chains and link capacities",
    "bandwidth": "functions, chains, cpu and link capacities",
    "online": "functions and their hosts, chains, delays, cpu and link capacities",
}
# A user who sets one of these options of `cost` has chosen how scarce the slots are, so no slots are then added.
_OPTIONS_THAT_SET_TIGHTNESS = ("slots_scale", "rate_scale", "capacity_scale")


def fill_in(draft: Draft, imported: Instance, family: str, seed: int, options: Mapping[str, Any]) -> Instance:
    """Return the complete instance. `imported` is the draft as an instance, with defaults for the missing fields.

    The draws depend on the content of the files and on the seed, but not on the name of a file or of the instance.
    """
    _check_option_names(family, options)
    demands = _usable_demands(draft.parts["demand"], family, imported.online, draft.notes)
    draft = replace(draft, parts={**draft.parts, "demand": demands})  # The copy shares its list of notes.
    network = imported_network(draft, imported)  # only the nodes, link lengths and traffic, which a generator takes
    if family == "online":
        return _fill_in_online(draft, imported, network, seed, options)
    return _fill_in_offline(draft, imported, network, family, seed, options)


def _fill_in_offline(
    draft: Draft, imported: Instance, network: Network, family: str, seed: int, options: Mapping[str, Any]
) -> Instance:
    # The network gets traffic if it needs some. `default_options` are keyword arguments for the generator that suit the
    # user's files.
    network, default_options = prepare_offline_input(network, imported, family, seed, draft.notes)
    generated = FAMILIES[family](network, seed=seed, **{**default_options, **options})
    draft.notes.extend(_notes_on_generator(generated, family, seed))
    # If the files give any link capacity, or any cpu, then no generated limit of that kind is used.
    instance = merge_instance(generated, draft, imported.name, family, given_limits(imported))
    _note_unused_functions(instance, draft.parts["function"], family, draft.notes)

    has_forwarding_only_nodes = any(node.cpu == 0 or node.slots == 0 for node in imported.nodes)
    user_set_tightness = any(option in options for option in _OPTIONS_THAT_SET_TIGHTNESS)
    if family == "cost" and has_forwarding_only_nodes and not user_set_tightness:
        instance = _with_enough_slots(instance, draft.parts["node"], draft.notes)

    demands_are_drawn = not draft.parts["demand"]
    has_closed_links = any(link.capacity == 0 for link in imported.links)
    has_needs = any(function.per_use or function.per_instance or function.per_rate for function in imported.functions)
    # The generator knew nothing of these restrictions, so some of its demands may have no route.
    is_restricted = has_forwarding_only_nodes or has_closed_links or has_needs or _functions_with_given_hosts(draft)
    if demands_are_drawn and is_restricted:
        instance = _without_unroutable_demands(instance, draft.notes)
    return instance


def _fill_in_online(
    draft: Draft, imported: Instance, network: Network, seed: int, options: Mapping[str, Any]
) -> Instance:
    num_given_requests = len(draft.parts["demand"])
    # One request is generated for each of the user's, to supply its missing fields. If the user has none, the real
    # requests are drawn after the merge, since the right amount of traffic depends on the user's capacities and hosts.
    # `load=None` gives requests that never leave, which spares the generator a search for that amount.
    placeholder_options: dict[str, Any] = {**options, "load": None, "requests": max(1, num_given_requests)}
    generated = online(network, seed, **placeholder_options)
    if draft.parts["function"]:
        generated = _with_given_functions(generated, draft.parts["function"], network.name, seed)
    draft.notes.extend(_notes_on_generator(generated, "online", seed))

    fixed_hosts = _functions_with_given_hosts(draft)
    if num_given_requests == 0:
        limits = given_limits(imported)
        instance = merge_instance(generated, draft, imported.name, "online", limits)
        return with_drawn_requests(instance, network.name, seed, options, limits, fixed_hosts, draft.notes)

    # The generated link capacities and cpu do not suit the unit of the user's rates. `merge_instance` drops the
    # generated values of any limit that is declared as given, so declaring both leaves only the user's.
    instance = merge_instance(generated, draft, imported.name, "online", GivenLimits(link_capacity=True, cpu=True))
    all_nodes = [node.id for node in instance.nodes]
    # This replaces each drawn host that cannot serve a request of this `rate`. At 0, those are only the hosts with no
    # cpu or no slots at all. The functions in `fixed_hosts` are left alone.
    return with_usable_hosts(instance, all_nodes, rate=0.0, fixed_hosts=fixed_hosts, seed=seed, notes=draft.notes)


def _check_option_names(family: str, options: Mapping[str, Any]) -> None:
    parameters = inspect.signature(FAMILIES[family]).parameters
    known = [name for name in parameters if name not in ("network", "seed")]
    for option in options:
        if option not in known:
            raise InputError(f"options: {unknown(f'option of {family}', option, known)}")


def _usable_demands(demands: list[Part], family: str, has_arrivals: bool, notes: list[str]) -> list[Part]:
    """Return those of the user's demands that suit the family."""
    if family == "online" and demands and not has_arrivals:
        notes.append(
            f"The {counted(len(demands), 'demand')} have no arrivals, and are not used: online draws its requests."
        )
        return []
    if family != "cost":
        return demands
    usable = [demand for demand in demands if not _ends_at_its_source(demand)]
    if len(usable) < len(demands):
        # "Those" are the demands. In the cost family, a route from a node to itself has nowhere to run its chain.
        notes.append("Those from a node to itself are left out, since cost runs no function at a demand's source.")
    return usable


def _ends_at_its_source(demand: Part) -> bool:
    return demand.fields["source"] is not None and demand.fields["source"] == demand.fields["target"]


def _notes_on_generator(generated: Instance, family: str, seed: int) -> list[str]:
    return [
        *generated.meta["notes"],
        f"Filled in by the {family} recipe with seed {seed}, where the files have none: {_WHAT_IS_DRAWN[family]}.",
    ]


def _functions_with_given_hosts(draft: Draft) -> set[str]:
    return {function.fields["id"] for function in draft.parts["function"] if "hosts" in function.fields}


def _with_given_functions(generated: Instance, given: Sequence[Part], network_name: str, seed: int) -> Instance:
    """Return the generated online instance with the user's function names, and with requests drawn for those."""
    # For each of the user's functions, the generated one of the same name, or else at the same position.
    counterparts = generated_counterparts(generated, given)
    functions = [replace(function, id=part.fields["id"]) for function, part in zip(counterparts, given, strict=True)]
    return with_requests(
        replace(generated, functions=functions, demands=[]),
        network_name,
        seed,
        load=None,  # The requests never leave.
        requests=len(generated.demands),
        chain=generated.meta["options"]["chain"],  # the length of the longest chain
    )


def _note_unused_functions(instance: Instance, given: Sequence[Part], family: str, notes: list[str]) -> None:
    """Add a note if some of the user's functions are in no chain."""
    used = {name for demand in instance.demands for name in demand.chain}
    unused = [function.fields["id"] for function in given if function.fields["id"] not in used]
    if unused:
        notes.append(
            f"No chain has these functions: {first_few(unused)}. Chains that {family} draws have its own functions, "
            "so give yours in a column of the demands named chain."
        )


def _with_enough_slots(instance: Instance, given_nodes: Sequence[Part], notes: list[str]) -> Instance:
    """Return the instance with the drawn slots scaled up, if the demands need too large a share of all slots.

    The `cost` generator aims to keep that share within `MAX_SLOT_UTILISATION`, but assumes that every node keeps its
    drawn slots. Nodes that only forward lose theirs, which may raise the share. Slots that the user gave stay as given.
    """
    loads: dict[str, float] = defaultdict(float)
    functions = {function.id: function for function in instance.functions}
    for demand in instance.demands:
        for name, rate in zip(demand.chain, chain_rates(demand, functions), strict=False):
            loads[name] += rate
    # A function's `capacity` is the rate that one copy serves, and each copy takes a slot.
    needed_slots = sum(ceil(loads[function.id] / (function.capacity or inf)) for function in instance.functions)
    missing_slots = needed_slots / MAX_SLOT_UTILISATION - sum(node.slots or 0 for node in instance.nodes)

    adjustable = {node.fields["id"] for node in given_nodes if "slots" not in node.fields}
    adjustable_slots = sum(node.slots or 0 for node in instance.nodes if node.id in adjustable)
    if missing_slots <= 0 or not adjustable_slots:
        return instance
    factor = 1 + missing_slots / adjustable_slots
    notes.append(f"Drawn slots are scaled by {factor:.3g}, to make up for the nodes that have none.")
    nodes = [
        replace(node, slots=ceil((node.slots or 0) * factor)) if node.id in adjustable else node
        for node in instance.nodes
    ]
    return replace(instance, nodes=nodes)


def _without_unroutable_demands(instance: Instance, notes: list[str]) -> Instance:
    """Return the instance without the demands that have no route even on the empty network."""
    demands = routable_demands(instance)
    if not demands:
        raise InputError(
            "family: no drawn demand has a route past nodes that can run its chain. "
            "Give more nodes cpu and slots, or more functions hosts."
        )
    dropped = len(instance.demands) - len(demands)
    if dropped:
        notes.append(f"{counted(dropped, 'drawn demand')} left out, with no route past nodes that can run the chain.")
    return replace(instance, demands=demands)
