"""The compiled step of Place-v0, in which the agent picks a node for each function, and a router finds the paths.

With N nodes, padded to a size that all instances share, an action below N runs the next function of the chain on that
node, and N rejects the demand. For a demand with an empty chain, the one action that serves it is its target.

A node is allowed if a valid route to the target is known that runs the function there. With the option `lookahead`,
that route must run the rest of the chain too. The action follows that route, and so extends the demand's *partial
route*, or route so far. It goes as far as the node; after the last function, as far as the target. This module finds
such routes with the engine's general router. For a demand that has only the common rules listed in `fast/dispatch.py`,
a *quick router* (`fast/place_mask.py` or `fast/walks.py`) tries first, and the general router gets only the nodes that
it leaves undecided.

A *position* is a place in the chain, and a set of them, such as those `done`, is a bit mask. A *layer* is a set of
positions that the chain's order lets run before all the others, such as a prefix of the chain. A *block* is a set that
one visit to a node runs. The general router is an A* search over pairs of a node and a layer, and works in the
*scratch*. Its `Goal(first, last, position, node)` asks for a route from layer `first` to layer `last` that next runs
`position` on `node`, or anywhere if that is NONE.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays (`buffers.py`).
"""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.bits import has_bit
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.model import Problem, all_positions
from vnfgym.engine.partial_route import cross_arc, follow_route, run_positions, start_on
from vnfgym.engine.routes import DROPPED
from vnfgym.engine.routing.costs import set_prices
from vnfgym.engine.routing.label_setting import Effort, search_labels
from vnfgym.engine.routing.lower_bounds import (
    Goal,
    compute_bounds,
    compute_layer_bounds,
    layer_of,
    prune_for_search,
    whole_chain,
)
from vnfgym.engine.routing.pricing import Pricing
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.state import State, current_demand
from vnfgym.envs.kernels.buffers import (
    Int8Array,
    adjacency_in,
    any_allowed,
    control_in,
    problem_in,
    scratch_in,
    state_in,
)
from vnfgym.envs.kernels.fast.dispatch import keeps_released_routes
from vnfgym.envs.kernels.fast.place_mask import UNDECIDED, allow_hosts_quickly, route_via_host_quickly
from vnfgym.envs.kernels.fast.walks import allow_walk_hosts, walk_via_host
from vnfgym.envs.kernels.jobs import claim_tasks, open_task, wait_for_other_threads
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.step import begin_step, end_step, give_up_demand, prepare_mask, serve_demand

# The agent chooses the hosts, so the router gives no weight to the costs of installing functions and activating nodes.
# It still prices the objective's other terms, such as bandwidth and latency.
_PATH_PRICING = Pricing(install=0.0, activation=0.0)

# How many labels (the unfinished routes of its search) the general router may make before it gives up on a node.
_LABELS_FOR_MASK = 2_000  # more hides fewer valid nodes, and makes a step slower
_LABELS_FOR_ACTION = MOST_LABELS  # all that the scratch is sure to hold, since failing leaves the demand unserved


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Int8Array, waits: bool) -> None:
    """Take the actions that `job` lists for some environments (see `jobs.py`), and write the observations to `out`.

    The pointer table holds the addresses of the batch's arrays. Several threads may run one job, each with its own
    table. With `waits`, return only when all have finished.
    """
    # A *task* is one action for one environment. A thread claims a few at a time, and reports how many it has just
    # finished: 0 at first.
    tasks = claim_tasks(job, 0)
    while len(tasks):
        for task in tasks:
            handle, action = open_task(pointer_table, job, task)
            if begin_step(handle, action):  # false if it has dealt with a reset, a rejection or a masked action
                _take_action(handle, action)
            if prepare_mask(handle):  # masks every action; false if the episode is over
                _allow_actions(handle)
            end_step(handle, out)  # decides whether to allow rejection, and writes the observation and the reward
        tasks = claim_tasks(job, len(tasks))
    if waits:
        wait_for_other_threads(job)


@routine
def _take_action(handle: EnvHandle, host: int) -> None:
    """Extend the partial route to an allowed host, and run the next position there."""
    problem = problem_in(handle)
    state = state_in(handle)
    position = control_in(handle).header.position  # NONE if the chain is empty

    # The mask keeps no routes, so find one again. `is_quick` says that the demand has only common rules.
    is_found = adjacency_in(handle).header.is_quick and route_via_host_quickly(handle, position, host)
    is_walk = adjacency_in(handle).header.is_walk
    if is_walk and not keeps_released_routes(current_demand(problem, state)):
        is_found = walk_via_host(handle, position, host)
    if not is_found:
        goal = _prepare_router(handle, position)
        is_found = _route_via_host(handle, goal, host, _LABELS_FOR_ACTION)
    if is_walk and not is_found:  # The general router gave up, so take the route by which the mask allowed the host.
        is_found = walk_via_host(handle, position, host)
    if not is_found:
        # The mask showed that a route exists, but this search ran out of labels. The demand is left unserved, with a
        # penalty.
        give_up_demand(handle, DROPPED)
        return

    route = scratch_in(handle).route
    every_position = all_positions(current_demand(problem, state))
    # After the last position the agent has nothing left to choose, so the route goes all the way to the target.
    if position == NONE or (state.header.done | (1 << position)) == every_position:
        follow_route(problem, state, route)
        serve_demand(handle)
    else:
        if state.header.node == NONE:
            start_on(state, host)
        # Each step runs some positions and then crosses an arc. The first step that runs any is on the host.
        for route_step in route:
            if route_step.positions:
                break
            cross_arc(problem, state, route_step.arc)
        run_positions(problem, state, 1 << position)


