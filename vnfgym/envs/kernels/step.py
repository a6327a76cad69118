"""What the three environments share in a step. In each, the last action is to reject the demand.

A step's kernel takes a pointer table, a `job`, and the bytes of the observations to fill. Several threads may run
it at once on one job, each with its own pointer table. The action NONE begins an episode.
"""

from vnfgym.engine.arrays import NONE
from vnfgym.engine.decisions import commit_route, leave_unserved
from vnfgym.engine.intrinsics import copy_bytes, erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import TERM_COUNT
from vnfgym.engine.routes import DROPPED, REJECTED, SERVED, WAITING
from vnfgym.engine.state import is_finished
from vnfgym.envs.kernels.adjacency import mark_reach, mark_room, open_mesh
from vnfgym.envs.kernels.buffers import (
    NEW_INSTANCE,
    NO_RESET,
    Control,
    Int8Array,
    control_in,
    parts_in,
    problem_in,
    scratch_in,
    state_in,
    tables_in,
)
from vnfgym.envs.kernels.features.demand import describe_the_demand, describe_the_progress
from vnfgym.envs.kernels.features.network import (
    describe_all_arcs,
    describe_all_nodes,
    describe_all_pools,
    describe_the_draft,
    describe_the_fixed,
)
from vnfgym.envs.kernels.pointer_table import EnvHandle, address
from vnfgym.envs.kernels.remaining import open_ledger, update_ledger
from vnfgym.envs.kernels.rewards import pay


@routine
def begin_turn(handle: EnvHandle, action: int) -> bool:
    """Deal with a beginning, a masked action or a rejection. Returns whether the action is still to take."""
    problem, state, control = problem_in(handle), state_in(handle), control_in(handle)
    masked = control.result.masked = action != NONE and not control.mask[action]
    control.header.outcome, control.header.done = WAITING, state.header.done
    if action == NONE:
        _begin_episode(handle)
    if action == NONE or is_finished(problem, state):
        return False
    if not masked and action < len(control.mask) - 1:
        return True
    is_rejection = problem.header.may_reject and (not masked or control.header.rejects_masked)
    leave(handle, REJECTED if is_rejection else DROPPED)
    return False


@routine
def serve(handle: EnvHandle) -> None:
    commit_route(problem_in(handle), state_in(handle), scratch_in(handle).uses)
    control_in(handle).header.outcome = SERVED


@routine
def leave(handle: EnvHandle, outcome: int) -> None:
    leave_unserved(problem_in(handle), state_in(handle), outcome, scratch_in(handle).uses)
    control_in(handle).header.outcome = outcome


@routine
def _begin_episode(handle: EnvHandle) -> None:
    turn, out = control_in(handle).header, tables_in(handle)
    if turn.pending_reset == NEW_INSTANCE:
        open_mesh(handle)
    open_ledger(handle)
    _erase_columns(handle)
    erase(out.edge_index)
    erase(out.node_mask)
    erase(out.arc_mask)
    erase(out.function_mask)
    describe_the_fixed(handle)
    turn.position, turn.potential = NONE, 0.0
    for term in range(TERM_COUNT):
        turn.terms[term] = 0.0


@routine
def _erase_columns(handle: EnvHandle) -> None:
    out = tables_in(handle)
    erase(out.nodes)
    erase(out.pools)
    erase(out.functions)
    erase(out.arcs)
    erase(out.demand)
    erase(out.chain)
    erase(out.chain_functions)
    erase(out.chain_mask)
    erase(out.candidates)
    erase(out.candidate_hosts)
    erase(out.candidate_arcs)


@routine
def prepare_offers(handle: EnvHandle) -> bool:
    """Mask everything, and get to know a demand that is new. Returns whether there is a demand."""
    problem, state, control = problem_in(handle), state_in(handle), control_in(handle)
    turn = control.header
    erase(control.mask)
    turn.is_new, turn.pending_reset = turn.outcome != WAITING or turn.pending_reset != NO_RESET, NO_RESET
    if is_finished(problem, state):
        return False
    if turn.is_new:
        turn.observed_step, turn.done = state.header.first_step, 0
        mark_reach(handle, state.header.demand)
        mark_room(handle)
        update_ledger(handle)
    return True


@inlined
def any_allowed(control: Control) -> bool:
    allowed = 0
    for flag in control.mask:
        allowed |= flag
    return allowed != 0


@routine
def end_turn(handle: EnvHandle, out: Int8Array) -> None:
    """Offer rejection, bring the tables up to date, settle the accounts, and copy the tables out if there is room."""
    problem, state, control, parts = problem_in(handle), state_in(handle), control_in(handle), parts_in(handle)
    control.mask[-1] = problem.header.may_reject or not any_allowed(control)
    if is_finished(problem, state):
        _erase_columns(handle)
        tables_in(handle).current_node[0], potential = state.header.node, 0.0
    else:
        if control.header.is_new:
            describe_all_nodes(handle)
            describe_all_pools(handle)
            describe_all_arcs(handle)
            describe_the_demand(handle)
        describe_the_draft(handle, state.header.done & ~control.header.done)
        potential = describe_the_progress(handle)
    _account(handle, potential)
    for part in range(len(parts) if len(out) else 0):
        start = handle.slot * parts[part, 2]
        copy_bytes(address(out) + parts[part, 1] + start, parts[part, 0] + start, parts[part, 2])


@inlined
def _account(handle: EnvHandle, potential: float) -> None:
    problem, state, control = problem_in(handle), state_in(handle), control_in(handle)
    head, progress, turn, change, result = problem.header, state.header, control.header, control.change, control.result
    objective = total = 0.0
    for term in range(TERM_COUNT):
        amount = progress.terms[term] + progress.partial_terms[term]
        change.terms[term], turn.terms[term] = amount - turn.terms[term], amount
        objective, total = objective + head.weights[term] * change.terms[term], total + head.weights[term] * amount
    result.terminated = is_finished(problem, state)
    result.truncated = not result.terminated and 0 < turn.horizon <= progress.decided
    result.dropped = change.dropped = turn.outcome == DROPPED
    result.scale = change.scale = head.scale
    change.objective, change.total = objective, total
    change.served, change.done = turn.outcome == SERVED, result.terminated or result.truncated
    change.penalty, change.total_penalty = turn.penalty * change.dropped, turn.penalty * progress.dropped
    change.potential, turn.potential = potential - turn.potential, potential
    result.reward = pay(turn.reward_number, change)
    is_last = turn.stream_continues and progress.demand + 1 >= head.num_demands
    result.needs_maintenance = is_last or progress.first_step + 2 * turn.longest_route > len(state.steps)
