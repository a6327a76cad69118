"""Transforms that change one aspect of an instance, to test how a method generalises.

Each returns a new instance, with a suffix on its name and a note in its `meta`. The new instance may be infeasible.

A demand's chain is the list of network functions that it must pass. `checked(kind, value, name)` validates an argument,
and `Draws(...)` is a random number generator that is seeded with all its arguments.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle, islice
from math import inf
from typing import Any

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.fields import Count, Positive, Share, Size, checked

_MIN_LATENCY_SLACK = 1.25  # Tightening stops at this multiple of the latency of a demand's shortest path.


def scale_rates(instance: Instance, factor: float) -> Instance:
    """Return the instance with every demand `factor` times as large: its rates, needs, value and `transit_cpu`.

    Nodes and functions stay as they are, so what a function takes for each use or instance does not grow.

    Args:
        instance: The instance to start from.
        factor: Above 1 makes the traffic heavier.

    Returns:
        A changed copy, whose name says what was changed.

    Raises:
        InputError: If `factor` is not above 0.
    """
    factor = checked(Positive, factor, "factor")
    demands = [
        replace(
            demand,
            rate=demand.rate * factor,
            transit_cpu=demand.transit_cpu * factor,
            rates=None if demand.rates is None else [rate * factor for rate in demand.rates],
            needs=None if demand.needs is None else [_scaled(needs, factor) for needs in demand.needs],
            value=None if demand.value is None else demand.value * factor,
        )
        for demand in instance.demands
    ]
    return _variant(instance, f"rates{factor:g}", f"Rates are {factor:g} times as high.", demands=demands)


def scale_latency_limits(instance: Instance, factor: float) -> Instance:
    """Return the instance with every latency limit multiplied by `factor`.

    No limit is tightened below 1.25 times the latency of its demand's shortest path. That leaves some room for a detour
    to the nodes that run its functions.

    Args:
        instance: The instance to start from.
        factor: Below 1 tightens the limits.

    Returns:
        A changed copy, whose name says what was changed.

    Raises:
        InputError: If `factor` is not above 0.
    """
    factor = checked(Positive, factor, "factor")
    demands = []
    for demand, shortest in zip(instance.demands, _shortest_latencies(instance), strict=True):
        limit = demand.max_latency
        if limit:  # `None` is no limit, and a limit of 0 stays 0.
            lowest_allowed = min(limit, _MIN_LATENCY_SLACK * shortest)
            limit = round(max(limit * factor, lowest_allowed), 9)  # Rounding removes float error.
        demands.append(replace(demand, max_latency=limit))
    return _variant(instance, f"latency{factor:g}", f"Latency limits are {factor:g} times as high.", demands=demands)


def resize_chains(instance: Instance, length: int, seed: int = 0) -> Instance:
    """Return the instance with every service chain cut to `length`, or extended to it with random functions.

    Rates change in inverse proportion to the length, so that a demand's total load on functions, its rate times its
    chain's length, stays the same. Demands that shared a chain also share the new one.

    A demand's own `rates` and `needs` change in that proportion too. New positions repeat the needs from the start, and
    the rate into the last position. A `value` stays. A chain that gains a function with a `rate_factor` gets the order
    "total", which such a function requires.

    Args:
        instance: The instance to start from.
        length: The number of functions in every chain.
        seed: The seed of the added functions.

    Returns:
        A changed copy, whose name says what was changed.

    Raises:
        InputError: If `length` is below 1, or the instance has no functions.
    """
    length = checked(Size, length, "length")
    draws = Draws("chains", instance.name, checked(Count, seed, "seed"))
    function_ids = [function.id for function in instance.functions]
    if not function_ids:
        raise InputError(f"{instance.name} has no function to make chains of")

    change_rate = {function.id for function in instance.functions if function.rate_factor != 1}
    new_chains: dict[tuple[str, ...], tuple[str, ...]] = {}
    demands = []
    for demand in instance.demands:
        chain = tuple(demand.chain)
        if chain not in new_chains:
            extension = tuple(draws.choice(function_ids) for _ in range(length))
            new_chains[chain] = (chain + extension)[:length]
        order = demand.order
        # The order is "total", "none", or a list of pairs of chain positions, each as (earlier, later).
        # A list loses the pairs that name a position beyond the new end.
        if not isinstance(order, str):
            order = [pair for pair in order if max(pair) < length]
        if change_rate.intersection(new_chains[chain]):
            order = "total"
        old_length = len(chain) or length  # A demand without a chain keeps its rate.
        factor = old_length / length
        needs = [_scaled(each, factor) for each in islice(cycle(demand.needs or ()), length)]
        demands.append(
            replace(
                demand,
                chain=new_chains[chain],
                order=order,
                rate=demand.rate * old_length / length,
                rates=_resized_rates(demand, length, factor),
                needs=needs or None,
            )
        )

    note = f"Chains have {length} functions, and rates in inverse proportion."
    return _variant(instance, f"chain{length}", note, demands=demands)


def _resized_rates(demand: Demand, length: int, factor: float) -> list[float] | None:
    """Return a demand's own rates for a chain of this length, times `factor`. The last is still the one that leaves."""
    if demand.rates is None:
        return None
    *entering, leaving = demand.rates
    entering += [entering[-1] if entering else leaving] * length
    return [rate * factor for rate in (*entering[:length], leaving)]


