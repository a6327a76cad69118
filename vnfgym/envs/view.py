"""The *views* that a user's feature, mask and reward functions get: read-only arrays of the state.

`StateView` is that of the environments which serve demands one after another. The `engine` has a batch of instances in
`problem`, and their loads in `state`. The *current* demand is the one being served now. A *group* is a table of
features in the observation, such as "nodes". A *pool* is one function on one node.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU
from vnfgym.engine.state import State
from vnfgym.envs.sizes import Sizes
from vnfgym.problem.errors import InputError, unknown
from vnfgym.problem.instance import Instance

Array = NDArray[Any]


class EngineArrays(Protocol):
    """A batch of instances and their states, as an `Engine` holds them."""

    @property
    def problem(self) -> Problem: ...

    @property
    def state(self) -> State: ...

    @property
    def instances(self) -> Sequence[Instance | None]: ...


class NodeResource(NamedTuple):
    """One resource of every node. Each array is (batch, nodes)."""

    limit: Array
    used: Array


def read_only(array: Array) -> Array:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def padded_batch(array: Array, *shape: int) -> Array:
    """Return a copy of an array as a batch of one, padded with zeros to `(1, *shape)`."""
    padded = np.zeros((1, *shape), array.dtype)
    real_part = [slice(size) for size in array.shape]
    padded[(slice(1), *real_part)] = array
    return padded


class View:
    """What every environment shows a user's function. Arrays have a leading batch axis, and are padded with zeros.

    A limit that is absent is `inf`. `columns` has the action mask, and each group of built-in features as records.
    """

    # (batch, nodes)
    slots_used: Array
    active: Array  # whether the node has ever run a function
    # (batch, nodes, node resources), with cpu first; `resource` picks one by its name
    resources_used: Array
    # (batch, arcs)
    load: Array  # the total rate that crosses the arc; on a shared link, in both directions
    # (batch, nodes, functions)
    function_load: Array  # the rate that the function processes on the node
    count: Array  # of instances

    def __init__(self, problem: Problem, columns: Mapping[str, Array], instances: Sequence[Instance | None]) -> None:
        self._instances = tuple(instances)
        self._columns = {group: table for group, table in columns.items() if table.dtype.names}
        # (batch, actions) those that are allowed. A mask function sees those that the environment itself allows.
        self.action_mask = read_only(columns["action_mask"].view(bool))
        # (batch, nodes)
        self.slots = read_only(problem.nodes["slots"])  # the most function instances that the node can run
        self.cpu = read_only(problem.node_limits[..., CPU])
        self.activation_cost = read_only(problem.nodes["activation_cost"])
        self.running_cost = read_only(problem.nodes["running_cost"])
        # (batch, nodes, node resources)
        self.resource_limits = read_only(problem.node_limits)
        # (batch, arcs)
        self.link_cost = read_only(problem.arcs["cost"])
        self.tail = read_only(problem.arcs["tail"])  # the index of the node that the arc leaves
        self.head = read_only(problem.arcs["head"])  # and of the node that it enters
        self.capacity = read_only(problem.arcs["capacity"])
        self.latency = read_only(problem.arcs["latency"])
        # (batch, functions)
        self.function_capacity = read_only(problem.functions["capacity"])  # the rate that one instance serves
        self.cpu_per_rate = read_only(problem.function_needs[..., CPU])
        # (batch, nodes, functions)
        self.install_cost = read_only(problem.pools["install_cost"])  # of one instance of the function
        # (batch,) a rough estimate of the objective
        self.scale = read_only(problem.header["scale"])

    @property
    def cpu_used(self) -> Array:
        """(batch, nodes) The cpu in use."""
        return self.resources_used[..., CPU]

    def resource(self, name: str) -> NodeResource:
        """Pick one node resource by its name.

        Args:
            name: Such as "cpu" or "memory".

        Returns:
            Its `limit` and what is `used`, each of the shape (batch, nodes).

        Raises:
            InputError: If an instance has no such resource.
        """
        return NodeResource(self.of_resource(name, self.resource_limits), self.of_resource(name, self.resources_used))

    def of_resource(self, name: str, array: Array) -> Array:
        """Pick one resource's part of an array that has all of them.

        Args:
            name: Such as "cpu" or "memory".
            array: An array whose first axis is the batch, and whose last is the resources.

        Returns:
            The array without its last axis.

        Raises:
            InputError: If an instance has no such resource.
        """
        kinds = []
        for instance in self._instances:
            names = instance.resource_names if instance else (name,)
            if instance and name not in names:
                raise InputError(f"{instance.name} has {unknown('resource', name, names)}")
            kinds.append(names.index(name))
        return np.asarray(array[np.arange(len(kinds)), ..., kinds])

    @property
    def arc_fullness(self) -> Array:
        """(batch, arcs) The share of its capacity in use. It is 0 without a capacity, and in the padding."""
        return _share(self.load, self.capacity)

    @property
    def cpu_fullness(self) -> Array:
        """(batch, nodes) The share of its cpu in use. It is 0 without a limit, and in the padding."""
        return _share(self.cpu_used, self.cpu)

    def column(self, group: str, name: str) -> Array:
        """Read a built-in feature, whether or not the observation has it.

        Args:
            group: A group of the observation, such as "arcs".
            name: One of its features, such as "load".

        Returns:
            The value for each row of the group, with a leading batch axis.

        Raises:
            InputError: If there is no such group or feature.
        """
        if group not in self._columns:
            raise InputError(unknown("group of features", group, self._columns))
        names = self._columns[group].dtype.names or ()
        if name not in names:
            raise InputError(unknown(f"column of {group}", name, names))
        return read_only(self._columns[group][name])


def _share(loads: Array, limits: Array) -> Array:
    return np.divide(loads, limits, out=np.zeros(loads.shape), where=limits > 0)


def padded_network(problem: Problem, sizes: Sizes) -> Problem:
    """Return a problem's header and network as a padded batch of one. Its other arrays stay as they are."""
    kinds = problem.node_limits.shape[1]  # of node resource
    return problem._replace(
        header=padded_batch(np.asarray(problem.header)),
        nodes=padded_batch(problem.nodes, sizes.nodes),
        arcs=padded_batch(problem.arcs, sizes.arcs),
        functions=padded_batch(problem.functions, sizes.functions),
        pools=padded_batch(problem.pools, sizes.nodes, sizes.functions),
        node_limits=padded_batch(problem.node_limits, sizes.nodes, kinds),
        function_needs=padded_batch(problem.function_needs, sizes.functions, kinds),
        instance_needs=padded_batch(problem.instance_needs, sizes.functions, kinds),
    )


