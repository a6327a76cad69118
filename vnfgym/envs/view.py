"""What a user's feature function sees."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from vnfgym.engine.batch import Engine
from vnfgym.envs.columns import COLUMNS
from vnfgym.problem.errors import InputError, unknown

Array = NDArray[Any]


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


class StateView:
    """Read-only arrays of the state, each with a leading batch axis and padded with zeros like the observation.

    A limit that is absent is `inf`. Loads are those of served demands, without the route under way. The arrays
    change with the next step, so copy any that you keep. Nothing here tells of later demands online.
    """

    def __init__(self, engine: Engine, columns: Mapping[str, Array]) -> None:
        problem, state = engine.problem, engine.state
        index = state.head["demand"].clip(max=(problem.head["demands"] - 1).clip(min=0))
        demand = problem.demands[range(len(index)), index]
        self._columns = columns
        # (batch, nodes)
        self.slots = _read_only(problem.nodes["slots"])
        self.cpu = _read_only(problem.nodes["cpu"])
        self.activation_cost = _read_only(problem.nodes["activation_cost"])
        self.slots_used = _read_only(state.nodes["instances"])
        self.cpu_used = _read_only(state.nodes["load"])
        self.active = _read_only(state.nodes["active"])
        # (batch, arcs)
        self.tail = _read_only(problem.arcs["tail"])
        self.head = _read_only(problem.arcs["head"])
        self.capacity = _read_only(problem.arcs["capacity"])
        self.latency = _read_only(problem.arcs["latency"])
        self.load = _read_only(state.arcs["load"])
        # (batch, functions)
        self.function_capacity = _read_only(problem.functions["capacity"])
        # (batch, nodes, functions)
        self.install_cost = _read_only(problem.pools["install_cost"])
        self.function_load = _read_only(state.pools["load"])
        self.count = _read_only(state.pools["count"])
        # (batch,), of the current demand; `node` is where its route stands
        self.source = _read_only(demand["source"])
        self.target = _read_only(demand["target"])
        self.rate = _read_only(demand["rate"])
        self.max_latency = _read_only(demand["max_latency"])
        self.node = _read_only(state.head["node"])
        self.scale = _read_only(problem.head["scale"])

    def column(self, group: str, name: str) -> Array:
        """A built-in column, whether or not the observation has it."""
        if group not in COLUMNS:
            raise InputError(unknown("group of features", group, COLUMNS))
        if name not in COLUMNS[group]:
            raise InputError(unknown(f"column of {group}", name, COLUMNS[group]))
        return _read_only(self._columns[group][name])
