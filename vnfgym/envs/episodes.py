"""A batch of episodes: everything that a step reads or changes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, Literal

import gymnasium as gym
import numpy as np

from vnfgym.engine.arrays import NONE, IntArray, grown
from vnfgym.engine.batch import DemandOrder, Engine
from vnfgym.engine.jit import CHECKS_BOUNDS, IS_INTERPRETED
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.routing.scratch import ScratchSizes
from vnfgym.engine.window import slide
from vnfgym.envs import supply, thread_pool
from vnfgym.envs.endings import final_solution
from vnfgym.envs.infos import Info
from vnfgym.envs.kernels.buffers import (
    NEW_INSTANCE,
    SAME_INSTANCE,
    Buffers,
    Int8Array,
    new_env_buffers,
    new_working_memory,
)
from vnfgym.envs.kernels.jobs import CHUNK_SIZE, FIRST_TASK
from vnfgym.envs.kernels.pointer_table import arrays_of, pointer_table_of
from vnfgym.envs.observations import Observer
from vnfgym.envs.rewards import Change, Reward, reward_number
from vnfgym.envs.supply import Prepared
from vnfgym.problem import Demand, Instance
from vnfgym.problem.fields import Amount, Flag, Size, checked
from vnfgym.problem.parts import TERMS

StepKernel = Callable[[IntArray, IntArray, Int8Array, bool], None]
MaskedAction = Literal["drop", "reject"]

_SHARES = 16  # into which each thread's part of a job is cut


@dataclass(frozen=True)
class Rules:
    """The options of an environment that its episodes need."""

    reward: str | Reward
    lookahead: bool
    thorough: bool
    penalty: float | None
    order: DemandOrder
    horizon: int | None
    masked: MaskedAction

    def __post_init__(self) -> None:
        reward_number(self.reward)
        hints = {
            "lookahead": Flag,
            "thorough": Flag,
            "penalty": Amount | None,
            "order": DemandOrder,
            "horizon": Size | None,
            "masked": MaskedAction,
        }
        for name, hint in hints.items():
            object.__setattr__(self, name, checked(hint, getattr(self, name), name))


class Episodes:
    def __init__(self, batch: int, observer: Observer, rules: Rules, threads: int = 1) -> None:
        sizes = observer.sizes
        # An exception in a helper thread would leave the caller waiting for that thread's share.
        self.threads = 1 if IS_INTERPRETED or CHECKS_BOUNDS else min(threads, batch)
        self.engine = Engine(batch, sizes.nodes, sizes.arcs, sizes.functions)
        self.control, self.remaining, self.adjacency, self.tables = new_env_buffers(
            batch, sizes, observer.candidates, observer.actions
        )
        self.penalty, self.order, self.horizon = rules.penalty, rules.order, rules.horizon
        turns = self.control.header
        turns["padded_nodes"], turns["lookahead"], turns["thorough"] = sizes.nodes, rules.lookahead, rules.thorough
        turns["reward_number"] = reward_number(rules.reward)
        turns["rejects_masked"] = rules.masked == "reject"
        self.offsets = observer.offsets(batch)
        self.loaded: list[Prepared | None] = [None] * batch
        self.streams: dict[int, Iterator[Demand]] = {}  # by slot, until they end
        self._worlds: list[Buffers] = []
        self._scratch_sizes: ScratchSizes | None = None  # those of the worlds' working memory

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing in a copy."""
        return {**{name: value for name, value in vars(self).items() if name != "pointer_tables"}, "_worlds": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.control = self.control._replace(mask=self.tables.action_mask)

    @cached_property
    def pointer_tables(self) -> list[IntArray]:
        """One for each thread."""
        self._pack()
        return self.pointer_tables

    def instance(self, slot: int) -> Instance:
        if (instance := self.engine.instances[slot]) is None:
            raise gym.error.ResetNeeded("call reset() first")
        return instance

    def demand(self, slot: int) -> Demand | None:
        """The one being served; `None` when none is left."""
        demands, index = self.instance(slot).demands, self.engine.state.header["demand"][slot]
        return demands[self.engine.problem.demands["listed"][slot, index]] if index < len(demands) else None

    def take_memory(self, other: "Episodes") -> None:
        """Use the working memory of episodes that are done with it."""
        self._worlds, self._scratch_sizes = other._worlds, other._scratch_sizes

    def load(self, slot: int, chosen: Prepared, rng: np.random.Generator) -> Info:
        """Start an episode in one slot. The action NONE then gives its first observation."""
        engine, turn = self.engine, self.control.header[slot]
        if chosen is self.loaded[slot] and self.order != "random":
            engine.restart(slot, rng)
            turn["pending_reset"] = turn["pending_reset"] or SAME_INSTANCE
        else:
            engine.load(slot, chosen.instance, chosen.encoded, self.order, rng)
            self.remaining.ranking[slot, : chosen.ranking.shape[0], : chosen.ranking.shape[1]] = chosen.ranking
            self.streams.pop(slot, None)
            if chosen.requests is not None:
                self.streams[slot] = chosen.requests
            turn["pending_reset"], turn["stream_continues"] = NEW_INSTANCE, chosen.requests is not None
            turn["horizon"] = (self.horizon or 0) * (chosen.requests is not None)
            turn["penalty"] = chosen.penalty if self.penalty is None else self.penalty
            self.loaded[slot] = chosen
            self._feed(slot)
            self._pack()
        info = {"instance": chosen.instance.name, "scale": float(chosen.encoded.header["scale"])}
        return info if chosen.stream_seed is None else {**info, "stream_seed": chosen.stream_seed}

    def job(self, slots: Sequence[int] | IntArray, actions: IntArray | int = NONE) -> IntArray:
        job = np.zeros(FIRST_TASK + 2 * len(slots), np.int64)
        job[CHUNK_SIZE], job[FIRST_TASK::2], job[FIRST_TASK + 1 :: 2] = (
            1 + len(slots) // (_SHARES * self.threads),
            slots,
            actions,
        )
        return job

    def run(self, kernel: StepKernel, job: IntArray, out: Int8Array) -> None:
        """Take a job's turns, and put their observations in their places of `out`."""
        for helper in range(min(self.threads, (len(job) - FIRST_TASK) // 2) - 1):
            thread_pool.submit(helper, kernel, self.pointer_tables[helper + 1], job, out, False)
        kernel(self.pointer_tables[0], job, out, True)

    def take_care(self) -> None:
        """Of the slots whose `needs_maintenance` is set: make room for their routes, and move their streams on."""
        for slot in np.flatnonzero(self.control.result["needs_maintenance"]).tolist():
            self._feed(slot)
        self.engine.reserve(1)
        self._pack()

    def change(self) -> Change:
        """What the last action of each slot did."""
        changes = self.control.change.copy()
        named = {name: changes[name] for name in (changes.dtype.names or ())[1:]}
        return Change(**dict(zip(TERMS, changes["terms"].T, strict=True)), **named)

    def ending(self, slot: int) -> Info:
        """What the last step of a slot's episode adds to `info`."""
        prepared = self.loaded[slot]
        if prepared is not None and prepared.requests is not None:
            return self.totals(slot)
        complete = not self.engine.state.header["dropped"][slot]
        return {"complete": complete, "solution": final_solution(self.engine.decisions(slot), complete)}

    def totals(self, slot: int) -> Info:
        """The numbers that stand in for a solution: that of a stream, or any with `info="numeric"`."""
        progress = self.engine.state.header[slot]
        requests = int(progress["decided"])
        return {
            "complete": not progress["dropped"],
            "requests": requests,
            "objective": float(self.control.change["total"][slot]),
            "blocked": 1 - int(progress["served"]) / requests if requests else 0.0,
            "blocked_rate": float(progress["terms"][REJECTION] / (progress["decided_rate"] or 1)),
        }

    def _feed(self, slot: int) -> None:
        """A stream's window moves on when its last request has just become the current one."""
        engine = self.engine
        while (
            slot in self.streams
            and engine.state.header["demand"][slot] + 1 >= engine.problem.header["num_demands"][slot]
        ):
            if coming := list(islice(self.streams[slot], supply.WINDOW)):
                slide(engine, slot, coming, supply.SUPPORTED_RULES)
                self.control.header["observed_step"][slot] = engine.state.header["first_step"][slot]
            else:
                del self.streams[slot]
                self.control.header["stream_continues"][slot] = False

    def _pack(self) -> None:
        """Write the pointer tables again, if an array has been replaced by a larger one."""
        engine, old = self.engine, self._worlds[0] if self._worlds else None
        fits = old is not None and self._scratch_sizes == engine.scratch_sizes
        if (
            old
            and fits
            and all(a is b for a, b in zip(arrays_of(old[:2]), (*engine.problem, *engine.state), strict=True))
        ):
            return
        self.control.header["longest_route"] = engine.longest_route
        self.control = self.control._replace(routes=grown(self.control.routes, (0, engine.longest_route)))
        tables = zip(arrays_of(self.tables), self.offsets, strict=False)
        parts = np.array([(table.ctypes.data, start, table[0].nbytes) for table, start in tables if table.size])
        shared = engine.problem, engine.state, self.control, self.remaining, self.adjacency, self.tables, parts
        own = [world[-3:] for world in self._worlds if fits] or [
            new_working_memory(engine) for _ in range(self.threads)
        ]
        self._scratch_sizes = engine.scratch_sizes
        self._worlds = [Buffers(*shared, *memory) for memory in own]
        self.pointer_tables = [pointer_table_of(world) for world in self._worlds]
