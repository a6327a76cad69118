"""How threads divide the steps of a batch of environments among themselves.

An environment's *handle* lets compiled code find its arrays, through the batch's *pointer table* of addresses. A *task*
is one action for one environment, and a *job* is an int64 array that lists tasks: first three counts, named below, then
two numbers for each task, which are the environment's index in the batch and the action.

Several threads may run an environment's `step` function on the same job at once. Each claims a chunk of tasks through
an atomic counter, does them, and claims another, until none is left. So a thread that starts late simply does less.
"""

from vnfgym.engine.arrays import IntArray
from vnfgym.engine.intrinsics import fetch_add, prefetch
from vnfgym.engine.jit import inlined, routine
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, state_in
from vnfgym.envs.kernels.pointer_table import EnvHandle, address

# The indices in a job of its three counts, and of its first task.
CLAIMED = 0  # holds the number of tasks that threads have claimed
FINISHED = 1  # holds the number that they have finished
CHUNK_SIZE = 2  # holds the number that a thread claims at a time
FIRST_TASK = 3  # where the tasks begin

_TASK_SIZE = 2  # the numbers in a task: the environment and the action
_CACHE_LINE = 64  # bytes
_MOST_PREFETCHED = 2048  # the most bytes to prefetch of any one array


@inlined
def claim_tasks(job: IntArray, num_finished: int) -> range:
    """Report how many tasks this thread has just finished, and claim more. Return the new tasks' indices in the job.

    The range is empty when no task is left.
    """
    if num_finished:
        fetch_add(job, FINISHED, num_finished)
    # `fetch_add` adds atomically, and returns the counter's value from before.
    start = FIRST_TASK + _TASK_SIZE * fetch_add(job, CLAIMED, job[CHUNK_SIZE])
    stop = min(len(job), start + _TASK_SIZE * job[CHUNK_SIZE])
    return range(start, stop, _TASK_SIZE)


@inlined
def wait_for_other_threads(job: IntArray) -> None:
    """Spin until every task is finished. The wait is short, so spinning is faster than sleeping until woken."""
    while FIRST_TASK + _TASK_SIZE * fetch_add(job, FINISHED, 0) < len(job):  # adding 0 is an atomic read
        pass


@inlined
def open_task(pointer_table: IntArray, job: IntArray, task: int) -> tuple[EnvHandle, int]:
    """Return the environment and the action of the task at this index, and prefetch the next task's arrays.

    A large batch does not fit in the cache. Without the prefetch, a step of 256 environments of Hop-v0 or Place-v0
    takes 1.1 times as long on the benchmark instance cost/nobel-eu-0.
    """
    next_task = task + _TASK_SIZE
    if next_task < len(job):
        _prefetch_environment(EnvHandle(address(pointer_table), job[next_task]))
    return EnvHandle(address(pointer_table), job[task]), job[task + 1]


@routine
def _prefetch_environment(handle: EnvHandle) -> None:
    """Ask the processor to start loading the arrays that nearly every step of this environment reads."""
    # These return the environment's instance, its decisions so far, its network and its action mask.
    problem = problem_in(handle)
    state = state_in(handle)
    adjacency = adjacency_in(handle)
    mask = control_in(handle).mask
    demand_bytes = problem.demands.itemsize
    prefetch(address(state.steps) + state.header.last_step * state.steps.itemsize)  # the end of the route so far
    # `state.header.demand` is the index of the demand that is being routed.
    _prefetch_bytes(address(problem.demands) + state.header.demand * demand_bytes, demand_bytes)
    _prefetch_bytes(address(state.nodes), state.nodes.nbytes)
    _prefetch_bytes(address(adjacency.nodes), adjacency.nodes.nbytes)
    _prefetch_bytes(address(adjacency.arcs), adjacency.arcs.nbytes)
    _prefetch_bytes(address(adjacency.to_target), adjacency.to_target.nbytes)
    _prefetch_bytes(address(problem.functions), problem.functions.nbytes)
    _prefetch_bytes(address(problem.positions), problem.positions.nbytes)
    _prefetch_bytes(address(mask), mask.nbytes)


@inlined
def _prefetch_bytes(start: int, count: int) -> None:
    for line in range(start, start + min(count, _MOST_PREFETCHED), _CACHE_LINE):
        prefetch(line)
