"""Ways out: an instance, with or without a solution, as a graph or as tables."""

from collections import Counter
from dataclasses import fields
from itertools import pairwise
from math import inf, nan
from typing import TYPE_CHECKING, Any

import networkx as nx

from vnfgym.formats.native import plain
from vnfgym.problem import InputError, Instance, Report, Solution, check

if TYPE_CHECKING:
    import pandas as pd
    from torch_geometric.data import Data


def _report(instance: Instance, solution: Solution | None) -> Report:
    """An overloaded or partial solution can be looked at too, but its routes must be this instance's."""
    if not isinstance(instance, Instance):
        raise InputError(f"expected an Instance, got {type(instance).__name__}. vnfgym.load reads a name or a file.")
    report = check(instance, Solution(routes={}) if solution is None else solution)
    for violation in report.violations:
        if violation.rule in ("demand", "path", "stages"):
            raise InputError(f"this is not a solution of {instance.name}: {violation}")
    return report


def _given(part: Any, *skipped: str) -> dict[str, Any]:
    values = {field.name: getattr(part, field.name) for field in fields(part) if field.name not in skipped}
    return {name: value for name, value in values.items() if value is not None}


def to_networkx(instance: Instance, solution: Solution | None = None) -> "nx.DiGraph[str]":
    """A node for each node and an edge for each arc, with the instance's fields. A limit that is absent is left out.

    The graph's own attributes hold the rest, so `import_network` reads it back. With a solution, edges have their peak
    `load`, nodes their `cpu_used` and `instances` by function, and the graph its `routes`.
    """
    report = _report(instance, solution)
    graph: nx.DiGraph[str] = nx.DiGraph(name=instance.name, geographic=False)
    graph.graph.update({name: plain(getattr(instance, name)) for name in ("functions", "demands", "rules")})
    graph.graph["objective"] = plain(instance.objective) or {"install": 0}
    for node in instance.nodes:
        graph.add_node(
            node.id, **{"pos" if name == "position" else name: value for name, value in _given(node, "id").items()}
        )
    graph.add_edges_from((arc.source, arc.target, _given(arc, "source", "target", "directed")) for arc in instance.arcs)
    if solution is not None:
        graph.graph["routes"] = plain(solution.routes)
        for name, data in graph.nodes(data=True):
            data.update(cpu_used=report.cpu_loads.get(name, 0.0), instances={})
        for (name, function), count in report.counts.items():
            graph.nodes[name]["instances"][function] = count
        for source, target, data in graph.edges(data=True):
            data["load"] = report.arc_loads.get((source, target), 0.0)
    return graph


def to_data(instance: Instance, solution: Solution | None = None) -> "Data":
    """A torch-geometric graph of the raw values, in double precision and with `inf` for no limit. It loads torch.

    `x` is slots, cpu, activation cost and delay, and `edge_attr` capacity and latency. The manual lists the rest.
    """
    import torch

    from vnfgym.formats.geometric import CostTable, CountTable, IndexTable, InstanceData

    report, nodes, functions, demands = (
        _report(instance, solution),
        instance.nodes,
        instance.functions,
        instance.demands,
    )
    node, function = {n.id: i for i, n in enumerate(nodes)}, {f.id: i for i, f in enumerate(functions)}
    longest = max((len(demand.chain) for demand in demands), default=0)

    def reals(rows: list[Any], *shape: int) -> Any:
        values = [[inf if value is None else value for value in row] for row in rows]
        return torch.tensor(values, dtype=torch.float64).reshape(len(rows), *shape)

    def indices(rows: list[list[int]], width: int) -> Any:
        return torch.tensor([row + [-1] * (width - len(row)) for row in rows], dtype=torch.long).reshape(
            len(rows), width
        )

    data = InstanceData(
        x=reals([(n.slots, n.cpu, n.activation_cost, n.delay) for n in nodes], 4),
        pos=reals([n.position or (nan, nan) for n in nodes], 2),
        edge_index=indices([[node[a.source], node[a.target]] for a in instance.arcs], 2).T.contiguous(),
        edge_attr=reals([(a.capacity, a.latency) for a in instance.arcs], 2),
        install_cost=reals(
            [[f.install_cost_on(n.id) if f.may_run_on(n.id) else None for f in functions] for n in nodes],
            len(functions),
        ).as_subclass(CostTable),
        function_attr=reals([(f.capacity, f.cpu_per_rate, f.max_per_node, f.max_sites) for f in functions], 4),
        demand_index=indices([[node[d.source], node[d.target]] for d in demands], 2).T.contiguous(),
        demand_attr=reals([(d.rate, d.max_latency, d.transit_cpu, d.arrival, d.duration) for d in demands], 5),
        chains=indices([[function[name] for name in d.chain] for d in demands], longest).as_subclass(IndexTable),
    )
    if solution is not None:
        routes = [(solution.routes or {}).get(demand.id) for demand in demands]
        data.edge_load = reals([[report.arc_loads.get((a.source, a.target), 0.0)] for a in instance.arcs])
        data.cpu_used = reals([[report.cpu_loads.get(n.id, 0.0)] for n in nodes])
        counts = [[report.counts.get((n.id, f.id), 0) for f in functions] for n in nodes]
        data.counts = indices(counts, len(functions)).as_subclass(CountTable)
        hosts = [[node[route.path[at]] for at in route.stages] if route else [] for route in routes]
        data.hosts = indices(hosts, longest).as_subclass(IndexTable)
    return data


def to_frames(instance: Instance, solution: Solution) -> "dict[str, pd.DataFrame]":
    """`routes` with a row for each demand, `placements` for each function on a node, and `loads` for each arc.

    Loads and counts are peaks over time.
    """
    import pandas as pd

    report, nodes = _report(instance, solution), {node.id: node for node in instance.nodes}
    functions, arcs = {f.id: f for f in instance.functions}, {(arc.source, arc.target): arc for arc in instance.arcs}
    routes, users = list[tuple[Any, ...]](), Counter[tuple[str, str]]()
    for demand in instance.demands:
        row = (demand.id, demand.source, demand.target, demand.rate, demand.chain)
        if (route := (solution.routes or {}).get(demand.id)) is None:
            routes.append((*row, False, (), (), nan, nan))
            continue
        hosts = tuple(route.path[stage] for stage in route.stages)
        users.update(set(zip(hosts, demand.chain, strict=True)))
        latency = sum(arcs[ends].latency + nodes[ends[0]].delay for ends in pairwise(route.path))
        latency += sum(functions[name].delay_on(host) for name, host in zip(demand.chain, hosts, strict=True))
        routes.append((*row, True, tuple(route.path), hosts, len(route.path) - 1, latency))
    placements = [
        (
            node,
            name,
            count,
            users[node, name],
            report.pool_loads[node, name],
            count * functions[name].install_cost_on(node),
        )
        for (node, name), count in sorted(report.counts.items())
    ]
    loads = pd.DataFrame(
        [
            (*ends, report.arc_loads.get(ends, 0.0), inf if arc.capacity is None else arc.capacity)
            for ends, arc in arcs.items()
        ],
        columns=["source", "target", "load", "capacity"],
    )
    return {
        "routes": pd.DataFrame(
            routes,
            columns=["demand", "source", "target", "rate", "chain", "served", "path", "hosts", "hops", "latency"],
        ),
        "placements": pd.DataFrame(
            placements, columns=["node", "function", "instances", "demands", "load", "install_cost"]
        ),
        "loads": loads.assign(utilisation=(loads["load"] / loads["capacity"]).fillna(0.0)),
    }
