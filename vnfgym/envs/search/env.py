"""The environment itself: options, steps and rewards."""

from copy import copy, deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source
from vnfgym.catalogue.stream import Stream
from vnfgym.engine.arrays import NONE, FloatArray
from vnfgym.engine.local_search.search import refuse_online
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.route_table import solution_of
from vnfgym.envs.common import GymEnv, Snapshot
from vnfgym.envs.features import Features
from vnfgym.envs.infos import SEARCH_DEFAULTS, Info, InfoKind, numeric_info
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import Change, Reward, paid, reward_number
from vnfgym.envs.search.episode import Action, Episode, action_count, decode
from vnfgym.envs.search.observing import SearchObserver
from vnfgym.envs.supply import Prepared, Shelf
from vnfgym.plots.network import picture
from vnfgym.problem import InputError, Instance, Solution, Unsupported, check
from vnfgym.problem.fields import Amount, Size, checked
from vnfgym.problem.parts import TERMS

_PLAIN_MEANINGS = {"polish": "polish", "undo": "undo", "restore": "restore the best"}


class SearchEnv(GymEnv):
    """The agent changes the sites of a whole solution, or picks a region to reroute; the engine repairs.

    Actions, for N padded nodes and F functions: three blocks of (N, F + 1) to close, open and lift, with the whole node
    in the first column; N to reroute around a node; then polish, undo, and restore the best. Opening after a lift
    moves the lifted site there.
    """

    _masked_action_does = "wastes its step"

    def __init__(
        self,
        instances: Source | Sampler = "cost-train",
        *,
        reward: str | Reward = "dense",
        features: Features | None = None,
        steps: int = 64,
        rounds: int = 8,
        penalty: float | None = None,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        if reward in ("acceptance", "amortised"):
            raise InputError(f'reward: "{reward}" is for serving demands one by one. Use dense, sparse or a function.')
        reward_number(reward)
        self._reward, self._penalty = reward, checked(Amount | None, penalty, "penalty")
        super().__init__(instances, reuse, render_mode, info)
        for instance in () if isinstance(self._supply.source, Sampler) else self._supply.source:
            _offline(instance)
        self._steps, self._rounds = checked(Size, steps, "steps"), checked(Size, rounds, "rounds")
        self._observer = SearchObserver(self._sizes, self._steps, features)
        self._current: Episode | None = None
        self.observation_space = self._observer.space()
        self.action_space = gym.spaces.Discrete(action_count(self._sizes))

    @property
    def _episode(self) -> Episode:
        if self._current is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._current

    @property
    def instance(self) -> Instance:
        """The instance of this episode."""
        return self._episode.instance

    @property
    def best_solution(self) -> Solution | None:
        """The best valid solution so far, checked."""
        return self._episode.best

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the columns of each group of features in the observation."""
        return self._observer.columns.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance or on `options["instance"]`, with every site open or from `options["start"]`."""
        requested, start = self._checked_reset(seed, options or {})
        instance = _offline(self._begin(seed, requested))
        if requested is None:  # A user's sampler may have randomness of its own.
            _require_valid_start(instance, start)
        self._current, self._over = Episode(instance, start, self._rounds, self.np_random), False
        info = {"instance": instance.name, **self._standing()}
        return self._observer.observe(self._current), self._presented(info)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        number, episode = self._checked_action(action, action_count(self._sizes)), self._episode
        masked = not self.action_masks()[number]
        if masked:
            self._note_masked_action()
        before = episode.terms * (episode.steps > 0)  # the first step also pays for the start
        episode.take(None if masked else decode(number, self._sizes))
        self._over = episode.steps >= self._steps
        info: Info = {**self._standing(), "masked": masked, "dropped": self._over and episode.best is None}
        if self._over:
            info["complete"] = episode.best is not None
            info["solution"] = episode.best or Solution(instance=episode.instance.name, status="unknown", routes=None)
        reward = paid(self._reward, self._change(before, info["dropped"])).item()
        return self._observer.observe(episode), reward, self._over, False, self._presented(info)

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions are allowed. At least one always is."""
        return self._episode.mask(self._sizes)

    def action_meanings(self) -> list[str]:
        """What each action would do now, in words."""
        return [self._meaning(decode(number, self._sizes)) for number in range(action_count(self._sizes))]

    def get_state(self) -> Snapshot:
        """A copy of the episode so far, for `set_state`."""
        return self._snapshot(self._episode)

    def set_state(self, state: Snapshot) -> Observation:
        """Go back to a snapshot, and return its observation."""
        self._current = self._restored(state)
        return self._observer.observe(self._episode)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`: the current solution with its loads and sites, valid or not."""
        if self.render_mode is None:
            return None
        walk = self._episode.walk
        return picture(self.instance, solution_of(walk.router, walk.solution.routes), None)

    def _checked_reset(self, seed: int | None, options: Info) -> tuple[Prepared | Stream | None, Solution | None]:
        """The instance and the start that a `reset` asks for. It changes nothing, so a refusal leaves the episode."""
        requested, start = self._supply.requested(options, ["start"]), options.get("start")
        rng = self.np_random if seed is None else seeding.np_random(seed)[0]  # which refuses a negative seed
        if requested is not None:
            _offline(requested)
        if start is None:
            return requested, None
        if not isinstance(start, Solution):
            raise InputError(f"options: start: expected a Solution, got {type(start).__name__}")
        shelf = copy(self._shelf) if seed is None else Shelf()
        instance = _offline(requested or self._supply.draw(deepcopy(rng), shelf))  # the one that `reset` will draw
        _require_valid_start(instance, start)
        return requested, start

    def _presented(self, info: Info) -> Info:
        return numeric_info(info, SEARCH_DEFAULTS) if self._is_numeric else info

    def _standing(self) -> Info:
        episode = self._episode
        return {
            "scale": float(episode.walk.problem.header["scale"]),
            "best": None if episode.best is None else episode.best.objective,
        }

    def _change(self, before: FloatArray, dropped: bool) -> Change:
        problem, terms = self._episode.walk.problem, self._episode.terms
        weights, scale = problem.header["weights"], float(problem.header["scale"])
        penalty = 0.0
        if dropped:
            penalty = 1 + worst_objective(problem) / scale if self._penalty is None else self._penalty
        values = {
            **dict(zip(TERMS, terms - before, strict=True)),
            **{"objective": weights @ (terms - before), "total": weights @ terms, "scale": scale},
            **{"served": False, "dropped": dropped, "done": self._over},
            **{"penalty": penalty, "total_penalty": penalty, "potential": 0.0},
        }
        return Change(**{name: np.array([value]) for name, value in values.items()})

    def _meaning(self, action: Action) -> str:
        instance = self.instance
        if action.kind in _PLAIN_MEANINGS:
            return _PLAIN_MEANINGS[action.kind]
        if action.node >= len(instance.nodes) or action.function >= len(instance.functions):
            return "unused"
        site = instance.nodes[action.node].id
        if action.function != NONE:
            site = f"{instance.functions[action.function].id} on {site}"
        return f"reroute around {site}" if action.kind == "reroute" else f"{action.kind} {site}"


def _require_valid_start(instance: Instance, start: Solution | None) -> None:
    if start is not None and (violations := check(instance, start).violations):
        raise InputError(f"options: start: this is not a valid solution of {instance.name}: {violations[0]}")


def _offline(given: Prepared | Instance | Stream) -> Instance:
    instance = given.instance if isinstance(given, Prepared) else given
    if isinstance(instance, Stream):
        raise Unsupported(f"arrival (the stream {instance.name}): it changes whole solutions, and a stream has none")
    refuse_online(instance)
    return instance