class StateView(View):
    """Read-only arrays of the state, each with a leading batch axis and padded with zeros like the observation.

    A limit that is absent is `inf`. Loads are those of served demands, without the route under way. The arrays
    change with the next step, so copy any that you keep. Online, nothing here tells of later demands.
    """

    def __init__(self, engine: EngineArrays, columns: Mapping[str, Array]) -> None:
        problem = engine.problem
        state = engine.state
        super().__init__(problem, columns, engine.instances)
        # Where an episode has ended, its last demand stands in for the current one.
        last_indices = np.maximum(0, problem.header["num_demands"] - 1)
        indices = np.minimum(state.header["demand"], last_indices)  # of each episode's current demand
        episodes = np.arange(len(indices))
        demand = problem.demands[episodes, indices]

        self.slots_used = read_only(state.nodes["instances"])
        self.resources_used = read_only(state.node_loads["load"])
        self.active = read_only(state.nodes["active"])
        self.load = read_only(state.arcs["load"])
        self.function_load = read_only(state.pools["load"])
        self.count = read_only(state.pools["count"])
        # (batch,) of the current demand
        self.source = read_only(demand["source"])  # a node index, as is the target; -1 for a free end
        self.target = read_only(demand["target"])
        self.rate = read_only(demand["rate"])
        self.value = read_only(demand["value"])  # what rejecting it loses
        self.duration = read_only(demand["departure"] - demand["arrival"])  # `inf` if it never leaves
        self.chain_length = read_only(demand["length"])
        self.max_latency = read_only(demand["max_latency"])
        self.transit_cpu = read_only(problem.transit_needs[episodes, demand["listed"], CPU])
        self.node = read_only(state.header["node"])  # the node that its route has reached, or -1 before it has a start
        self._problem = problem
        self._state = state
        self._demand = demand

    @property
    def resources_with_route(self) -> Array:
        """(batch, nodes, node resources) What is in use, with what the route under way takes."""
        return np.asarray(np.maximum(self.resources_used, self._state.node_loads["with_partial"]))

    @property
    def hosts_route(self) -> Array:
        """(batch, nodes) Whether the route under way has run a function on the node."""
        return np.asarray(self._state.nodes["partial_positions"] != 0)

    @property
    def chain_done(self) -> Array:
        """(batch, chain) Whether each position of the current demand has run."""
        _, is_real = self._position_rows()
        return np.asarray((self._state.header["done"][:, None] >> np.arange(is_real.shape[1])) & 1 == 1)

    @property
    def chain_rates(self) -> Array:
        """(batch, chain) The rate that enters each position of the current demand."""
        rows, is_real = self._position_rows()
        return np.asarray(self.rate[:, None] * self._problem.positions["rate_factor"][rows] * is_real)

    @property
    def chain_needs(self) -> Array:
        """(batch, chain, node resources) What each position of the current demand takes, its instances aside."""
        rows, is_real = self._position_rows()
        per_rate = self._problem.function_needs[rows[0], self._problem.positions["function"][rows]]
        return np.asarray(
            self.chain_rates[..., None] * per_rate + self._problem.position_needs[rows] * is_real[..., None]
        )

    def _position_rows(self) -> tuple[tuple[Array, Array], Array]:
        """Return the index of each position in the problem's arrays, and whether the chain has that position."""
        padded_length = self._columns["chain"].shape[1] if "chain" in self._columns else self.chain_length.max()
        positions = np.arange(padded_length)
        is_real = positions < self.chain_length[:, None]
        rows = np.where(is_real, self._demand["first_position"][:, None] + positions, 0)
        return (np.arange(len(rows))[:, None], rows), is_real
