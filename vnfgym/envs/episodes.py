"""`Episodes`: the state of a batch of episodes of Hop-v0, Place-v0 or Route-v0, and the calls of their step kernel.

Single, vector and rollout environments all keep their state in one `Episodes`. Each episode has a *slot*, which is its
index on the first axis of every array. Compiled kernels take the steps. Python does what they cannot: it loads
instances, enlarges arrays, and fetches the next requests of a stream.

A kernel gets a *pointer table* with the addresses of all the arrays, which is much quicker than passing each. So the
pointer tables must be written again whenever an array is replaced. A *job* tells the kernel which slots to step, with
which actions. A plain *table* is the array of one key of the observation. The *routers* are the compiled searches for
a demand's route.

A *stream* is an endless sequence of online requests, of which a slot holds a *window* at a time. The `engine` keeps the
instances in `problem`, and the loads and routes in `state`. A *header* is a record of scalars for each slot. In the
state's header, `demand` is the index of the demand being served, in the order of decisions. A demand is *dropped* if it
must be served and is not. Routes lie end to end in one array, with a *step* for each node that they visit.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import gymnasium as gym
import numpy as np

from vnfgym.engine.arrays import NONE, IntArray, grown
from vnfgym.engine.batch import Engine
from vnfgym.engine.jit import CHECKS_BOUNDS, IS_INTERPRETED
from vnfgym.engine.routing.scratch import ScratchSizes
from vnfgym.engine.window import slide
from vnfgym.envs import supply, thread_pool
from vnfgym.envs.episode_options import EpisodeOptions
from vnfgym.envs.infos import Info, episode_totals
from vnfgym.envs.kernels.buffers import (
    NEW_INSTANCE,
    NO_RESET,
    SAME_INSTANCE,
    Buffers,
    Int8Array,
    new_env_buffers,
    new_working_memory,
)
from vnfgym.envs.kernels.jobs import CHUNK_SIZE, FIRST_TASK
from vnfgym.envs.kernels.pointer_table import arrays_of, pointer_table_of
from vnfgym.envs.masking import narrowed
from vnfgym.envs.observations import Observer
from vnfgym.envs.rewards import Change, reward_number
from vnfgym.envs.solutions import final_solution
from vnfgym.envs.supply import PreparedInstance
from vnfgym.envs.view import StateView
from vnfgym.problem import Demand, Instance
from vnfgym.problem.parts import TERMS

# kernel(pointer table, job, bytes to write the observations to, whether to wait for the job's other threads)
StepKernel = Callable[[IntArray, IntArray, Int8Array, bool], None]

_CHUNKS_PER_THREAD = 16  # Threads claim a job in chunks. More chunks balance them better, and take more claims.


class Episodes:
    """A batch of episodes: everything that a step reads or changes.

    `batch` is the number of slots. The `observer` gives the form of the observations, and the number of actions.
    """

    def __init__(self, batch: int, observer: Observer, options: EpisodeOptions, threads: int = 1) -> None:
        sizes = observer.sizes
        # With Numba's compiler off or its bounds checks on, a kernel can raise. If a background thread did, the caller
        # would wait for it for ever.
        self._threads = 1 if IS_INTERPRETED or CHECKS_BOUNDS else min(threads, batch)
        self._options = options
        self.engine = Engine(batch, sizes.nodes, sizes.arcs, sizes.functions)
        # `control` has the options, masks and step results, and `tables` the latest observations. `remaining` has
        # statistics of the demands still to come, and `adjacency` the network with a cache of shortest distances.
        self.control, self.remaining, self.adjacency, self.tables = new_env_buffers(
            batch, sizes, observer.candidates, observer.actions
        )
        header = self.control.header
        header["padded_nodes"] = sizes.nodes  # the number of nodes to which every instance is padded
        header["lookahead"] = options.lookahead  # also masks actions that lead to a dead end
        header["thorough"] = options.thorough  # always uses the general router, and never a quicker heuristic
        header["reward_number"] = reward_number(options.reward)  # an index among the built-in rewards
        header["describes_demands"] = callable(options.reward)
        header["rejects_masked"] = options.masked == "reject"  # A masked action then rejects its demand, if it may.

        # Where each table begins in the bytes of a batch of observations, and how many bytes there are.
        *self._table_offsets, self.observation_bytes = observer.offsets(batch)
        self._loaded: list[PreparedInstance | None] = [None] * batch  # each slot's instance, with its arrays
        self._streams: dict[int, Iterator[Demand]] = {}  # by slot, the requests that are still to fetch
        self._thread_buffers: list[Buffers] = []  # what each thread's pointer table points to
        self._scratch_sizes: ScratchSizes | None = None  # of the working memory in those buffers

    def __getstate__(self) -> dict[str, Any]:
        """Leave the pointer tables and their buffers out of a copy, whose arrays have other addresses."""
        state = dict(vars(self))
        state.pop("pointer_tables", None)
        state["_thread_buffers"] = []
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a copy, in which the control's mask and the observation's mask must again be one array."""
        vars(self).update(state)
        self.control = self.control._replace(mask=self.tables.action_mask)

    def reuse_working_memory(self, discarded: "Episodes") -> None:
        """Take over the routers' working memory from episodes that will not be stepped again, to save allocating it."""
        self._thread_buffers = discarded._thread_buffers
        self._scratch_sizes = discarded._scratch_sizes

    # Reading

    def instance(self, slot: int) -> Instance:
        instance = self.engine.instances[slot]
        if instance is None:
            raise gym.error.ResetNeeded("call reset() first")
        return instance

    def demand(self, slot: int) -> Demand | None:
        """Return the demand being served in a slot, or `None` when none is left."""
        demands = self.instance(slot).demands
        num_decided = self.engine.state.header["demand"][slot]
        if num_decided >= len(demands):
            return None
        # `listed` maps a place in the order of decisions to the demand's index in the instance.
        index_in_instance = int(self.engine.problem.demands["listed"][slot, num_decided])
        return demands[index_in_instance]

    def last_change(self) -> Change:
        """Return what the last action of each slot did, for a reward function."""
        changes = self.control.change.copy()
        terms = dict(zip(TERMS, changes["terms"].T, strict=True))
        others = {name: changes[name] for name in changes.dtype.names or () if name != "terms"}
        return Change(**terms, **others, _make_view=self.view)

    def view(self) -> StateView:
        return StateView(self.engine, self.tables._asdict())

    def final_info(self, slot: int) -> Info:
        """Return what the last step of a slot's episode adds to `info`: its solution, or the totals of a stream."""
        prepared = self._loaded[slot]
        if prepared is not None and prepared.is_stream:
            return self.totals(slot)
        complete = not self.engine.state.header["dropped"][slot]
        return {"complete": complete, "solution": final_solution(self.engine.decisions(slot), complete)}

    def totals(self, slot: int) -> Info:
        """Return the numbers that stand in for a solution, for a stream or with `info="numeric"`."""
        return episode_totals(self.engine.state.header[slot], float(self.control.change["total"][slot]))

    # Starting and stepping

    def load(self, slot: int, prepared: PreparedInstance, rng: np.random.Generator) -> None:
        """Start an episode in a slot. The action NONE then gives an observation."""
        if prepared is self._loaded[slot] and self._options.order != "random":
            self.engine.restart(slot, rng)  # The instance's arrays are already in place.
            header = self.control.header[slot]
            # `pending_reset` tells the kernel's next call to begin an episode, and whether its instance is new.
            # If an earlier load has left NEW_INSTANCE there, that must stay.
            if header["pending_reset"] == NO_RESET:
                header["pending_reset"] = SAME_INSTANCE
        else:
            self._load_new_instance(slot, prepared, rng)

    def _load_new_instance(self, slot: int, prepared: PreparedInstance, rng: np.random.Generator) -> None:
        options = self._options
        self.engine.load(slot, prepared.instance, prepared.encoded, options.order, rng)
        # For each function, `ranking` lists the nodes from the cheapest to install it on to the dearest.
        functions, nodes = prepared.nodes_by_install_cost.shape
        self.remaining.ranking[slot, :functions, :nodes] = prepared.nodes_by_install_cost

        header = self.control.header[slot]
        header["pending_reset"] = NEW_INSTANCE
        # The penalty is the reward lost for each dropped demand. The default is more than any complete episode costs.
        header["penalty"] = prepared.default_penalty if options.penalty is None else options.penalty
        header["stream_continues"] = prepared.is_stream  # whether more requests may follow those in the window
        if prepared.requests is None:
            header["horizon"] = 0  # The horizon is the number of requests that truncates an episode, or 0 for never.
            self._streams.pop(slot, None)
        else:
            header["horizon"] = options.horizon or 0
            self._streams[slot] = prepared.requests
        self._loaded[slot] = prepared
        self._fetch_requests(slot)
        self._update_pointer_tables()

    def new_job(self, slots: Sequence[int] | IntArray, actions: IntArray | int = NONE) -> IntArray:
        """Return a job that takes an action in each of these slots.

        A job is an array that has the threads' counters, and from `FIRST_TASK` on a pair (slot, action) for each task.
        """
        job = np.zeros(FIRST_TASK + 2 * len(slots), np.int64)
        job[CHUNK_SIZE] = 1 + len(slots) // (_CHUNKS_PER_THREAD * self._threads)
        job[FIRST_TASK::2] = slots
        job[FIRST_TASK + 1 :: 2] = actions
        return job

    def run(self, kernel: StepKernel, job: IntArray, out: Int8Array) -> None:
        """Take a job's steps on all threads. Unless `out` is empty, each slot's observation goes to its place there."""
        num_tasks = (len(job) - FIRST_TASK) // 2
        # The calling thread takes part, with pointer table 0. It alone waits until all tasks are finished.
        for worker in range(min(self._threads, num_tasks) - 1):
            thread_pool.submit(worker, kernel, self.pointer_tables[worker + 1], job, out, False)
        kernel(self.pointer_tables[0], job, out, True)

    def apply_mask_rule(self, slots: IntArray, out: Int8Array) -> None:
        """After a kernel's call, narrow these slots' masks by the user's rule, if there is one.

        `out` is the call's copy of the observations, or empty. Its mask is narrowed too.
        """
        if self._options.mask is None:
            return
        mask = self.control.mask  # The kernel's next call reads it, to tell whether its action is masked.
        mask[slots] = narrowed(self._options.mask, self.view(), last_resort=-1)[slots]  # the last action rejects
        if len(out):
            offset = self._table_offsets[self.tables._fields.index("action_mask")]
            out[offset : offset + mask.nbytes] = mask.reshape(-1)

    def copy_observations(self, out: Int8Array) -> None:
        """Write the latest observation of every slot to `out`, as a step of all slots would."""
        for table, offset in zip(arrays_of(self.tables), self._table_offsets, strict=True):
            out[offset : offset + table.nbytes] = table.reshape(-1).view(np.int8)

    def maintain(self) -> None:
        """Fetch requests and make room for more routes. It must follow any step that sets `needs_maintenance`."""
        for slot in np.flatnonzero(self.control.result["needs_maintenance"]).tolist():
            self._fetch_requests(slot)
        self.engine.reserve(routes=1)  # room for one more route in every slot
        self._update_pointer_tables()

    def _fetch_requests(self, slot: int) -> None:
        """Slide a stream's window of requests on, if the last request in the window has become the current one."""
        engine = self.engine
        while slot in self._streams:
            if engine.state.header["demand"][slot] + 1 < engine.problem.header["num_demands"][slot]:
                return
            coming = list(islice(self._streams[slot], supply.WINDOW))
            if coming:
                # This forgets the requests that have left, and appends the coming ones. It raises an error if one of
                # them has a kind of constraint that the environments do not support.
                slide(engine, slot, coming, supply.SUPPORTED_RULES)
                # Sliding moves the stored routes, and with them the first step of the current one. `observed_step` is
                # the index up to which the observation shows the current route, so it must follow.
                self.control.header["observed_step"][slot] = engine.state.header["first_step"][slot]
            else:
                del self._streams[slot]
                self.control.header["stream_continues"][slot] = False

    # Pointer tables

    @cached_property
    def pointer_tables(self) -> list[IntArray]:
        """A pointer table for each thread. This runs only when there are none yet, as in a copy."""
        self._update_pointer_tables()  # It assigns the attribute, which then hides this property.
        return self.pointer_tables

    def _update_pointer_tables(self) -> None:
        """Write the pointer tables again if the engine has replaced an array, or needs more working memory."""
        engine = self.engine
        memory_fits = bool(self._thread_buffers) and self._scratch_sizes == engine.scratch_sizes
        if memory_fits and _has_arrays_of(self._thread_buffers[0], engine):
            return

        self.control.header["longest_route"] = engine.longest_route  # the most steps that a route can have
        # `control.routes` has the shape (slots, candidates, steps), for the routes that Route-v0 offers its agent.
        # `grown` lengthens the last axis. The 0 leaves the number of candidates as it is.
        self.control = self.control._replace(routes=grown(self.control.routes, (0, engine.longest_route)))
        # What a kernel needs to copy a slot's observation out: each table's address, offset and bytes per slot.
        table_places = []
        for table, offset in zip(arrays_of(self.tables), self._table_offsets, strict=True):
            if table.size:
                table_places.append((table.ctypes.data, offset, table[0].nbytes))
        episode_arrays = (engine.problem, engine.state, self.control, self.remaining, self.adjacency, self.tables)
        shared = (*episode_arrays, np.array(table_places))

        # Each thread has its own working memory, in three parts, one for each kind of router.
        if memory_fits:
            memories = [(old.scratch, old.workspace, old.layered_router) for old in self._thread_buffers]
        else:
            memories = [new_working_memory(engine) for _ in range(self._threads)]
        self._scratch_sizes = engine.scratch_sizes
        self._thread_buffers = [Buffers(*shared, *memory) for memory in memories]
        self.pointer_tables = [pointer_table_of(buffers) for buffers in self._thread_buffers]


def _has_arrays_of(buffers: Buffers, engine: Engine) -> bool:
    """Return whether the buffers still hold the very arrays that the engine does."""
    pairs = zip((*buffers.problem, *buffers.state), (*engine.problem, *engine.state), strict=True)
    return all(held is current for held, current in pairs)
