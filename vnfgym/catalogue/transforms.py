"""An instance with one thing changed. None of these checks that a solution is left."""

from dataclasses import replace
from math import inf
from typing import Any

import networkx as nx

from vnfgym.catalogue.draws import Draws
from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.fields import Count, Positive, Share, Size, checked

_LEEWAY = 1.25  # the least latency limit that tightening leaves, over the shortest path's


def scale_rates(instance: Instance, factor: float) -> Instance:
    """Every demand's rate and transit cpu, times the factor."""
    factor = checked(Positive, factor, "factor")
    demands = [replace(d, rate=d.rate * factor, transit_cpu=d.transit_cpu * factor) for d in instance.demands]
    return _changed(instance, f"rates{factor:g}", f"Rates are {factor:g} times as high.", demands=demands)


def scale_latency_limits(instance: Instance, factor: float) -> Instance:
    """Every latency limit times the factor; but none falls below 1.25 times the latency of its shortest path."""
    factor, shortest = checked(Positive, factor, "factor"), _shortest(instance)

    def scaled(limit: float | None, least: float) -> float | None:
        return limit and round(max(limit * factor, min(limit, _LEEWAY * least)), 9)

    demands = [
        replace(d, max_latency=scaled(d.max_latency, least))
        for d, least in zip(instance.demands, shortest, strict=True)
    ]
    return _changed(instance, f"latency{factor:g}", f"Latency limits are {factor:g} times as high.", demands=demands)


def resize_chains(instance: Instance, length: int, seed: int = 0) -> Instance:
    """Chains cut or extended to this length, with functions drawn at random. Rates keep each demand's load in all."""
    length, draws = checked(Size, length, "length"), Draws("chains", instance.name, checked(Count, seed, "seed"))
    names, tails = [function.id for function in instance.functions], dict[tuple[str, ...], tuple[str, ...]]()
    if not names:
        raise InputError(f"{instance.name} has no function to make chains of")

    def resized(demand: Demand) -> Demand:
        if (own := tuple(demand.chain)) not in tails:
            tails[own] = tuple(draws.choice(names) for _ in range(length))
        order = demand.order if isinstance(demand.order, str) else [pair for pair in demand.order if max(pair) < length]
        chain, rate = (
            (own + tails[own])[:length],
            demand.rate * (len(demand.chain) or length) / length,
        )
        return replace(demand, chain=chain, order=order, rate=rate)

    note = f"Chains have {length} functions, and rates in inverse proportion."
    return _changed(instance, f"chain{length}", note, demands=[*map(resized, instance.demands)])


def fail_links(instance: Instance, share: float, seed: int = 0) -> Instance:
    """Without this share of the links, at least one, drawn among those that leave every demand a path in time."""
    share, draws = checked(Share, share, "share"), Draws("failures", instance.name, checked(Count, seed, "seed"))
    left, wanted = instance, max(1, round(share * len(instance.links))) if share else 0
    limits = [inf if demand.max_latency is None else demand.max_latency for demand in instance.demands]
    shortest = _shortest(instance)
    allowed = [max(pair) for pair in zip(limits, shortest, strict=True)]
    for link in draws.shuffled(instance.links):
        if len(instance.links) - len(left.links) == wanted:
            break
        fewer = replace(left, links=[other for other in left.links if other != link])
        longer = _shortest(fewer)
        lengths = zip(longer, shortest, allowed, strict=True)
        if all(now <= limit and (now < inf or before == inf) for now, before, limit in lengths):
            left, shortest = fewer, longer
    if (failed := len(instance.links) - len(left.links)) < wanted:
        raise InputError(f"share: only {failed} of the links of {instance.name} can fail, not {wanted}")
    return _changed(instance, f"failed{failed}", f"{failed} links have failed.", links=left.links)


def _shortest(instance: Instance) -> list[float]:
    """Each demand's least latency, functions aside."""
    graph: nx.DiGraph[str] = nx.DiGraph()
    delays = {node.id: node.delay for node in instance.nodes}
    graph.add_nodes_from(delays)
    graph.add_weighted_edges_from((arc.source, arc.target, arc.latency + delays[arc.source]) for arc in instance.arcs)
    reached = {
        source: nx.single_source_dijkstra_path_length(graph, source) for source in {d.source for d in instance.demands}
    }
    return [reached[demand.source].get(demand.target, inf) for demand in instance.demands]


def _changed(instance: Instance, suffix: str, note: str, **parts: Any) -> Instance:
    meta = {**instance.meta, "notes": [*instance.meta.get("notes", []), note]}
    return replace(instance, name=f"{instance.name}-{suffix}", meta=meta, **parts)
