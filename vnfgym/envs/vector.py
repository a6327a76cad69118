"""What `gymnasium.make_vec` gives: many episodes, stepped in one compiled call that threads share."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.envs.base import ServiceChainEnv
from vnfgym.envs.batch_arguments import Reset, autoreset_mode_of, require_in_range, split_reset, whole_numbers
from vnfgym.envs.common import warn_of_masked_actions
from vnfgym.envs.episodes import Episodes
from vnfgym.envs.infos import CHAIN_DEFAULTS, Info, InfoKind, numeric_infos
from vnfgym.envs.kernels.buffers import Int8Array
from vnfgym.envs.kernels.pointer_table import arrays_of
from vnfgym.envs.making import make_env
from vnfgym.envs.observations import Observation, Observer
from vnfgym.envs.rewards import Values, paid
from vnfgym.envs.supply import Prepared, Shelf, ready_to_play
from vnfgym.plots.network import picture
from vnfgym.problem.fields import Flag, Size, checked
from vnfgym.workers import cores

Bools = NDArray[np.bool_]

_MASKED_BEFORE_WARNING = 6  # for each environment


def batch_of(episodes: Episodes, observer: Observer, parts: Sequence[Any], out: Int8Array) -> Observation:
    """The observations in `out`, laid out by the observer's `parts`. If it is empty, the episodes' own tables."""
    count, tables = len(episodes.loaded), episodes.tables
    batch = {
        name: np.ndarray((count, *shape), kind, *((out, start) if len(out) else (_read_only(getattr(tables, name)),)))
        for name, kind, shape, start in parts
    }
    return observer.customise(batch, episodes.engine, tables) if observer.columns.chosen else batch


def _read_only(table: NDArray[Any]) -> NDArray[Any]:
    """The kernels bring a table up to date, and do not write it afresh."""
    view = table.view()
    view.flags.writeable = False
    return view


class _Start(NamedTuple):
    """An episode that is about to begin, with the generator and the shelf that its environment will then have."""

    slot: int
    prepared: Prepared
    rng: np.random.Generator
    shelf: Shelf


class NativeVectorEnv(VectorEnv[Observation, Any, Any]):
    """Environment i plays exactly the episodes of a single one with the same options and the seed `seed + i`."""

    _id: ClassVar[str]

    def __init__(
        self,
        num_envs: int = 1,
        instances: Any = "cost-train",
        *,
        threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        info: InfoKind = "full",
        render_mode: str | None = None,
        **options: Any,
    ) -> None:
        self.num_envs, self.autoreset_mode = checked(Size, num_envs, "num_envs"), autoreset_mode_of(autoreset_mode)
        single = make_env(self._id, instances, options, render_mode, info)
        assert isinstance(single, ServiceChainEnv)
        self._single, self._observer, self.render_mode = single, single._observer, render_mode
        self.metadata = {**single.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space, self.single_action_space = single.observation_space, single.action_space
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self.action_space = batch_space(single.action_space, self.num_envs)
        threads = checked(Size | None, threads, "threads") or cores()
        self._episodes = Episodes(self.num_envs, self._observer, single._rules, threads)
        self._copied = int(self._episodes.offsets[-1]) * checked(Flag, copy, "copy")  # bytes a step
        self._parts, self._everyone = self._observer.parts(self.num_envs), np.arange(self.num_envs)
        self._generators: list[np.random.Generator | None] = [None] * self.num_envs
        self._shelves = [Shelf() for _ in range(self.num_envs)]
        self._over, self._is_started, self._masked = np.zeros(self.num_envs, bool), False, 0

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return self._single.columns

    def action_masks(self) -> Bools:
        """(environments, actions) which are allowed."""
        return self._episodes.tables.action_mask.astype(bool)

    def attribute_of(self, slot: int, name: str) -> Any:
        """As one environment has it, or else as the batch does."""
        if name in ("observation_space", "action_space"):
            return getattr(self._single, name)
        if name == "action_masks":
            return lambda: self.action_masks()[slot]
        if name in ("instance", "demand"):
            return getattr(self._episodes, name)(slot)
        if name == "np_random":
            return self._generators[slot]
        return getattr(self, name)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Observation, Info]:
        """`options` may have a `reset_mask`, and an `instance` for all or a list with one for each environment."""
        resets, infos = split_reset(self.num_envs, seed, options, self._is_started), Info()
        self._load(self._choose(resets), infos)
        out = np.empty(self._copied, np.int8)
        for table, start in zip(
            arrays_of(self._episodes.tables), self._episodes.offsets if len(out) else (), strict=False
        ):
            out[start : start + table.nbytes] = table.reshape(-1).view(np.int8)
        self._run(np.array([each.slot for each in resets], np.int64), NONE, out)
        self._is_started = True
        return self._observations(out), self._presented(infos)

    def step(self, actions: Any) -> tuple[Observation, Values, Bools, Bools, Info]:
        actions, episodes, starts = self._checked_actions(actions), self._episodes, Info()
        stepped, out = ~self._over, np.empty(self._copied, np.int8)
        if not stepped.all():
            actions = np.where(stepped, actions, NONE)
            self._load(self._draw(np.flatnonzero(self._over)), starts)
        self._run(self._everyone, actions, out)
        results = episodes.control.result
        terminated, truncated = results["terminated"] & stepped, results["truncated"] & stepped
        self._over = terminated | truncated
        infos = {
            "scale": results["scale"].copy(),
            "masked": results["masked"].copy(),
            "dropped": results["dropped"].copy(),
        }
        infos = {
            **starts,
            **infos,
            "_scale": np.ones(self.num_envs, bool),
            "_masked": stepped,
            "_dropped": stepped.copy(),
        }
        try:
            reward = self._single._rules.reward
            rewards = (paid(reward, episodes.change()) if callable(reward) else results["reward"]) * stepped
            observations = self._observations(out)
            self._note_masked_actions(int(np.count_nonzero(infos["masked"])))
            if len(ended := np.flatnonzero(self._over)) and self.autoreset_mode == AutoresetMode.SAME_STEP:
                observations = self._start_again(ended, observations, infos, out)
            else:
                for slot in ended.tolist():
                    self._add_info(infos, self._ending(slot), slot)
        finally:  # The next step needs this room, even if a user's reward, feature or sampler has raised.
            if results["needs_maintenance"].any():
                episodes.take_care()
        return observations, rewards, terminated, truncated, self._presented(infos)

    def render(self) -> tuple[Any, ...] | None:
        """With `render_mode="rgb_array"`: each network with its loads and sites."""
        if self.render_mode is None:
            return None
        engine = self._episodes.engine
        return tuple(picture(each, engine.solution(slot), None) for slot, each in enumerate(engine.instances) if each)

    def _start_again(self, ended: IntArray, observations: Observation, infos: Info, out: Int8Array) -> Observation:
        for slot in ended.tolist():
            last = {name: infos[name][slot].item() for name in ("scale", "masked", "dropped")}
            final = {name: array[slot].copy() for name, array in observations.items()}
            self._add_info(infos, {"final_obs": final, "final_info": {**last, **self._ending(slot)}}, slot)
            for name in ("masked", "_masked", "dropped", "_dropped"):
                infos[name][slot] = False
        self._load(self._draw(ended), infos)
        self._run(ended, NONE, out)
        return self._observations(out)

    def _draw(self, slots: IntArray) -> list[_Start]:
        return self._choose([Reset(slot, None, {}) for slot in slots.tolist()])

    def _choose(self, resets: Sequence[Reset]) -> list[_Start]:
        """All that can be refused happens here, before any episode is given up. Draws come last, as they use `rng`."""
        supply = self._single._supply
        requested = [supply.requested(each.options) for each in resets]
        generators = [self._generator_for(each) for each in resets]
        return [
            _Start(each.slot, ready_to_play(wanted or supply.draw(rng, shelf), rng), rng, shelf)
            for each, wanted, (rng, shelf) in zip(resets, requested, generators, strict=True)
        ]

    def _generator_for(self, reset: Reset) -> tuple[np.random.Generator, Shelf]:
        rng = self._generators[reset.slot]
        if rng is None or reset.seed is not None:
            return seeding.np_random(reset.seed)[0], Shelf()
        return rng, self._shelves[reset.slot]

    def _load(self, starts: Sequence[_Start], infos: Info) -> None:
        for slot, prepared, rng, shelf in starts:
            self._generators[slot], self._shelves[slot], self._over[slot] = rng, shelf, False
            self._add_info(infos, self._episodes.load(slot, prepared, rng), slot)

    def _ending(self, slot: int) -> Info:
        return self._episodes.totals(slot) if self._single._is_numeric else self._episodes.ending(slot)

    def _presented(self, infos: Info) -> Info:
        return numeric_infos(infos, CHAIN_DEFAULTS) if self._single._is_numeric else infos

    def _run(self, slots: IntArray, actions: IntArray | int, out: Int8Array) -> None:
        self._episodes.run(type(self._single)._kernel, self._episodes.job(slots, actions), out)

    def _observations(self, out: Int8Array) -> Observation:
        return batch_of(self._episodes, self._observer, self._parts, out)

    def _checked_actions(self, given: Any) -> IntArray:
        if not self._is_started or (self.autoreset_mode == AutoresetMode.DISABLED and self._over.any()):
            raise gym.error.ResetNeeded("some environments have no episode under way: call reset()")
        actions = whole_numbers(given, self.num_envs)
        require_in_range(actions, self._observer.actions)
        return actions

    def _note_masked_actions(self, count: int) -> None:
        if self._masked < _MASKED_BEFORE_WARNING * self.num_envs <= self._masked + count:
            warn_of_masked_actions(self._single._masked_action_does, 3)
        self._masked += count


class HopVectorEnv(NativeVectorEnv):
    _id = "Hop-v0"


class PlaceVectorEnv(NativeVectorEnv):
    _id = "Place-v0"


class RouteVectorEnv(NativeVectorEnv):
    _id = "Route-v0"
