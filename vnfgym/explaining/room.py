"""What a solution's routes leave of each shared limit while one further demand stays.

A *use* is one thing that a route of that demand does. A *layer* is the set of chain positions that the route has run
so far, as a bit mask. The same arc or node in two layers makes two uses, which add up.

Loads rise only when demands arrive. So a limit holds throughout a stay if it holds at each *epoch*: the demand's own
arrival, and each other arrival before it leaves. Offline there is one epoch.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from vnfgym.problem import Demand, Instance, Solution
from vnfgym.problem.checker import TOLERANCE, Place

SHARED_RULES = ("capacity", "cpu", "max_per_node", "slots", "max_sites")
"""The rules on what all demands take together, by the checker's names."""

Loads = NDArray[np.float64]


class Use(NamedTuple):
    """Crossing an arc, entering a node, leaving one, or running a position on one."""

    kind: Literal["cross", "enter", "leave", "run"]
    stage: int  # how far the chain has come: the layer or, to run, the position
    at: int  # the index of the arc or the node


class Excess(NamedTuple):
    """A limit that some uses would exceed."""

    place: Place
    subject: str  # what the amount measures, as in "the load of arc A -> B"
    amount: float
    limit: float


class Occupancy:
    """The loads of a solution's routes over time. Nodes, arcs and functions are numbered as the instance lists them."""

    def __init__(self, instance: Instance, solution: Solution) -> None:
        self.instance = instance
        self.node_index = {node.id: index for index, node in enumerate(instance.nodes)}
        self.function_index = {function.id: index for index, function in enumerate(instance.functions)}
        self._arc_index = {(arc.source, arc.target): index for index, arc in enumerate(instance.arcs)}
        self._demand_index = {demand.id: index for index, demand in enumerate(instance.demands)}
        self._arrivals = np.array([demand.arrival for demand in instance.demands])
        self._departures = np.array([demand.departure for demand in instance.demands])
        self._usage = self._usage_matrix(solution)

    def _usage_matrix(self, solution: Solution) -> csr_array:
        """Return what each demand takes. The columns are the arcs, each node's cpu, and each function on each node."""
        instance = self.instance
        first_cpu = len(instance.arcs)
        first_pool = first_cpu + len(instance.nodes)
        entries = []  # each a demand, a column and an amount
        for row, demand in enumerate(instance.demands):
            route = (solution.routes or {}).get(demand.id)
            if route is None:
                continue
            for tail, head in pairwise(route.path):
                entries.append((row, self._arc_index[tail, head], demand.rate))
                entries.append((row, first_cpu + self.node_index[tail], demand.transit_cpu))
            for name, stage in zip(demand.chain, route.stages, strict=True):
                node = self.node_index[route.path[stage]]
                function = self.function_index[name]
                entries.append((row, first_cpu + node, demand.rate * instance.functions[function].cpu_per_rate))
                entries.append((row, first_pool + node * len(instance.functions) + function, demand.rate))
        rows, columns, amounts = np.array(entries).reshape(-1, 3).T
        shape = (len(instance.demands), first_pool + len(instance.nodes) * len(instance.functions))
        return csr_array((amounts, (rows.astype(int), columns.astype(int))), shape=shape)

    def room_for(self, demand: Demand, at_arrival: bool = False) -> "Room":
        """Return what is left for an unserved demand. `at_arrival` leaves out the demands that are decided after it."""
        arrivals = self._arrivals
        is_counted = np.ones(len(arrivals), bool)
        if at_arrival:
            is_listed_earlier = np.arange(len(arrivals)) < self._demand_index[demand.id]
            is_counted = (arrivals < demand.arrival) | ((arrivals == demand.arrival) & is_listed_earlier)
        arrives_meanwhile = is_counted & (arrivals > demand.arrival) & (arrivals < demand.departure)
        epochs = np.unique([demand.arrival, *arrivals[arrives_meanwhile]])[:, None]
        is_active = is_counted & (arrivals <= epochs) & (epochs < self._departures)  # (epochs, demands)
        loads = (csr_array(is_active, dtype=float) @ self._usage).toarray()
        return Room(self, demand, loads)


