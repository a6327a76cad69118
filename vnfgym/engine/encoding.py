"""Turning an `Instance` into the engine's arrays, which `model.py` describes.

Every user of the engine comes through `encode`, so this is also where an instance is refused if it uses a rule that
the caller does not support, or that no router does. A *rule* is any feature of an instance that a solver must know
of to be correct. Each has a name, such as "walks", "link capacity" or, for a single demand, "max_latency".

A chain is encoded as its *positions* (the places in it), its *layers* (the sets of positions that a route can have run
so far) and its *blocks* (the sets that one visit to a node can run). A *pool* is one function on one node.
"""

from collections.abc import Mapping, Sequence, Set
from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine import model
from vnfgym.engine.arrays import NONE, FloatArray, IntArray, Records, copied
from vnfgym.engine.chains import Chain, encode_chain
from vnfgym.engine.magnitudes import demand_sizes, typical_limit, typical_objective
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.routing import label_setting
from vnfgym.problem.amounts import chain_rates, needs_per_rate
from vnfgym.problem.instance import Instance
from vnfgym.problem.parts import Demand, Function, Node
from vnfgym.problem.requirements import VERSION_2_RULES, require_supported, rule_masks_of_demands


class EncodedDemands(NamedTuple):
    """The arrays of a `Problem` that depend on the demands."""

    demands: Records
    positions: Records
    layers: Records
    blocks: Records
    transit_needs: FloatArray  # (demands, node resources) what each needs to leave a node
    position_needs: FloatArray  # (positions, node resources) the fixed amounts that each takes


def encode(instance: Instance, supported: Set[str] = VERSION_2_RULES, online: bool = False) -> Problem:
    """Return the arrays of one instance, with its demands as listed.

    `supported` names the rules that the caller can honour, by default all those in version 2 of the instance format.
    An instance that uses any other raises `Unsupported`. With `online`, the demands are decided in order of arrival
    even if all of them arrive at time 0.
    """
    online = online or instance.online
    encoded_demands = encode_demands(instance, supported, online)
    names = instance.resource_names
    node_numbers = _numbers_by_id(instance.nodes)
    nodes, arcs = _encode_network(instance, node_numbers)
    functions, pools = _encode_functions(instance, node_numbers)
    problem = Problem(
        header=np.zeros((), model.PROBLEM_HEADER),
        nodes=nodes,
        arcs=arcs,
        functions=functions,
        pools=pools,
        node_limits=_node_limits(instance),
        function_needs=_function_needs(instance),
        instance_needs=_resource_table([function.per_instance for function in instance.functions], names),
        **encoded_demands._asdict(),
    )
    _fill_header(problem, instance, online)
    return problem


def encode_demands(instance: Instance, supported: Set[str], online: bool) -> EncodedDemands:
    """Return the arrays of an instance's demands. Demands whose chains are alike in every way share one layout."""
    require_supported(instance, supported & label_setting.SUPPORTED_RULES)  # the most general router's rules
    node_numbers = _numbers_by_id(instance.nodes) | {None: NONE}
    layouts = _ChainLayouts(instance)
    # Each row has the fields of `model.DEMAND`, in their order. A mask has a bit for each rule that applies.
    rule_masks = rule_masks_of_demands(instance)
    rows = [
        (
            listed,
            node_numbers[demand.source],
            node_numbers[demand.target],
            demand.rate,
            demand.worth,
            demand.rate,  # its size, unless that is worked out below
            _as_limit(demand.max_latency),
            demand.arrival,
            demand.departure,
            # Its stay. Online the horizon is unknown, so with no duration it is as long as the trace has lasted.
            demand.duration or (max(1.0, demand.arrival) if online else instance.horizon),
            rule_masks[listed],
            0,  # a placeholder: `Engine.load` makes row i of the column `by_departure` the i-th demand to depart
            *layouts.layout_of(demand),
        )
        for listed, demand in enumerate(instance.demands)
    ]
    encoded = EncodedDemands(
        np.array(rows, model.DEMAND),
        _joined([chain.positions for chain in layouts.chains], model.POSITION),
        _joined([chain.layers for chain in layouts.chains], model.LAYER),
        _joined([chain.blocks for chain in layouts.chains], model.BLOCK),
        _resource_table([{"cpu": demand.transit_cpu} for demand in instance.demands], instance.resource_names),
        _resource_table(layouts.position_needs, instance.resource_names),
    )
    if instance.version > 1:
        capacities = np.array([_as_limit(arc.capacity) for arc in instance.arcs])
        encoded.demands["size"] = demand_sizes(
            encoded.demands,
            encoded.positions,
            encoded.layers,
            _function_needs(instance),
            encoded.position_needs,
            capacities,
            _node_limits(instance),
        )
    return encoded


