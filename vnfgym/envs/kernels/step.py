"""The parts of a step that Hop-v0, Place-v0 and Route-v0 share.

All three decide an instance's demands one at a time, and in each the highest-numbered action rejects the current
demand. A step of one environment runs:

    if begin_step(handle, action):    resets, and deals with a masked action or a rejection
        ...                           the environment takes the action
    if prepare_mask(handle):          masks every action, and prepares for a new demand
        ...                           the environment allows some actions
    end_step(handle, out)             writes the observation and the reward

The action NONE begins an episode. A demand that is left unserved is *rejected* if the instance puts a price on that,
and *dropped* otherwise. A masked action also leaves the demand unserved. `handle` identifies the environment, and
`problem_in(handle)` and the like return its arrays (`buffers.py`): `problem` is the instance, `state` the decisions so
far, `control` the settings, mask and results, and `tables` the observation. The *partial route* is the current demand's
route so far. `control.header.outcome` is what this step made of the demand: SERVED, REJECTED, DROPPED or still WAITING.
"""

from vnfgym.engine.arrays import NONE
from vnfgym.engine.decisions import commit_route, leave_unserved
from vnfgym.engine.intrinsics import copy_bytes, erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import TERM_COUNT
from vnfgym.engine.objective import revenue_and_cost
from vnfgym.engine.routes import DROPPED, REJECTED, SERVED, WAITING
from vnfgym.engine.state import current_demand, is_finished
from vnfgym.envs.kernels.adjacency import build_adjacency, mark_reachable_nodes
from vnfgym.envs.kernels.buffers import (
    NEW_INSTANCE,
    NO_RESET,
    Int8Array,
    any_allowed,
    control_in,
    problem_in,
    scratch_in,
    state_in,
    table_spans_in,
    tables_in,
)
from vnfgym.envs.kernels.fast.dispatch import choose_router
from vnfgym.envs.kernels.features.demand import write_demand, write_progress
from vnfgym.envs.kernels.features.network import write_arcs, write_fixed_features, write_nodes, write_pools
from vnfgym.envs.kernels.features.partial_route import write_partial_route
from vnfgym.envs.kernels.pointer_table import EnvHandle, address
from vnfgym.envs.kernels.remaining import count_all_demands, remove_current_demand
from vnfgym.envs.kernels.rewards import built_in_reward


@routine
def begin_step(handle: EnvHandle, action: int) -> bool:
    """Deal with a reset, a masked action or a rejection. Return whether the environment still has to act.

    The action must be NONE or an index of the mask. Python checks the agent's action before it calls compiled code.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    is_masked = action != NONE and not control.mask[action]
    control.result.masked = is_masked
    control.header.outcome = WAITING  # until this step decides the demand
    control.header.done_before = state.header.done  # the chain positions that have run, as a bit mask
    if action == NONE:
        _begin_episode(handle)
        return False
    if is_finished(problem, state):
        return False
    if control.header.describes_demands:
        demand = current_demand(problem, state)
        control.change.rate = demand.rate
        control.change.duration = demand.departure - demand.arrival
        control.change.chain_length = demand.length
        control.change.revenue = control.change.cost = 0.0

    reject_action = len(control.mask) - 1
    if not is_masked and action < reject_action:
        return True
    # The action is masked, or is the reject action. Both drop the demand if the instance allows no rejection. A masked
    # action drops it in any case, unless `rejects_masked` is set, by the environment's option `masked="reject"`.
    is_rejection = problem.header.may_reject and (not is_masked or control.header.rejects_masked)
    give_up_demand(handle, REJECTED if is_rejection else DROPPED)
    return False


@routine
def serve_demand(handle: EnvHandle) -> None:
    """Commit the current demand's route, which must be complete, and move on to the next demand."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    if control.header.describes_demands:
        route = state.steps[state.header.first_step :]
        control.change.revenue, control.change.cost = revenue_and_cost(problem, current_demand(problem, state), route)
    commit_route(problem, state, scratch_in(handle).uses)  # `uses` is only working memory
    control.header.outcome = SERVED


@routine
def give_up_demand(handle: EnvHandle, outcome: int) -> None:
    """Leave the current demand REJECTED or DROPPED, and move on to the next demand."""
    leave_unserved(problem_in(handle), state_in(handle), outcome, scratch_in(handle).uses)
    control_in(handle).header.outcome = outcome


@routine
def _begin_episode(handle: EnvHandle) -> None:
    """Reset the environment's own arrays. Python has already reset `state`."""
    header = control_in(handle).header
    tables = tables_in(handle)
    if header.pending_reset == NEW_INSTANCE:  # Python sets this to say whether the instance has changed
        build_adjacency(handle)  # a compact copy of the network, for searches
    count_all_demands(handle)  # sums over the demands to come, for the observation

    _erase_features(handle)
    erase(tables.edge_index)
    erase(tables.node_mask)
    erase(tables.arc_mask)
    erase(tables.function_mask)
    write_fixed_features(handle)

    header.position = NONE  # the chain position that Place-v0 places next
    header.potential = 0.0  # the value of spare capacity, for reward shaping
    for term in range(TERM_COUNT):
        header.terms[term] = 0.0  # the objective's terms so far