def _scaled(amounts: Mapping[str, float], factor: float) -> dict[str, float]:
    return {name: amount * factor for name, amount in amounts.items()}


def fail_links(instance: Instance, share: float, seed: int = 0) -> Instance:
    """Remove random links from an instance.

    A link is removed only if every demand that had a path keeps one within its latency limit.

    Args:
        instance: The instance to start from.
        share: The share of the links to remove. Any share above 0 removes at least one.
        seed: The seed of the choice.

    Returns:
        A changed copy, whose name says what was changed.

    Raises:
        InputError: If too few links can be removed, or `share` is not from 0 to 1.
    """
    share = checked(Share, share, "share")
    draws = Draws("failures", instance.name, checked(Count, seed, "seed"))
    num_wanted = max(1, round(share * len(instance.links))) if share else 0

    latencies = _shortest_latencies(instance)
    # A demand whose shortest path already exceeds its limit is held to that path's latency instead.
    limits = [
        inf if demand.max_latency is None else max(demand.max_latency, latency)
        for demand, latency in zip(instance.demands, latencies, strict=True)
    ]
    remaining = instance
    num_failed = 0
    for failing in draws.shuffled(instance.links):
        if num_failed == num_wanted:
            break
        candidate = replace(remaining, links=[link for link in remaining.links if link != failing])
        new_latencies = _shortest_latencies(candidate)
        is_too_slow = any(new > limit for new, limit in zip(new_latencies, limits, strict=True))
        is_cut_off = any(new == inf and old < inf for new, old in zip(new_latencies, latencies, strict=True))
        if not is_too_slow and not is_cut_off:
            remaining = candidate
            latencies = new_latencies
            num_failed = len(instance.links) - len(remaining.links)

    if num_failed < num_wanted:
        raise InputError(f"share: only {num_failed} of the links of {instance.name} can fail, not {num_wanted}")
    return _variant(instance, f"failed{num_failed}", f"{num_failed} links have failed.", links=remaining.links)


def _shortest_latencies(instance: Instance) -> list[float]:
    """Return the latency of each demand's shortest path, without the delays of functions. It is `inf` for no path.

    A demand with a free end need not move at all, so its latency is 0.
    """
    graph: nx.DiGraph[str] = nx.DiGraph()
    delays = {node.id: node.delay for node in instance.nodes}
    graph.add_nodes_from(delays)
    # A node's delay is paid each time that a route leaves it.
    graph.add_weighted_edges_from((arc.source, arc.target, arc.latency + delays[arc.source]) for arc in instance.arcs)
    sources = {demand.source for demand in instance.demands if demand.source is not None}
    latency_from = {source: nx.single_source_dijkstra_path_length(graph, source) for source in sources}
    return [
        0.0 if demand.source is None or demand.target is None else latency_from[demand.source].get(demand.target, inf)
        for demand in instance.demands
    ]


def _variant(instance: Instance, suffix: str, note: str, **changes: Any) -> Instance:
    """Return the instance with these fields replaced, `suffix` after its name, and `note` among its notes."""
    meta = {**instance.meta, "notes": [*instance.meta.get("notes", []), note]}
    return replace(instance, name=f"{instance.name}-{suffix}", meta=meta, **changes)
