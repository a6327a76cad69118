"""How threads share the steps of a batch of environments."""

from vnfgym.engine.arrays import IntArray
from vnfgym.engine.intrinsics import fetch_add, prefetch
from vnfgym.engine.jit import inlined, routine
from vnfgym.envs.kernels.buffers import (
    adjacency_in,
    control_in,
    problem_in,
    state_in,
)
from vnfgym.envs.kernels.pointer_table import EnvHandle, address

_MOST_FETCHED = 2048  # bytes of an array

# A job is these counters, then a slot and its action for each turn to take.
CLAIMED, FINISHED, CHUNK_SIZE, FIRST_TASK = range(4)


@inlined
def claim(job: IntArray, taken: int) -> range:
    """Report the turns that this thread has taken, and claim more: where each begins in the job."""
    if taken:
        fetch_add(job, FINISHED, taken)
    first = FIRST_TASK + 2 * fetch_add(job, CLAIMED, job[CHUNK_SIZE])
    return range(first, min(len(job), first + 2 * job[CHUNK_SIZE]), 2)


@inlined
def wait_for_others(job: IntArray) -> None:
    """Spin until the other threads have finished their last shares. `thread_pool.py` says what spinning gains."""
    while FIRST_TASK + 2 * fetch_add(job, FINISHED, 0) < len(job):
        pass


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
    problem, state, adjacency, control = problem_in(handle), state_in(handle), adjacency_in(handle), control_in(handle)
    prefetch(address(state.steps) + state.header.last_step * state.steps.itemsize)
    _fetch_lines(address(problem.demands) + state.header.demand * problem.demands.itemsize, problem.demands.itemsize)
    _fetch_lines(address(state.nodes), state.nodes.nbytes)
    _fetch_lines(address(adjacency.nodes), adjacency.nodes.nbytes)
    _fetch_lines(address(adjacency.ways), adjacency.ways.nbytes)
    _fetch_lines(address(adjacency.onward), adjacency.onward.nbytes)
    _fetch_lines(address(problem.functions), problem.functions.nbytes)
    _fetch_lines(address(problem.positions), problem.positions.nbytes)
    _fetch_lines(address(control.mask), control.mask.nbytes)


@inlined
def _fetch_lines(first: int, size: int) -> None:
    for line in range(first, first + min(size, _MOST_FETCHED), 64):
        prefetch(line)
