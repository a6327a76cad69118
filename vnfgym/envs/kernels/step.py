"""What the three environments share in a step. In each, the last action is to reject the demand.

A step's kernel takes a pointer table, a `job`, and the bytes of the observations to fill. Several threads may run
it at once on one job, each with its own pointer table. The action NONE begins an episode.
"""

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.decisions import commit_route, leave_unserved
from vnfgym.engine.intrinsics import copy_bytes, erase, fetch_add, prefetch
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import TERM_COUNT
from vnfgym.engine.routes import DROPPED, REJECTED, SERVED, WAITING
from vnfgym.engine.state import is_finished
from vnfgym.envs.kernels.adjacency import mark_reach, mark_room, open_mesh
from vnfgym.envs.kernels.buffers import (
    REPLACED,
    UNDER_WAY,
    Choices,
    Flags,
    choices_in,
    mesh_in,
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

_MOST_FETCHED = 2048  # bytes of an array

# A job is these counters, then a slot and its action for each turn to take.
CLAIMED, TAKEN, SHARE, TURNS = range(4)


@inlined
def claim(job: IntArray, taken: int) -> range:
    """Report the turns that this thread has taken, and claim more: where each begins in the job."""
    if taken:
        fetch_add(job, TAKEN, taken)
    first = TURNS + 2 * fetch_add(job, CLAIMED, job[SHARE])
    return range(first, min(len(job), first + 2 * job[SHARE]), 2)


@inlined
def wait_for_others(job: IntArray) -> None:
    """Spin until the other threads have finished their last shares. `thread_pool.py` says what spinning gains."""
    while TURNS + 2 * fetch_add(job, TAKEN, 0) < len(job):
        pass


@routine
def begin_turn(handle: EnvHandle, action: int) -> bool:
    """Deal with a beginning, a masked action or a rejection. Returns whether the action is still to take."""
    problem, state, choices = problem_in(handle), state_in(handle), choices_in(handle)
    masked = choices.result.masked = action != NONE and not choices.mask[action]
    choices.head.outcome, choices.head.done = WAITING, state.header.done
    if action == NONE:
        _begin_episode(handle)
    if action == NONE or is_finished(problem, state):
        return False
    if not masked and action < len(choices.mask) - 1:
        return True
    is_rejection = problem.header.may_reject and (not masked or choices.head.rejects_masked)
    leave(handle, REJECTED if is_rejection else DROPPED)
    return False


@routine
def serve(handle: EnvHandle) -> None:
    commit_route(problem_in(handle), state_in(handle), scratch_in(handle).uses)
    choices_in(handle).head.outcome = SERVED


@routine
def leave(handle: EnvHandle, outcome: int) -> None:
    leave_unserved(problem_in(handle), state_in(handle), outcome, scratch_in(handle).uses)
    choices_in(handle).head.outcome = outcome


@routine
def _begin_episode(handle: EnvHandle) -> None:
    turn, out = choices_in(handle).head, tables_in(handle)
    if turn.beginning == REPLACED:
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
    problem, state, choices = problem_in(handle), state_in(handle), choices_in(handle)
    turn = choices.head
    erase(choices.mask)
    turn.is_new, turn.beginning = turn.outcome != WAITING or turn.beginning != UNDER_WAY, UNDER_WAY
    if is_finished(problem, state):
        return False
    if turn.is_new:
        turn.described, turn.done = state.header.first_step, 0
        mark_reach(handle, state.header.demand)
        mark_room(handle)
        update_ledger(handle)
    return True


@inlined
def any_allowed(choices: Choices) -> bool:
    allowed = 0
    for flag in choices.mask:
        allowed |= flag
    return allowed != 0


@routine
def end_turn(handle: EnvHandle, out: Flags) -> None:
    """Offer rejection, bring the tables up to date, settle the accounts, and copy the tables out if there is room."""
    problem, state, choices, parts = problem_in(handle), state_in(handle), choices_in(handle), parts_in(handle)
    choices.mask[-1] = problem.header.may_reject or not any_allowed(choices)
    if is_finished(problem, state):
        _erase_columns(handle)
        tables_in(handle).current_node[0], potential = state.header.node, 0.0
    else:
        if choices.head.is_new:
            describe_all_nodes(handle)
            describe_all_pools(handle)
            describe_all_arcs(handle)
            describe_the_demand(handle)
        describe_the_draft(handle, state.header.done & ~choices.head.done)
        potential = describe_the_progress(handle)
    _account(handle, potential)
    for part in range(len(parts) if len(out) else 0):
        start = handle.slot * parts[part, 2]
        copy_bytes(address(out) + parts[part, 1] + start, parts[part, 0] + start, parts[part, 2])


@inlined
def _account(handle: EnvHandle, potential: float) -> None:
    problem, state, choices = problem_in(handle), state_in(handle), choices_in(handle)
    head, progress, turn, change, result = problem.header, state.header, choices.head, choices.change, choices.result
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
    result.reward = pay(turn.reward, change)
    is_last = turn.is_fed and progress.demand + 1 >= head.num_demands
    result.needs_care = is_last or progress.first_step + 2 * turn.room > len(state.steps)


@inlined
def handle_for(pointer_table: IntArray, job: IntArray, turn: int) -> EnvHandle:
    """Return the handle of this turn's environment, and prefetch the arrays of the next one.

    A large batch does not fit in the cache. Without the prefetch, a step of 256 environments of Hop-v0 or Place-v0
    takes 1.1 times as long on cost/nobel-eu-0.
    """
    if turn + 2 < len(job):
        _fetch(EnvHandle(address(pointer_table), job[turn + 2]))
    return EnvHandle(address(pointer_table), job[turn])


@routine
def _fetch(handle: EnvHandle) -> None:
    problem, state, mesh, choices = problem_in(handle), state_in(handle), mesh_in(handle), choices_in(handle)
    prefetch(address(state.steps) + state.header.last_step * state.steps.itemsize)
    _fetch_lines(address(problem.demands) + state.header.demand * problem.demands.itemsize, problem.demands.itemsize)
    _fetch_lines(address(state.nodes), state.nodes.nbytes)
    _fetch_lines(address(mesh.nodes), mesh.nodes.nbytes)
    _fetch_lines(address(mesh.ways), mesh.ways.nbytes)
    _fetch_lines(address(mesh.onward), mesh.onward.nbytes)
    _fetch_lines(address(problem.functions), problem.functions.nbytes)
    _fetch_lines(address(problem.positions), problem.positions.nbytes)
    _fetch_lines(address(choices.mask), choices.mask.nbytes)


@inlined
def _fetch_lines(first: int, size: int) -> None:
    for line in range(first, first + min(size, _MOST_FETCHED), 64):
        prefetch(line)