class _Layout(NamedTuple):
    """The last fields of a `DEMAND` record: where its chain is in the arrays that all chains share."""

    length: int
    first_position: int
    first_layer: int
    layers: int  # their number
    first_block: int
    every_order: bool  # false if the chain has so many valid orders that the layers leave some out
    changes_rate: bool


class _ChainLayouts:
    """The distinct chains of an instance, placed end to end."""

    def __init__(self, instance: Instance) -> None:
        self.chains: list[Chain] = []
        self.position_needs: list[Mapping[str, float]] = []  # the fixed amounts of each position, by resource
        self._functions = {function.id: function for function in instance.functions}
        self._function_numbers = _numbers_by_id(instance.functions)
        self._layouts: dict[object, _Layout] = {}
        self._num_positions = self._num_layers = self._num_blocks = 0

    def layout_of(self, demand: Demand) -> _Layout:
        if demand.rates is not None or demand.needs is not None:
            return self._add_chain(demand)
        key = (demand.chain, demand.order, demand.conflicts)
        if key not in self._layouts:
            self._layouts[key] = self._add_chain(demand)
        return self._layouts[key]

    def _add_chain(self, demand: Demand) -> _Layout:
        numbers = self._function_numbers
        functions = tuple(numbers[function] for function in demand.chain)
        conflicts = tuple((numbers[first], numbers[second]) for first, second in demand.conflicts)
        chain = encode_chain(functions, demand.precedences, conflicts)
        rate_factors = [rate / demand.rate for rate in chain_rates(demand, self._functions)]
        changes_rate = any(factor != 1 for factor in rate_factors)
        if changes_rate:  # The order is total, so layer i is the one before position i.
            chain = chain._replace(layers=copied(chain.layers))
            chain.layers["rate_factor"] = rate_factors
            chain.positions["rate_factor"] = rate_factors[:-1]
        for position, function in enumerate(demand.chain):
            needs = self._functions[function].per_use
            if demand.needs is not None:
                own = demand.needs[position]
                needs = {name: needs.get(name, 0) + own.get(name, 0) for name in (*needs, *own)}
            self.position_needs.append(needs)
        layout = _Layout(
            len(functions),
            self._num_positions,
            self._num_layers,
            len(chain.layers),
            self._num_blocks,
            chain.every_order,
            changes_rate,
        )
        self.chains.append(chain)
        self._num_positions += len(chain.positions)
        self._num_layers += len(chain.layers)
        self._num_blocks += len(chain.blocks)
        return layout


def _fill_header(problem: Problem, instance: Instance, online: bool) -> None:
    header = problem.header
    header["num_nodes"] = len(problem.nodes)
    header["num_arcs"] = len(problem.arcs)
    header["num_functions"] = len(problem.functions)
    header["num_demands"] = len(problem.demands)
    header["num_node_resources"] = len(instance.resource_names)
    header["simple_paths"] = instance.rules.paths == "simple"
    header["host_at_source"] = instance.rules.host_at_source
    header["online"] = online
    header["may_reject"] = instance.objective.rejection is not None
    header["weights"] = list(instance.objective.weight_by_term.values())
    header["has_instance_needs"] = problem.instance_needs.any()
    header["has_running_costs"] = problem.nodes["running_cost"].any() or problem.functions["running_cost"].any()
    header["horizon"] = instance.horizon
    header["first_departure"] = 0.0 if online else problem.demands["departure"].min(initial=instance.horizon)
    # The mean capacity of an arc or, if no arc has one, the mean limit of a node resource.
    header["typical_limit"] = typical_limit(problem.arcs["capacity"]) or typical_limit(problem.node_limits)
    # The scale is an estimate of the objective, by which the environments divide the costs that an agent observes.
    # Online it depends only on the first request, so that it reveals nothing of the future.
    known = problem.demands
    if online and len(known):
        known = known[[np.argmin(known["arrival"])]]
    header["scale"] = typical_objective(problem, known)
    header["demand_cost"] = header["scale"] / max(1, len(known))  # an estimate of one demand's cost
    if online and instance.version > 1:  # Serving may cost next to nothing, and rejections are then the objective.
        header["scale"] = max(header["scale"], header["weights"][REJECTION] * known["value"].sum())