class Room:
    """The shared limits as one demand meets them. `loads` has a row for each epoch, and the usage matrix's columns."""

    def __init__(self, occupancy: Occupancy, demand: Demand, loads: Loads) -> None:
        instance = occupancy.instance
        self.instance = instance
        self.demand = demand
        self.node_index = occupancy.node_index
        self.chain = [occupancy.function_index[name] for name in demand.chain]  # the function at each position

        arc_loads, cpu_loads, pool_loads = np.split(loads, np.cumsum([len(instance.arcs), len(instance.nodes)]), axis=1)
        self._peak_arc_loads = arc_loads.max(axis=0).tolist()
        self._peak_cpu_loads = cpu_loads.max(axis=0).tolist()
        self._pool_loads = pool_loads.reshape(len(loads), len(instance.nodes), len(instance.functions))
        self._capacities = np.array([function.capacity or np.inf for function in instance.functions])

    def place_of(self, rule: str, use: Use) -> int | None:
        """Return the index of the arc, node or function at which a use counts towards a shared rule, if it does."""
        if rule == "capacity":
            return use.at if use.kind == "cross" else None
        if use.kind == "run":
            return self.chain[use.stage] if rule == "max_sites" else use.at
        return use.at if rule == "cpu" and use.kind == "leave" else None

    def excess(self, rule: str, at: int, uses: Sequence[Use]) -> Excess | None:
        """Return how these uses of one arc, node or function would break a shared rule, or `None` if they fit."""
        measure = {
            "capacity": self._arc_load,
            "cpu": self._cpu_load,
            "max_per_node": self._pool_count,
            "slots": self._node_count,
            "max_sites": self._site_count,
        }[rule]
        found = measure(at, uses)
        return found if found is not None and found.amount > found.limit * (1 + TOLERANCE) else None

    # Each of these returns the peak amount with the uses added, or `None` if there is no limit on it.

    def _arc_load(self, index: int, uses: Sequence[Use]) -> Excess | None:
        arc = self.instance.arcs[index]
        if arc.capacity is None:
            return None
        load = self._peak_arc_loads[index] + len(uses) * self.demand.rate
        return Excess((arc.source, arc.target), f"the load of arc {arc.source} -> {arc.target}", load, arc.capacity)

    def _cpu_load(self, index: int, uses: Sequence[Use]) -> Excess | None:
        node = self.instance.nodes[index]
        if node.cpu is None:
            return None
        load = self._peak_cpu_loads[index]
        for use in uses:
            if use.kind == "run":
                load += self.demand.rate * self.instance.functions[self.chain[use.stage]].cpu_per_rate
            else:
                load += self.demand.transit_cpu
        return Excess(node.id, f"the cpu used on {node.id}", load, node.cpu)

    def _pool_count(self, index: int, uses: Sequence[Use]) -> Excess | None:
        """Return the count of the function that is furthest above its `max_per_node`."""
        node = self.instance.nodes[index].id
        functions = self.instance.functions
        limits = {self.chain[use.stage]: functions[self.chain[use.stage]].max_per_node for use in uses}
        found = []
        for function, limit in limits.items():
            if limit is not None:
                name = functions[function].id
                count = self._instance_counts(index, uses)[:, function].max()
                found.append(Excess((node, name), f"the count of {name} on {node}", count, limit))
        return max(found, key=lambda excess: excess.amount - excess.limit, default=None)

    def _node_count(self, index: int, uses: Sequence[Use]) -> Excess | None:
        node = self.instance.nodes[index]
        if node.slots is None:
            return None
        count = self._instance_counts(index, uses).sum(axis=1).max()
        return Excess(node.id, f"the count of instances on {node.id}", count, node.slots)

    def _site_count(self, index: int, uses: Sequence[Use]) -> Excess | None:
        function = self.instance.functions[index]
        if function.max_sites is None:
            return None
        is_site = self._pool_loads[:, :, index] > 0  # (epochs, nodes)
        is_site[:, [use.at for use in uses]] = True
        subject = f"the count of nodes that run {function.id}"
        return Excess(function.id, subject, is_site.sum(axis=1).max(), function.max_sites)

    def _instance_counts(self, node: int, uses: Sequence[Use]) -> Loads:
        """Return the (epochs, functions) instances that a node would need if it also ran these positions."""
        loads = self._pool_loads[:, node].copy()
        for function, times in Counter(self.chain[use.stage] for use in uses).items():
            loads[:, function] += times * self.demand.rate
        return np.asarray(np.maximum(loads > 0, np.ceil(loads / self._capacities * (1 - TOLERANCE))))