@routine
def _erase_features(handle: EnvHandle) -> None:
    """Set the observation to zero, except for the network's structure, the current node and the action mask."""
    tables = tables_in(handle)
    erase(tables.nodes)
    erase(tables.pools)
    erase(tables.functions)
    erase(tables.arcs)
    erase(tables.demand)
    erase(tables.chain)
    erase(tables.chain_functions)
    erase(tables.chain_mask)
    erase(tables.candidates)
    erase(tables.candidate_hosts)
    erase(tables.candidate_arcs)


@routine
def prepare_mask(handle: EnvHandle) -> bool:
    """Mask every action and, if the current demand is new, prepare for it. Return whether any demand is left."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    header = control.header
    erase(control.mask)
    # The demand is new if this step decided the one before, or began the episode.
    header.is_new_demand = header.outcome != WAITING or header.pending_reset != NO_RESET
    header.pending_reset = NO_RESET
    if is_finished(problem, state):
        return False

    if header.is_new_demand:
        # `state.steps` holds all routes end to end. The new one begins at `first_step`, and the observation shows it up
        # to `observed_step`, so not at all yet.
        header.observed_step = state.header.first_step
        header.done_before = 0
        mark_reachable_nodes(handle, state.header.demand)  # those that its route could pass
        choose_router(handle)  # notes whether its rules allow a faster search for routes
        remove_current_demand(handle)  # from the sums over the demands to come
    return True


@routine
def end_step(handle: EnvHandle, out: Int8Array) -> None:
    """Finish the action mask, bring the observation up to date, and write the step's result.

    `out` holds the bytes of the whole batch's observations. Unless it is empty, this environment's are copied to it.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    # Some action must always be allowed. So at a dead end the reject action is allowed even if it drops the demand.
    control.mask[-1] = problem.header.may_reject or not any_allowed(control)

    if is_finished(problem, state):
        _erase_features(handle)
        tables_in(handle).current_node[0] = max(0, state.header.node)
        potential = 0.0
    else:
        if control.header.is_new_demand:
            write_nodes(handle)
            write_pools(handle)  # a pool is all the instances of one function on one node
            write_arcs(handle)
            write_demand(handle)
        write_partial_route(handle, state.header.done & ~control.header.done_before)  # the positions just run
        potential = write_progress(handle)  # the value of spare capacity, for reward shaping
    _write_result(handle, potential)

    if len(out):
        # A row of `spans` has a table's address, its offset in `out`, and its bytes per environment. In both places the
        # environments lie end to end, and `handle.slot` is this one's index in the batch.
        spans = table_spans_in(handle)
        for table in range(len(spans)):
            source = spans[table, 0]
            target = address(out) + spans[table, 1]
            bytes_per_env = spans[table, 2]
            start = handle.slot * bytes_per_env
            copy_bytes(target + start, source + start, bytes_per_env)


@inlined
def _write_result(handle: EnvHandle, potential: float) -> None:
    """Fill in `control.change` and `control.result`. `potential` is the value of spare capacity after this step."""
    problem = problem_in(handle)
    state = state_in(handle)
    control = control_in(handle)
    progress = state.header
    header = control.header
    change = control.change
    result = control.result

    # The objective is a weighted sum of terms, and `header.terms` has their values after the previous step. The partial
    # route counts at once, so that each action is charged for what it adds.
    objective_change = total = 0.0
    for term in range(TERM_COUNT):
        amount = progress.terms[term] + progress.partial_terms[term]
        change.terms[term] = amount - header.terms[term]
        header.terms[term] = amount
        objective_change += problem.header.weights[term] * change.terms[term]
        total += problem.header.weights[term] * amount
    change.objective = objective_change
    change.total = total
    change.potential = potential - header.potential
    header.potential = potential

    result.terminated = is_finished(problem, state)
    # The horizon is a number of decided demands, and 0 means that there is none.
    result.truncated = not result.terminated and 0 < header.horizon <= progress.decided
    result.dropped = change.dropped = header.outcome == DROPPED
    result.scale = change.scale = problem.header.scale  # a typical cost, by which rewards divide costs
    change.served = header.outcome == SERVED
    change.rejected = header.outcome == REJECTED
    change.done = result.terminated or result.truncated
    change.penalty = header.penalty if change.dropped else 0.0
    change.total_penalty = header.penalty * progress.dropped  # `dropped` here counts the demands dropped so far
    result.reward = built_in_reward(header.reward_number, change)  # the number says which reward is in use

    # A *stream* of demands is loaded a part at a time, and Python must load more once the last loaded one is current.
    # It must also enlarge `state.steps`, which holds all routes end to end, if two more routes might not fit after
    # those that are committed: the current one, and the next, which begins in the step that ends the current one.
    needs_demands = header.stream_continues and progress.demand + 1 >= problem.header.num_demands
    needs_room_for_routes = progress.first_step + 2 * header.longest_route > len(state.steps)
    result.needs_maintenance = needs_demands or needs_room_for_routes
