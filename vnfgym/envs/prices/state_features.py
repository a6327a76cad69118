"""The kernel that writes the features of Price-v0 which change with every request: the loads, and the current demand.

`built_in_features.py` describes them as `STATE`. They are compiled because online the agent may act for each request,
and NumPy would take longer over them than routing the request does. The *copies* are episodes on one instance.
"""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import FloatArray, Record, Records
from vnfgym.engine.jit import inlined, kernel
from vnfgym.engine.model import Problem, all_positions, entering_rate, function_of, layer_rate, may_host, problem_at
from vnfgym.engine.objective import REJECTION, RUNNING, fraction, rejection_cost
from vnfgym.engine.resources import node_resource, processing_need, transit_need
from vnfgym.engine.rules import added_stay
from vnfgym.engine.state import State, current_demand, mean_size_so_far, relative_duration, state_at
from vnfgym.envs.kernels.features.scaling import clip, squash
from vnfgym.envs.prices.history import add_leaving_loads
from vnfgym.envs.prices.parameters import PriceParameters

_EARLY_SHARE = 0.25  # of a request's stay


class StateTables(NamedTuple):
    """Each group's records, with a leading axis over the copies. They may be padded."""

    nodes: Records
    resources: Records
    pools: Records
    functions: Records
    arcs: Records
    demand: Records


@kernel
def write_state_features(
    problems: Problem,
    states: State,
    parameters: PriceParameters,
    tables: StateTables,
    uses: Records,
    leaving: FloatArray,
) -> None:
    """Write the features of every copy, each of which must have a current demand.

    `uses` is working memory, and so is `leaving`, of the shape (2, arcs and node resources).
    """
    problem = problem_at(problems, 0)
    for copy in range(len(states.header)):
        state = state_at(states, copy)
        demand = current_demand(problem, state)
        leaving[:] = 0.0
        if problem.header.online:
            stay = demand.departure - demand.arrival
            oldest = parameters.header[copy].oldest
            add_leaving_loads(problem, state, oldest, _EARLY_SHARE * stay, uses, leaving[0])
            add_leaving_loads(problem, state, oldest, stay, uses, leaving[1])

        mean_rate = demand.rate
        if demand.changes_rate:
            leaving_rate = layer_rate(problem, demand, demand.length)  # out of the last position
            mean_rate = (entering_rate(problem, demand, all_positions(demand)) + leaving_rate) / demand.layers
        arc_fullness = 0.0
        for arc in range(problem.header.num_arcs):
            row = tables.arcs[copy, arc]
            resource = problem.arcs[arc].resource
            _write_loads(row, problem.arcs[arc].capacity, state.arcs[arc].load, mean_rate, leaving, resource)
            _write_history(row, parameters.resources[copy, resource])
            arc_fullness += row.used / problem.header.num_arcs
        node_fullness = 0.0
        for kind in range(problem.header.num_node_resources):
            need = processing_need(problem, demand, all_positions(demand), kind) + transit_need(problem, demand, kind)
            for node in range(problem.header.num_nodes):
                row = tables.resources[copy, node, kind]
                resource = node_resource(problem, node, kind)
                load = state.node_loads[node, kind].load
                _write_loads(row, problem.node_limits[node, kind], load, need, leaving, resource)
                _write_history(row, parameters.resources[copy, resource])
                node_fullness += row.used / (problem.header.num_nodes * problem.header.num_node_resources)

        _write_nodes(problem, state, tables.nodes[copy], tables.pools[copy])
        _write_sources(problem, state, tables.nodes[copy], parameters.nodes[copy])
        _write_functions(problem, state, tables.functions[copy])
        _write_demand(problem, state, tables.demand[copy], node_fullness, arc_fullness)


@inlined
def _write_loads(row: Record, limit: float, load: float, need: float, leaving: FloatArray, resource: int) -> None:
    row.used = clip(fraction(load, limit))
    row.demand_share = clip(need / limit)
    row.early_stay = clip(fraction(load - leaving[0, resource], limit))
    row.whole_stay = clip(fraction(load - leaving[1, resource], limit))


@inlined
def _write_history(row: Record, history: Record) -> None:
    row.mean = clip(history.mean)
    row.tight = squash(5 * history.tight)


@inlined
def _write_nodes(problem: Problem, state: State, nodes: Records, pools: Records) -> None:
    demand = current_demand(problem, state)
    worth = rejection_cost(problem, demand) if problem.header.may_reject else problem.header.demand_cost
    for node in range(problem.header.num_nodes):
        row = nodes[node]
        row.is_source = node == demand.source
        row.is_target = node == demand.target
        row.active = state.nodes[node].active
        row.slots_used = clip(fraction(state.nodes[node].instances, problem.nodes[node].slots))
        if problem.header.has_running_costs:
            longer = added_stay(demand, state.nodes[node].busy_until)
            row.awake = clip(1 - longer / demand.stay)
            running_cost = problem.header.weights[RUNNING] * problem.nodes[node].running_cost * longer
            row.waking_cost = squash(running_cost / worth)
        hosted = 0
        for position in range(demand.length):
            hosted += may_host(problem, demand, node, function_of(problem, demand, position))
        row.hosts_chain = fraction(hosted, demand.length)
        if not state.nodes[node].active:  # It has never run a function, so its pools' features are still 0.
            continue
        for function in range(problem.header.num_functions):
            pool = state.pools[node, function]
            pools[node, function].running = pool.count > 0
            pools[node, function].spare = clip(pool.count - pool.load / problem.functions[function].capacity)


@inlined
def _write_sources(problem: Problem, state: State, nodes: Records, histories: Records) -> None:
    per_mean_value = problem.header.num_nodes * state.header.decided / state.header.decided_value
    for node in range(problem.header.num_nodes):
        nodes[node].popularity = squash(histories[node].sourced * per_mean_value)
        nodes[node].lost = squash(4 * histories[node].lost * per_mean_value)


@inlined
def _write_functions(problem: Problem, state: State, functions: Records) -> None:
    demand = current_demand(problem, state)
    for function in range(problem.header.num_functions):
        licences_used = fraction(state.functions[function].sites, problem.functions[function].max_sites)
        functions[function].licences_used = clip(licences_used)
        functions[function].needed = 0.0
    for position in range(demand.length):
        row = functions[function_of(problem, demand, position)]
        row.needed = clip(row.needed + 1 / demand.length)


@inlined
def _write_demand(problem: Problem, state: State, row: Record, node_fullness: float, arc_fullness: float) -> None:
    demand = current_demand(problem, state)
    row.online = problem.header.online
    row.rate = squash(demand.size / mean_size_so_far(problem, state))
    row.duration = squash(relative_duration(problem, state))
    row.value = squash(demand.value * (state.header.decided + 1) / (state.header.decided_value + demand.value))
    row.latency_limit = 1.0
    if demand.max_latency < inf:
        total_latency = 0.0
        for arc in range(problem.header.num_arcs):
            total_latency += problem.arcs[arc].latency
        row.latency_limit = squash(demand.max_latency * problem.header.num_arcs / (10 * total_latency))
    row.chain_length = squash(demand.length / 5)
    row.node_fullness = clip(node_fullness)
    row.arc_fullness = clip(arc_fullness)
    # The objective's rejection term is the total value of the demands that were decided and not served.
    row.unserved = squash(8 * fraction(state.header.terms[REJECTION], state.header.decided_value))
    row.history = squash(state.header.decided / 50)
