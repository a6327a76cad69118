"""`StateView`, the argument of a user's feature function in Hop-v0, Place-v0 and Route-v0, and its base class.

A *feature function* computes an extra column of the observation. The `engine` has a batch of instances in `problem`,
and their loads in `state`. Their demands are served one after another, and the *current* one is being served now.
A *group* is a table of features in the observation, such as "nodes". A *pool* is one function on one node.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.batch import Engine
from vnfgym.engine.resources import CPU
from vnfgym.envs.built_in_features import FEATURES
from vnfgym.problem.errors import InputError, unknown

Array = NDArray[Any]


def read_only(array: Array) -> Array:
    """Return a view of an array that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


class View:
    """What every environment shows a feature function: the built-in features, as a record array for each group."""

    def __init__(self, columns: Mapping[str, Array]) -> None:
        self._columns = columns

    def column(self, group: str, name: str) -> Array:
        """Return a built-in feature, such as `column("arcs", "load")`, whether or not the observation has it."""
        if group not in self._columns:
            raise InputError(unknown("group of features", group, self._columns))
        names = self._columns[group].dtype.names or ()
        if name not in names:
            raise InputError(unknown(f"column of {group}", name, names))
        return read_only(self._columns[group][name])


class StateView(View):
    """Read-only arrays of the state, each with a leading batch axis and padded with zeros like the observation.

    A limit that is absent is `inf`. Loads are those of served demands, without the route under way. The arrays
    change with the next step, so copy any that you keep. Online, nothing here tells of later demands.
    """

    def __init__(self, engine: Engine, columns: Mapping[str, Array]) -> None:
        # `columns` has every array of the observation. Only the groups of features are kept, not the masks.
        super().__init__({group: columns[group] for group in FEATURES})
        problem = engine.problem
        state = engine.state
        # Where an episode has ended, its last demand stands in for the current one.
        last_indices = np.maximum(0, problem.header["num_demands"] - 1)
        indices = np.minimum(state.header["demand"], last_indices)  # of each episode's current demand
        demand = problem.demands[range(len(indices)), indices]

        # (batch, nodes)
        self.slots = read_only(problem.nodes["slots"])  # the most function instances that the node can run
        self.cpu = read_only(problem.node_limits[..., CPU])
        self.activation_cost = read_only(problem.nodes["activation_cost"])
        self.slots_used = read_only(state.nodes["instances"])
        self.cpu_used = read_only(state.node_loads["load"][..., CPU])
        self.active = read_only(state.nodes["active"])  # whether the node has ever run a function
        # (batch, arcs)
        self.tail = read_only(problem.arcs["tail"])  # the index of the node that the arc leaves
        self.head = read_only(problem.arcs["head"])  # and of the node that it enters
        self.capacity = read_only(problem.arcs["capacity"])
        self.latency = read_only(problem.arcs["latency"])
        self.load = read_only(state.arcs["load"])  # the total rate that crosses the arc
        # (batch, functions)
        self.function_capacity = read_only(problem.functions["capacity"])  # the rate that one instance serves
        # (batch, nodes, functions)
        self.install_cost = read_only(problem.pools["install_cost"])  # of one instance of the function
        self.function_load = read_only(state.pools["load"])  # the rate that the function processes on the node
        self.count = read_only(state.pools["count"])  # of instances
        # (batch,) of the current demand
        self.source = read_only(demand["source"])  # a node index, as is the target
        self.target = read_only(demand["target"])
        self.rate = read_only(demand["rate"])
        self.max_latency = read_only(demand["max_latency"])
        self.node = read_only(state.header["node"])  # the node that its route has reached
        # (batch,) a rough estimate of the objective
        self.scale = read_only(problem.header["scale"])
