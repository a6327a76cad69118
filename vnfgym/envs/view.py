"""The *views* that a user's feature, mask and reward functions get: read-only arrays of the state.

`StateView` is that of the environments which serve demands one after another. The `engine` has a batch of instances in
`problem`, and their loads in `state`. The *current* demand is the one being served now. A *group* is a table of
features in the observation, such as "nodes". A *pool* is one function on one node.
"""

from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.model import Problem
from vnfgym.engine.resources import CPU
from vnfgym.engine.state import State
from vnfgym.envs.sizes import Sizes
from vnfgym.problem.errors import InputError, unknown

Array = NDArray[Any]


class EngineArrays(Protocol):
    """A batch of instances and their states, as an `Engine` holds them."""

    @property
    def problem(self) -> Problem: ...

    @property
    def state(self) -> State: ...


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
    cpu_used: Array
    active: Array  # whether the node has ever run a function
    # (batch, arcs)
    load: Array  # the total rate that crosses the arc
    # (batch, nodes, functions)
    function_load: Array  # the rate that the function processes on the node
    count: Array  # of instances

    def __init__(self, problem: Problem, columns: Mapping[str, Array]) -> None:
        self._columns = {group: table for group, table in columns.items() if table.dtype.names}
        # (batch, actions) those that are allowed. A mask function sees those that the environment itself allows.
        self.action_mask = read_only(columns["action_mask"].view(bool))
        # (batch, nodes)
        self.slots = read_only(problem.nodes["slots"])  # the most function instances that the node can run
        self.cpu = read_only(problem.node_limits[..., CPU])
        self.activation_cost = read_only(problem.nodes["activation_cost"])
        # (batch, arcs)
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
    def arc_fullness(self) -> Array:
        """(batch, arcs) The share of its capacity in use. It is 0 without a capacity, and in the padding."""
        return _share(self.load, self.capacity)

    @property
    def cpu_fullness(self) -> Array:
        """(batch, nodes) The share of its cpu in use. It is 0 without a limit, and in the padding."""
        return _share(self.cpu_used, self.cpu)

    def column(self, group: str, name: str) -> Array:
        """Return a built-in feature, such as `column("arcs", "load")`, whether or not the observation has it."""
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
    )


class StateView(View):
    """Read-only arrays of the state, each with a leading batch axis and padded with zeros like the observation.

    A limit that is absent is `inf`. Loads are those of served demands, without the route under way. The arrays
    change with the next step, so copy any that you keep. Online, nothing here tells of later demands.
    """

    def __init__(self, engine: EngineArrays, columns: Mapping[str, Array]) -> None:
        problem = engine.problem
        state = engine.state
        super().__init__(problem, columns)
        # Where an episode has ended, its last demand stands in for the current one.
        last_indices = np.maximum(0, problem.header["num_demands"] - 1)
        indices = np.minimum(state.header["demand"], last_indices)  # of each episode's current demand
        episodes = np.arange(len(indices))
        demand = problem.demands[episodes, indices]

        self.slots_used = read_only(state.nodes["instances"])
        self.cpu_used = read_only(state.node_loads["load"][..., CPU])
        self.active = read_only(state.nodes["active"])
        self.load = read_only(state.arcs["load"])
        self.function_load = read_only(state.pools["load"])
        self.count = read_only(state.pools["count"])
        # (batch,) of the current demand
        self.source = read_only(demand["source"])  # a node index, as is the target
        self.target = read_only(demand["target"])
        self.rate = read_only(demand["rate"])
        self.max_latency = read_only(demand["max_latency"])
        self.transit_cpu = read_only(problem.transit_needs[episodes, demand["listed"], CPU])
        self.node = read_only(state.header["node"])  # the node that its route has reached