def _encode_network(instance: Instance, node_numbers: Mapping[str, int]) -> tuple[Records, Records]:
    """Return the nodes and the arcs, with the arcs of each node in compressed sparse row form."""
    nodes = np.zeros(len(instance.nodes), model.NODE)
    nodes["slots"] = [_as_limit(node.slots) for node in instance.nodes]
    nodes["activation_cost"] = [node.activation_cost for node in instance.nodes]
    nodes["running_cost"] = [node.running_cost for node in instance.nodes]
    arcs = np.zeros(len(instance.arcs), model.ARC)
    arcs["tail"] = [node_numbers[arc.source] for arc in instance.arcs]
    arcs["head"] = [node_numbers[arc.target] for arc in instance.arcs]
    arcs["capacity"] = [_as_limit(arc.capacity) for arc in instance.arcs]
    arcs["latency"] = [arc.latency + instance.nodes[node_numbers[arc.source]].delay for arc in instance.arcs]
    arcs["cost"] = [arc.cost for arc in instance.arcs]
    # The two arcs of a shared link come one after the other.
    firsts, seconds = np.flatnonzero([arc.shared for arc in instance.arcs]).reshape(-1, 2).T
    arcs["twin"] = NONE
    arcs["twin"][firsts], arcs["twin"][seconds] = seconds, firsts
    arcs["resource"] = np.arange(len(arcs))
    arcs["resource"][seconds] = firsts
    arcs["by_tail"], nodes["first_out"], nodes["last_out"] = _grouped_by_node(arcs["tail"], len(nodes))
    arcs["by_head"], nodes["first_in"], nodes["last_in"] = _grouped_by_node(arcs["head"], len(nodes))
    return nodes, arcs


def _grouped_by_node(ends: IntArray, num_nodes: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return the arcs sorted by one of their ends, and where each node's arcs start and stop in that list."""
    degrees = np.bincount(ends, minlength=num_nodes)
    stops = np.cumsum(degrees)
    return np.argsort(ends, kind="stable"), stops - degrees, stops


def _encode_functions(instance: Instance, node_numbers: Mapping[str, int]) -> tuple[Records, Records]:
    """Return the functions and the pools."""
    functions = np.zeros(len(instance.functions), model.FUNCTION)
    pools = np.zeros((len(node_numbers), len(functions)), model.POOL)
    for number, function in enumerate(instance.functions):
        hosts = list(node_numbers if function.hosts is None else dict.fromkeys(function.hosts))
        install_costs = [function.install_cost_on(host) for host in hosts]
        rows = [node_numbers[host] for host in hosts]
        pools["allowed"][rows, number] = True
        pools["install_cost"][rows, number] = install_costs
        pools["delay"][rows, number] = [function.delay_on(host) for host in hosts]
        functions[number] = (
            _as_limit(function.capacity),
            _as_limit(function.max_per_node),
            _as_limit(function.max_sites),
            sum(install_costs) / max(1, len(install_costs)),  # `mean_install_cost`
            function.running_cost,
        )
    return functions, pools


def _node_limits(instance: Instance) -> FloatArray:
    return np.array(
        [[_as_limit(node.limit_of(name)) for name in instance.resource_names] for node in instance.nodes], float
    )


def _function_needs(instance: Instance) -> FloatArray:
    per_rate = [needs_per_rate(function) for function in instance.functions]
    return _resource_table(per_rate, instance.resource_names)


def _resource_table(amounts: Sequence[Mapping[str, float]], names: Sequence[str]) -> FloatArray:
    """Return a table with a row for each map of amounts, and a column for each name of a resource."""
    table = np.zeros((len(amounts), len(names)))
    for column, name in enumerate(names):
        table[:, column] = [row.get(name, 0.0) for row in amounts]
    return table


def _numbers_by_id(parts: Sequence[Node | Function]) -> dict[str, int]:
    return {part.id: number for number, part in enumerate(parts)}


def _as_limit(value: float | None) -> float:
    return inf if value is None else value


def _joined(parts: Sequence[Records], kind: np.dtype[np.void]) -> Records:
    """Concatenate record arrays as bytes. `np.concatenate` compares the fields of each part, which is slow."""
    return np.frombuffer(bytearray(b"".join(part.tobytes() for part in parts)), kind)
