"""Where the current demand fits, worked out once so that the quick routers need not check at every step.

The *quick routers* are the searches in this package, which serve demands that have only the common constraints listed
in `dispatch.py`. The *current demand* is the one being routed. A node's *slots* limit the function instances that it
can run. A *position* is a place in the demand's chain, and a set of positions is a bit mask. `handle` identifies one
environment of a batch, and `problem_in(handle)` and the like return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, all_positions
from vnfgym.engine.rules import evaluate_hosting, has_capacity
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import Adjacency, adjacency_in, problem_in, state_in
from vnfgym.envs.kernels.pointer_table import EnvHandle


@routine
def mark_capacity(handle: EnvHandle) -> None:
    """Close the arcs that have no room for the current demand, and mark the nodes that surely fit its whole chain.

    An arc is closed by setting its latency to `inf` in `adjacency`, the copy of the network that the searches read.
    Cpu and allowed hosts need no check, since the quick routers take no demand that is subject to either.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    demand = current_demand(problem, state)

    adjacency.header.all_arcs_fit = True
    if adjacency.header.min_capacity < inf:  # some arc has a capacity
        for index in range(problem.header.num_arcs):
            entry = adjacency.arcs[index]
            # `entry.arc` is the arc's index in the problem.
            entry.latency = (
                problem.arcs[entry.arc].latency if has_capacity(problem, state, entry.arc, demand.rate) else inf
            )
            adjacency.header.all_arcs_fit &= entry.latency < inf

    # An upper bound on the instances that the chain adds to one node. Free slots do not prove that the chain fits if a
    # function limits its instances on a node (`has_pool_limits`), or two positions must not share a node. Then the
    # bound is `inf`, so that no node is marked, and `can_run` makes its full check.
    most_instances = inf if adjacency.header.has_pool_limits else 0.0
    for index in range(demand.first_position, demand.first_position + demand.length):
        position = problem.positions[index]
        if position.apart:  # the set of positions that must not share its node
            most_instances = inf
        else:
            # `capacity` is the rate that one instance serves, and the 1 allows for rounding up.
            most_instances += demand.rate / problem.functions[position.function].capacity + 1
    for node in range(problem.header.num_nodes):
        has_slots = most_instances < problem.nodes[node].slots - state.nodes[node].instances
        adjacency.nodes[node].fits_chain = has_slots and (problem.header.host_at_source or node != demand.source)


@inlined
def can_run(handle: EnvHandle, adjacency: Adjacency, node: int, positions: int) -> bool:
    """Return whether a set of positions fits on a node, beside those that the demand's route already runs there."""
    return bool(adjacency.nodes[node].fits_chain or _fits_by_full_check(handle, node, positions))


@routine
def _fits_by_full_check(handle: EnvHandle, node: int, positions: int) -> bool:
    state = state_in(handle)
    # `partial_positions` is the set that the route already runs on the node. The 0 is an empty set of its positions on
    # other nodes. Those matter only if the number of nodes that run a function is limited, and the quick routers take
    # no such problem.
    return evaluate_hosting(problem_in(handle), state, node, positions | state.nodes[node].partial_positions, 0).fits


@inlined
def positions_to_run(problem: Problem, state: State) -> int:
    """Return the set of the current demand's positions that have not run yet."""
    return int(all_positions(current_demand(problem, state)) & ~state.header.done)