@routine
def _allow_actions(handle: EnvHandle) -> None:
    """Choose the position to place next: the first that may run next and has any host. Allow those hosts."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    demand = current_demand(problem, state)
    done = state.header.done
    control.header.position = NONE
    if demand.length == 0:
        goal = _prepare_router(handle, NONE)
        control.mask[demand.target] = _route_via_host(handle, goal, NONE, _LABELS_FOR_MASK)
        return

    for position in range(demand.length):
        if has_bit(done, position) or layer_of(problem, state, done | (1 << position)) == NONE:
            continue  # it has run, or no layer lets it run next
        control.header.position = position
        needs_router = True
        if adjacency_in(handle).header.is_quick:
            needs_router = allow_hosts_quickly(handle, position)  # true if it left some nodes UNDECIDED
        elif adjacency_in(handle).header.is_walk:
            needs_router = allow_walk_hosts(handle, position)
        if needs_router:
            _allow_hosts_by_router(handle, position)
        if any_allowed(control):
            return


@routine
def _allow_hosts_by_router(handle: EnvHandle, position: int) -> None:
    """Let the general router decide the nodes that the quick router left undecided, or all if that did not run."""
    problem = problem_in(handle)
    scratch = scratch_in(handle)
    mask = control_in(handle).mask
    decides_all = not (adjacency_in(handle).header.is_quick or adjacency_in(handle).header.is_walk)
    goal = _prepare_router(handle, position)
    block = _block_of_position(problem, state_in(handle), goal, position)
    for node in range(problem.header.num_nodes):
        if decides_all or mask[node] == UNDECIDED:
            # `prune` has noted whether the position fits on each node, which saves a search where it does not.
            mask[node] = scratch.hostings[block, node].fits and _route_via_host(handle, goal, node, _LABELS_FOR_MASK)


@routine
def _prepare_router(handle: EnvHandle, position: int) -> Goal:
    """Compute the prices and lower bounds that the searches for all hosts of a position share, and return their goal.

    Without the option `lookahead`, a route need only go on to the target, as if the chain ended with this position.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    rest_of_chain = whole_chain(problem, state)  # the goal of running all that is left, on any nodes
    last_layer = rest_of_chain.last
    if not control_in(handle).header.lookahead and position != NONE:
        last_layer = layer_of(problem, state, state.header.done | (1 << position))
    goal = Goal(rest_of_chain.first, last_layer, position, NONE)
    prune_for_search(problem, state, scratch, goal)  # marks what the rest of the route can use
    set_prices(problem, state, scratch, goal, _PATH_PRICING)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)  # the heuristic of the A* search
    return goal


@routine
def _route_via_host(handle: EnvHandle, goal: Goal, host: int, most_labels: int) -> bool:
    """Put in `scratch.route` a route that runs the goal's position on the host. Return whether one was found."""
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    goal_with_host = Goal(goal.first, goal.last, goal.position, NONE if goal.position == NONE else host)
    # The host restricts only the block that leaves the first layer, so only that layer's lower bounds are computed
    # again.
    compute_layer_bounds(problem, state, scratch, goal_with_host, scratch.price_bounds, goal.first)
    # The search returns the route's price, or `inf`. It may make `most_labels` labels to find a route, and 0 to improve
    # on it.
    return search_labels(problem, state, scratch, goal_with_host, _PATH_PRICING, Effort(0, most_labels)) < inf


@inlined
def _block_of_position(problem: Problem, state: State, goal: Goal, position: int) -> int:
    """Return the number of the block that runs just this position, from the goal's first layer."""
    demand = current_demand(problem, state)
    # Layers and blocks are numbered within the demand, whose own begin at `first_layer` and `first_block`. A layer's
    # `first_block` is the first of the blocks that may run next from it. The loop ends because the caller has checked
    # that the position may run next, and every such position has a block to itself.
    block: int = problem.layers[demand.first_layer + goal.first].first_block
    while problem.blocks[demand.first_block + block].positions != 1 << position:
        block += 1
    return block
