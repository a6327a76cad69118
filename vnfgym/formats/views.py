"""Convert an instance, with or without a solution, to a NetworkX graph, a torch-geometric graph or pandas tables.

These are for a researcher's own analysis and models. torch and pandas are imported only when they are needed.
The docstrings list every attribute and column.

A demand must pass a *chain* of network functions. Its route has a `path` of nodes, and in `stages` the index into that
path at which each position of the chain runs. An *arc* is one direction of a link. Demands may come and go, so loads
are peaks over time.

An `Instance` is a whole problem. The attribute and the column named `instances` count something else: the running
*copies* of a function. A function's `capacity` is the rate that one copy serves, and a node's `slots` is the most
copies that it can run.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import fields
from itertools import pairwise
from math import inf, nan
from typing import TYPE_CHECKING, Any

import networkx as nx

from vnfgym.formats.native import plain
from vnfgym.problem import Demand, InputError, Instance, Report, Route, Solution, check
from vnfgym.problem.amounts import chain_rates, needs_per_rate, position_needs

if TYPE_CHECKING:
    import pandas as pd
    from torch import Tensor
    from torch_geometric.data import Data

_LATER_FIELDS = ("resources", "running_cost", "shared", "cost")  # those of nodes and links that came with version 2


def _checked_report(instance: Instance, solution: Solution | None) -> Report:
    """Check the solution, and return the `Report` with its loads, its counts of copies and the rules that it breaks.

    An overloaded or partial solution is accepted, but not another instance's routes.
    """
    if not isinstance(instance, Instance):
        raise InputError(f"expected an Instance, got {type(instance).__name__}. vnfgym.load reads a name or a file.")
    report = check(instance, Solution(routes={}) if solution is None else solution)
    for violation in report.violations:
        # These rules are broken by an unknown demand, a path that the network or the rules do not allow, or stages that
        # do not fit the path and the chain.
        if violation.rule in ("demand", "path", "stages"):
            raise InputError(f"this is not a solution of {instance.name}: {violation}")
    return report


def _routes(instance: Instance, solution: Solution) -> list[tuple[Demand, Route | None]]:
    """Return each demand with its route, or with `None` if it is not served."""
    routes = solution.routes or {}
    return [(demand, routes.get(demand.id)) for demand in instance.demands]


def _hosts(route: Route | None) -> tuple[str, ...]:
    """Return the node that runs each position of the chain."""
    if route is None:
        return ()
    return tuple(route.path[stage] for stage in route.stages)


# NetworkX


def to_networkx(instance: Instance, solution: Solution | None = None) -> "nx.DiGraph[str]":
    """Return a directed graph with an edge for each arc. Nodes and edges have the instance's fields, except `None`s.

    The graph's own attributes hold the rest, so `vnfgym.import_network` can read the instance back. With a solution,
    edges have their peak `load`, nodes their `cpu_used` and `instances` by function, and the graph its `routes`.

    Only an instance of version 2 has the fields of that version, and with a solution each node's `resources_used`.

    Args:
        instance: The problem.
        solution: A solution of it, if its loads and routes are wanted too.

    Returns:
        The graph.

    Raises:
        InputError: If the routes are not of this instance. An overloaded or partial solution is accepted.
    """
    report = _checked_report(instance, solution)
    # `geographic=False` keeps `import_network` from taking the positions for longitude and latitude.
    graph: nx.DiGraph[str] = nx.DiGraph(name=instance.name, geographic=False)
    for name in ("functions", "demands", "rules"):
        graph.graph[name] = plain(getattr(instance, name))  # as dicts and lists, without fields at their default
    # The objective is a weight for each cost term, such as "install", and `plain` leaves out weights of 0. An empty
    # objective would be read back as the default one, so one 0 is kept.
    graph.graph["objective"] = plain(instance.objective) or {"install": 0}
    hidden = _LATER_FIELDS if instance.version == 1 else ()
    if instance.version > 1:  # so that `import_network` reads that version's fields
        graph.graph.update(format="vnfgym.instance", version=instance.version)
    for node in instance.nodes:
        graph.add_node(node.id, **_attributes(node, skipped=["id", *hidden]))
    for arc in instance.arcs:
        graph.add_edge(arc.source, arc.target, **_attributes(arc, skipped=["source", "target", "directed", *hidden]))

    if solution is not None:
        graph.graph["routes"] = plain(solution.routes)
        for node_id, data in graph.nodes(data=True):
            data.update(cpu_used=report.cpu_loads.get(node_id, 0.0), instances={})
            if instance.version > 1:
                names = instance.resource_names
                data["resources_used"] = {name: report.resource_loads.get((node_id, name), 0.0) for name in names}
        for (node_id, function), count in report.counts.items():
            graph.nodes[node_id]["instances"][function] = count
        for source, target, data in graph.edges(data=True):
            data["load"] = report.arc_loads.get((source, target), 0.0)
    return graph


def _attributes(part: Any, skipped: Sequence[str]) -> dict[str, Any]:
    """Return the fields of a node or link that are not `None`. A position is `pos`, as is usual in NetworkX."""
    attributes = {}
    for field in fields(part):
        value = copy(getattr(part, field.name))  # so that a change to the graph's maps leaves the instance alone
        if value is not None and field.name not in skipped:
            attributes["pos" if field.name == "position" else field.name] = value
    return attributes


# torch-geometric


def to_data(instance: Instance, solution: Solution | None = None, *, extended: bool = False) -> "Data":
    """Return a torch-geometric graph of the raw values, in double precision and in the instance's order.

    `inf` is no limit, and -1 pads a row of indices. Graphs of any sizes can be batched. The attributes are:

        x               (nodes, 4)                slots, cpu, activation cost, delay
        pos             (nodes, 2)                the position, or NaN
        edge_index      (2, arcs)                 tail and head
        edge_attr       (arcs, 2)                 capacity, latency
        install_cost    (nodes, functions)        of one copy; `inf` where the function may not run
        function_attr   (functions, 4)            capacity, cpu per rate, most copies on a node, most host nodes
        demand_index    (2, demands)              source and target; -1 for a free end
        demand_attr     (demands, 5)              rate, latency limit, transit cpu, arrival, duration
        chains          (demands, longest chain)  the function at each position

    A node's activation cost is paid once if it runs any function. Its delay is added each time that a route leaves it.
    A demand's transit cpu is what forwarding it takes from each node that it leaves. Latencies and delays are in ms.

    A solution adds:

        edge_load       (arcs,)                   the peak load
        cpu_used        (nodes,)                  the peak cpu
        counts          (nodes, functions)        the peak number of copies
        hosts           (demands, longest chain)  the node that runs each position

    An instance of version 2 has more. `extended` adds them for version 1 too, so that both can share a batch.

        resource_names                            a list, which starts with "cpu"
        resources       (nodes, resources)        the capacities
        per_rate, per_use, per_instance           (functions, resources) each: what a function takes
        rate_factor     (functions,)
        node_running_cost, function_running_cost  (nodes,) and (functions,)
        edge_cost, edge_shared                    (arcs,) each
        demand_value    (demands,)                what rejecting it loses
        rates           (demands, longest + 1)    into each position and out of the last, padded with -1
        needs           (positions, resources)    all that a position takes, in the order of `chains[chains >= 0]`
        resources_used  (nodes, resources)        with a solution, the peak use

    Args:
        instance: The problem.
        solution: A solution of it, if its loads and hosts are wanted too.
        extended: Add the attributes of version 2 even to an instance of version 1.

    Returns:
        The graph, as a torch-geometric `Data`.

    Raises:
        InputError: If the routes are not of this instance. An overloaded or partial solution is accepted.
    """
    import torch

    from vnfgym.formats.geometric import CostTable, CountTable, IndexTable, InstanceData

    report = _checked_report(instance, solution)
    nodes, arcs, functions, demands = instance.nodes, instance.arcs, instance.functions, instance.demands
    node_index = {node.id: index for index, node in enumerate(nodes)}
    function_index = {function.id: index for index, function in enumerate(functions)}
    longest_chain = max((len(demand.chain) for demand in demands), default=0)

    def install_costs(node: str) -> list[float]:
        return [function.install_cost_on(node) if function.may_run_on(node) else inf for function in functions]

    def chain(demand: Demand) -> list[int]:
        return [function_index[name] for name in demand.chain]

    def counts(node: str) -> list[int]:
        return [report.counts.get((node, function.id), 0) for function in functions]

    def hosts(route: Route | None) -> list[int]:
        return [node_index[host] for host in _hosts(route)]

    arc_ends = [[node_index[arc.source], node_index[arc.target]] for arc in arcs]
    demand_ends = [[-1 if end is None else node_index[end] for end in (each.source, each.target)] for each in demands]
    # `CostTable`, `IndexTable` and `CountTable` are tensors that batching pads to a common width.
    data = InstanceData(
        x=_field_matrix(nodes, "slots", "cpu", "activation_cost", "delay"),
        pos=_float_matrix([node.position or (nan, nan) for node in nodes], width=2),
        edge_index=_integer_matrix(arc_ends, width=2).T.contiguous(),
        edge_attr=_field_matrix(arcs, "capacity", "latency"),
        install_cost=_float_matrix([install_costs(node.id) for node in nodes], len(functions)).as_subclass(CostTable),
        function_attr=_field_matrix(functions, "capacity", "cpu_per_rate", "max_per_node", "max_sites"),
        demand_index=_integer_matrix(demand_ends, width=2).T.contiguous(),
        demand_attr=_field_matrix(demands, "rate", "max_latency", "transit_cpu", "arrival", "duration"),
        chains=_integer_matrix([chain(demand) for demand in demands], longest_chain).as_subclass(IndexTable),
    )
    if solution is not None:
        arc_loads = [report.arc_loads.get((arc.source, arc.target), 0.0) for arc in arcs]
        data.edge_load = torch.tensor(arc_loads, dtype=torch.float64)
        data.cpu_used = torch.tensor([report.cpu_loads.get(node.id, 0.0) for node in nodes], dtype=torch.float64)
        data.counts = _integer_matrix([counts(node.id) for node in nodes], len(functions)).as_subclass(CountTable)
        host_rows = [hosts(route) for _, route in _routes(instance, solution)]
        data.hosts = _integer_matrix(host_rows, longest_chain).as_subclass(IndexTable)
    if extended or instance.version > 1:
        data.update(_extended_attributes(instance, None if solution is None else report))
    return data


def _extended_attributes(instance: Instance, report: Report | None) -> dict[str, Any]:
    """Return the attributes of `to_data` for the fields of version 2."""
    import torch

    from vnfgym.formats.geometric import LimitTable, NeedTable, RateTable

    names, nodes, demands = instance.resource_names, instance.nodes, instance.demands
    functions = {function.id: function for function in instance.functions}

    def by_resource(maps: Sequence[Mapping[str, float]]) -> "Tensor":
        rows = [[amounts.get(name, 0.0) for name in names] for amounts in maps]
        return _float_matrix(rows, len(names)).as_subclass(NeedTable)

    def vector(parts: Sequence[object], field: str) -> "Tensor":
        return _field_matrix(parts, field).flatten()

    limits = [[inf if (limit := node.limit_of(name)) is None else limit for name in names] for node in nodes]
    rates = [chain_rates(demand, functions) for demand in demands]
    width = max(map(len, rates), default=1)
    needs = [
        position_needs(demand, position, functions[name], own_rates[position])
        for demand, own_rates in zip(demands, rates, strict=True)
        for position, name in enumerate(demand.chain)
    ]
    attributes = {
        "resource_names": list(names),
        "resources": _float_matrix(limits, len(names)).as_subclass(LimitTable),
        "per_rate": by_resource([needs_per_rate(each) for each in instance.functions]),
        "per_use": by_resource([each.per_use for each in instance.functions]),
        "per_instance": by_resource([each.per_instance for each in instance.functions]),
        "rate_factor": vector(instance.functions, "rate_factor"),
        "node_running_cost": vector(nodes, "running_cost"),
        "function_running_cost": vector(instance.functions, "running_cost"),
        "edge_cost": vector(instance.arcs, "cost"),
        "edge_shared": torch.tensor([arc.shared for arc in instance.arcs], dtype=torch.bool),
        "demand_value": vector(demands, "worth"),
        "rates": _float_matrix([[*row, *[-1] * (width - len(row))] for row in rates], width).as_subclass(RateTable),
        "needs": by_resource(needs),
    }
    if report is not None:
        used = [{name: report.resource_loads.get((node.id, name), 0.0) for name in names} for node in nodes]
        attributes["resources_used"] = by_resource(used)
    return attributes


def _field_matrix(parts: Sequence[object], *names: str) -> "Tensor":
    """Return a row for each part and a column for each named field, with `inf` for `None`."""
    rows = []
    for part in parts:
        values = [getattr(part, name) for name in names]
        rows.append([inf if value is None else value for value in values])
    return _float_matrix(rows, len(names))


def _float_matrix(rows: Sequence[Sequence[float]], width: int) -> "Tensor":
    """Return the rows as a matrix, which has this width even if there are no rows."""
    import torch

    return torch.tensor(rows, dtype=torch.float64).reshape(len(rows), width)


def _integer_matrix(rows: Sequence[list[int]], width: int) -> "Tensor":
    """Return the rows as a matrix, padded with -1 to this width."""
    import torch

    padded = [row + [-1] * (width - len(row)) for row in rows]
    return torch.tensor(padded, dtype=torch.long).reshape(len(rows), width)


# pandas


def to_frames(instance: Instance, solution: Solution) -> "dict[str, pd.DataFrame]":
    """Return a solution as tables. Loads and counts are peaks over time.

    | Table | A row for each | Columns |
    |---|---|---|
    | `routes` | demand | demand, source, target, rate, chain, served, path, hosts, hops, latency |
    | `placements` | function on a node | node, function, instances, demands, load, install_cost |
    | `loads` | arc | source, target, load, capacity, utilisation |
    | `resources` | resource of a node | node, resource, load, capacity, utilisation |

    Only an instance of version 2 has `resources`. Its `routes` also have `value`, and its `loads` have `shared` and
    `cost`. Both arcs of a shared link have the load of the two together.

    Args:
        instance: The problem.
        solution: A solution of it.

    Returns:
        The DataFrames, by name.

    Raises:
        InputError: If the routes are not of this instance. An overloaded or partial solution is accepted.
    """
    report = _checked_report(instance, solution)
    frames = {
        "routes": _route_frame(instance, solution),
        "placements": _placement_frame(instance, solution, report),
        "loads": _load_frame(instance, report),
    }
    if instance.version > 1:
        frames["routes"]["value"] = [demand.worth for demand in instance.demands]
        frames["loads"]["shared"] = [arc.shared for arc in instance.arcs]
        frames["loads"]["cost"] = [arc.cost for arc in instance.arcs]
        frames["resources"] = _resource_frame(instance, report)
    return frames


def _route_frame(instance: Instance, solution: Solution) -> "pd.DataFrame":
    import pandas as pd

    nodes = {node.id: node for node in instance.nodes}
    arcs = {(arc.source, arc.target): arc for arc in instance.arcs}
    functions = {function.id: function for function in instance.functions}
    rows: list[tuple[Any, ...]] = []
    for demand, route in _routes(instance, solution):
        demand_cells = (demand.id, demand.source, demand.target, demand.rate, demand.chain)
        if route is None:
            rows.append((*demand_cells, False, (), (), nan, nan))
            continue
        hosts = _hosts(route)
        latency = sum(arcs[tail, head].latency + nodes[tail].delay for tail, head in pairwise(route.path))
        latency += sum(functions[name].delay_on(host) for name, host in zip(demand.chain, hosts, strict=True))
        rows.append((*demand_cells, True, tuple(route.path), hosts, len(route.path) - 1, latency))
    columns = ["demand", "source", "target", "rate", "chain", "served", "path", "hosts", "hops", "latency"]
    return pd.DataFrame(rows, columns=columns)


def _placement_frame(instance: Instance, solution: Solution, report: Report) -> "pd.DataFrame":
    import pandas as pd

    num_demands: Counter[tuple[str, str]] = Counter()  # by node and function
    for demand, route in _routes(instance, solution):
        if route is not None:
            num_demands.update(set(zip(_hosts(route), demand.chain, strict=True)))

    functions = {function.id: function for function in instance.functions}
    rows = []
    for (node, function), count in sorted(report.counts.items()):
        cost = count * functions[function].install_cost_on(node)
        load = report.pool_loads[node, function]  # the rate that these copies process together
        rows.append((node, function, count, num_demands[node, function], load, cost))
    return pd.DataFrame(rows, columns=["node", "function", "instances", "demands", "load", "install_cost"])


def _load_frame(instance: Instance, report: Report) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for arc in instance.arcs:
        load = report.arc_loads.get((arc.source, arc.target), 0.0)
        rows.append((arc.source, arc.target, load, inf if arc.capacity is None else arc.capacity))
    return _with_utilisation(pd.DataFrame(rows, columns=["source", "target", "load", "capacity"]))


def _resource_frame(instance: Instance, report: Report) -> "pd.DataFrame":
    import pandas as pd

    rows = []
    for node in instance.nodes:
        for name in instance.resource_names:
            limit = node.limit_of(name)
            rows.append(
                (node.id, name, report.resource_loads.get((node.id, name), 0.0), inf if limit is None else limit)
            )
    return _with_utilisation(pd.DataFrame(rows, columns=["node", "resource", "load", "capacity"]))


def _with_utilisation(frame: "pd.DataFrame") -> "pd.DataFrame":
    return frame.assign(utilisation=(frame["load"] / frame["capacity"]).fillna(0.0))  # 0 / 0 counts as 0
