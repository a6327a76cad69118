"""What a solution's routes leave of each shared limit while one further demand stays.

A *use* is one thing that a route of that demand does. A *layer* is the set of chain positions that the route has run
so far, as a bit mask. The same arc or node in two layers makes two uses, which add up.

Loads rise only when demands arrive. So a limit holds throughout a stay if it holds at each *epoch*: the demand's own
arrival, and each other arrival before it leaves. Offline there is one epoch.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from vnfgym.problem import Demand, Instance, Route, Solution
from vnfgym.problem.amounts import chain_rates, hop_rates, position_needs
from vnfgym.problem.checker import TOLERANCE, Place

SHARED_RULES = ("capacity", "cpu", "resources", "max_per_node", "slots", "max_sites")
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

    @property
    def is_over(self) -> bool:
        return self.amount > self.limit * (1 + TOLERANCE)


class Occupancy:
    """The loads of a solution's routes over time.

    Nodes, arcs, functions and resources are numbered as the instance lists them. A *pool* is one function on one node.
    """

    def __init__(self, instance: Instance, solution: Solution) -> None:
        self.instance = instance
        self.functions = {function.id: function for function in instance.functions}
        self.node_index = {node.id: index for index, node in enumerate(instance.nodes)}
        self.function_index = {function.id: index for index, function in enumerate(instance.functions)}
        self._resource_index = {name: index for index, name in enumerate(instance.resource_names)}
        self._demand_index = {demand.id: index for index, demand in enumerate(instance.demands)}
        self._arrivals = np.array([demand.arrival for demand in instance.demands])
        self._departures = np.array([demand.departure for demand in instance.demands])

        self._arc_index = {(arc.source, arc.target): index for index, arc in enumerate(instance.arcs)}
        for link in instance.links:
            if link.shared:
                self._arc_index[link.target, link.source] = self._arc_index[link.source, link.target]
        # For each arc, the arc whose capacity it draws on. Both arcs of a shared link draw on the first.
        self.counted_as = [self._arc_index[arc.source, arc.target] for arc in instance.arcs]

        # The usage matrix has a row for each demand, and four blocks of columns: the load of each arc, the use of each
        # resource of each node, the load of each pool, and the number of positions in each pool. The last shows that a
        # pool is in use, even at a load of 0.
        num_pools = len(instance.nodes) * len(instance.functions)
        widths = [len(instance.arcs), len(instance.nodes) * len(instance.resource_names), num_pools, num_pools]
        *self.block_starts, num_columns = np.cumsum(widths).tolist()  # of all blocks but the first
        entries = [
            (row, column, amount)
            for row, demand in enumerate(instance.demands)
            if (route := (solution.routes or {}).get(demand.id)) is not None
            for column, amount in self._usage_of(demand, route)
        ]
        rows, columns, amounts = np.array(entries).reshape(-1, 3).T
        shape = (len(instance.demands), num_columns)
        self._usage = csr_array((amounts, (rows.astype(int), columns.astype(int))), shape=shape)

    def _usage_of(self, demand: Demand, route: Route) -> Iterator[tuple[int, float]]:
        """Yield what a route takes, as columns of the usage matrix with their amounts. Instances take more."""
        first_resource, first_pool_load, first_pool_size = self.block_starts

        def resource_column(node: str, name: str) -> int:
            return int(first_resource + self.node_index[node] * len(self._resource_index) + self._resource_index[name])

        rates = chain_rates(demand, self.functions)
        carried = hop_rates(rates, route.stages, len(route.path) - 1)
        for (tail, head), rate in zip(pairwise(route.path), carried, strict=True):
            yield self._arc_index[tail, head], rate
            yield resource_column(tail, "cpu"), demand.transit_cpu
        for position, (function, stage) in enumerate(zip(demand.chain, route.stages, strict=True)):
            node = route.path[stage]
            for name, amount in position_needs(demand, position, self.functions[function], rates[position]).items():
                yield resource_column(node, name), amount
            pool = self.node_index[node] * len(self.functions) + self.function_index[function]
            yield first_pool_load + pool, rates[position]
            yield first_pool_size + pool, 1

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

        self.rates = chain_rates(demand, occupancy.functions)  # into each position, and then out of the last
        self._needs = [
            position_needs(demand, position, occupancy.functions[name], self.rates[position])
            for position, name in enumerate(demand.chain)
        ]
        self._counted_as = occupancy.counted_as

        arc_loads, resource_loads, pool_loads, pool_sizes = np.split(loads, occupancy.block_starts, axis=1)
        by_pool = (len(loads), len(instance.nodes), len(instance.functions))
        self._peak_arc_loads = arc_loads.max(axis=0).tolist()
        self._resource_loads = resource_loads.reshape(len(loads), len(instance.nodes), len(instance.resource_names))
        self._peak_resource_loads = self._resource_loads.max(axis=0).tolist()  # by node and resource
        self._pool_loads = pool_loads.reshape(by_pool)
        self._is_in_use = pool_sizes.reshape(by_pool) > 0
        self._capacities = np.array([function.capacity or np.inf for function in instance.functions])
        # For each resource that instances take, the amount that an instance of each function takes.
        self._per_instance = {
            name: np.array([function.per_instance.get(name, 0.0) for function in instance.functions])
            for name in {name for function in instance.functions for name in function.per_instance}
        }

    def rate_in(self, layer: int) -> float:
        """Return the rate on a hop in this layer, which is the rate that leaves the last of its positions."""
        return self.rates[layer.bit_length()]

    def place_of(self, rule: str, use: Use) -> int | None:
        """Return the index of the arc, node or function at which a use counts towards a shared rule, if it does."""
        if rule == "capacity":
            return self._counted_as[use.at] if use.kind == "cross" else None
        if use.kind == "run":
            return self.chain[use.stage] if rule == "max_sites" else use.at
        return use.at if rule == "cpu" and use.kind == "leave" else None

    def excess(self, rule: str, at: int, uses: Sequence[Use]) -> Excess | None:
        """Return how these uses of one arc, node or function would break a shared rule, or `None` if they fit."""
        measure = {
            "capacity": self._arc_load,
            "cpu": self._cpu_load,
            "resources": self._other_resource_load,
            "max_per_node": self._pool_count,
            "slots": self._node_count,
            "max_sites": self._site_count,
        }[rule]
        found = measure(at, uses)
        return found if found is not None and found.is_over else None

    # Each of these returns the peak amount with the uses added, or `None` if there is no limit on it.

    def _arc_load(self, index: int, uses: Sequence[Use]) -> Excess | None:
        arc = self.instance.arcs[index]
        if arc.capacity is None:
            return None
        load = self._peak_arc_loads[index] + sum(self.rate_in(use.stage) for use in uses)
        subject = f"the load of arc {arc.source} -> {arc.target}"
        if arc.shared:
            subject = f"the load of link {arc.source} - {arc.target}, in both directions,"
        return Excess((arc.source, arc.target), subject, load, arc.capacity)

    def _cpu_load(self, index: int, uses: Sequence[Use]) -> Excess | None:
        return self._resource_load(index, 0, uses)  # The first resource is always cpu.

    def _other_resource_load(self, index: int, uses: Sequence[Use]) -> Excess | None:
        """Return the use of the first resource besides cpu that is over its limit."""
        loads = (self._resource_load(index, resource, uses) for resource in range(1, len(self.instance.resource_names)))
        return next((load for load in loads if load is not None and load.is_over), None)

    def _resource_load(self, index: int, resource: int, uses: Sequence[Use]) -> Excess | None:
        node = self.instance.nodes[index]
        name = self.instance.resource_names[resource]
        limit = node.limit_of(name)
        if limit is None:
            return None
        runs = [use for use in uses if use.kind == "run"]
        if name in self._per_instance:
            of_instances = self._instance_counts(index, runs) @ self._per_instance[name]  # (epochs,)
            load = (self._resource_loads[:, index, resource] + of_instances).max()
        else:
            load = self._peak_resource_loads[index][resource]
        for use in uses:
            load += self._needs[use.stage].get(name, 0.0) if use.kind == "run" else self.demand.transit_cpu
        return Excess(node.id if name == "cpu" else (node.id, name), f"the {name} used on {node.id}", load, limit)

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
        is_site = self._is_in_use[:, :, index].copy()  # (epochs, nodes)
        is_site[:, [use.at for use in uses]] = True
        subject = f"the count of nodes that run {function.id}"
        return Excess(function.id, subject, is_site.sum(axis=1).max(), function.max_sites)

    def _instance_counts(self, node: int, uses: Sequence[Use]) -> Loads:
        """Return the (epochs, functions) instances that a node would need if it also ran these positions."""
        loads = self._pool_loads[:, node].copy()
        is_in_use = self._is_in_use[:, node].copy()
        for use in uses:
            loads[:, self.chain[use.stage]] += self.rates[use.stage]
            is_in_use[:, self.chain[use.stage]] = True
        return np.asarray(np.maximum(is_in_use, np.ceil(loads / self._capacities * (1 - TOLERANCE))))
