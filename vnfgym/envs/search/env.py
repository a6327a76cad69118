"""`vnfgym/Search-v0`: the Gymnasium environment in which an agent steers a local search over whole solutions.

This module has its options, rewards and `info`. `episode.py` applies the actions to the search.

Each episode plays one instance of the problem. A *sampler* generates instances, and a *suite* is a named set of them.
The *engine* is the compiled code that tracks loads and finds routes.
"""

from copy import copy, deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source
from vnfgym.catalogue.stream import Stream
from vnfgym.engine.route_table import solution_of
from vnfgym.envs.features import Features
from vnfgym.envs.infos import SEARCH_DEFAULTS, Info, InfoKind
from vnfgym.envs.masking import MaskRule, narrowed
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import Reward
from vnfgym.envs.search.actions import POLISH, UNDO, action_count, decode_action, describe_action
from vnfgym.envs.search.episode import SearchEpisode, start_episode
from vnfgym.envs.search.observations import SearchObserver
from vnfgym.envs.search.view import SearchView
from vnfgym.envs.supply import InstanceCache, PreparedInstance
from vnfgym.envs.whole_solutions import WholeSolutionEnv, offline_instance
from vnfgym.plots.network import picture
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.problem.fields import Size, checked
from vnfgym.problem.parts import TERMS


class SearchEnv(WholeSolutionEnv[SearchEpisode]):
    """The agent changes the sites of a whole solution, and the engine repairs the routes after each change.

    A solution routes each demand of an instance through nodes that run its chain of functions. A *site* is a function
    on a node, and routes may use only the sites that are open. A *repair* reroutes demands to lower the cost and to
    remove overloads, but may leave some overloads. The best valid solution so far is kept, and is the episode's answer.
    The instance must be offline: all its demands are present from the start.

    An episode starts from a routing with every site open, and then closes the unused sites. It can instead start from a
    valid solution, with `reset(options={"start": solution})`.

    ## Actions

    `Discrete`, with every instance padded to N nodes and F functions. The actions are numbered in the order of the
    table. To close, open or lift, each node has F + 1 actions: one for all its sites, then one for each single site.
    Moving sites takes two steps: lift them on one node, then open on another. A function's `max_sites`, which the
    instance gives, limits its open sites. A *move* is any action but a lift or an undo.

    | Count     | Action  | What it does                                                               |
    |-----------|---------|----------------------------------------------------------------------------|
    | N (F + 1) | close   | closes sites; a function keeps its last one unless demands may be rejected |
    | N (F + 1) | open    | opens sites, within `max_sites`; after a lift, moves the lifted ones here  |
    | N (F + 1) | lift    | picks sites to move; only their destinations and undo are then allowed     |
    | N         | reroute | routes again the demands that pass a node or its neighbours                |
    | 1         | polish  | repairs for eight times the usual `rounds`, on the same sites              |
    | 1         | undo    | takes back the last move, or the lift                                      |
    | 1         | restore | returns to the best solution                                               |

    `action_masks()` says which actions are allowed. A masked action wastes its step, and cancels any lift.

    ## Observations

    A `Dict` of arrays, padded with zeros to N nodes, A arcs and F functions.
    A key whose last axis is "features" is a *group*, and each group has its own features. The built-in ones lie in
    [0, 1]: the attribute `columns` names them, and `built_in_features.py` describes them.

    | Key                                      | Shape              | Holds                     |
    |------------------------------------------|--------------------|---------------------------|
    | `nodes`                                  | (N, features)      | each node                 |
    | `arcs`                                   | (A, features)      | each arc                  |
    | `pools`                                  | (N, F, features)   | each site                 |
    | `search`                                 | (features,)        | the search as a whole     |
    | `edge_index`                             | (2, A)             | each arc's tail and head  |
    | `node_mask`, `arc_mask`, `function_mask` | (N,), (A,), (F,)   | 1 for what is not padding |
    | `action_mask`                            | (actions,)         | 1 for each allowed action |

    ## Rewards

    The objective is the instance's weighted sum of costs. By default a step's reward is
    `-(change in the best objective) / scale`, where `info["scale"]` is a rough estimate of the objective. The best
    objective counts as 0 until a step ends with a valid solution known, so that step pays for all of it. The return is
    thus `-(best objective) / scale`, or minus the `penalty` if no solution was ever valid.

    ## Episode end

    An episode terminates after `steps` steps, and is never truncated. `info["best"]` always has the best objective, or
    `None`. The last `info` adds `complete`, which says whether any solution was valid, and the best `solution`.

    ## Options

    - `instances`: what the episodes play. A sampler, by default "cost-train", or one or a list of: names of suites
      ("cost-test") or instances ("cost/polska-small"), files and `Instance`s. A reset draws one at random, unless it
      is given `options={"instance": ...}`.
    - `reward`: "dense", the default, is described above. "sparse" pays the same return, all at the last step. A
      function gets a `Change` (`envs/rewards.py`), a record of what the step did to each term of the best objective,
      and returns the reward. An example is `lambda change: -change.bandwidth / change.scale - change.penalty`.
      `change.state` is the `SearchView` of the current solution.
    - `features`: a dict from a group to its columns, such as `{"arcs": ["latency"], "nodes": ["*", my_feature]}`. A
      column is a built-in feature's name, or a function that gets the solution's arrays as a `SearchView` (`view.py`)
      and returns a value for each row. "*" is all the built-in features, which a group has by default. "raw", in a
      list or in place of the dict, leaves out the repair's prices and our estimates.
    - `mask`: a rule of your own. It gets the `SearchView`, and returns (1, actions) booleans that are false for the
      actions to mask as well. If it leaves no action, polishing is allowed, or undoing after a lift.
    - `steps`: the length of an episode, by default 64.
    - `rounds`: the rounds of the repair after a move, by default 8. A round reroutes every demand about once.
    - `penalty`: what the last step subtracts from the reward if no solution was ever valid. It is in units of reward,
      so it is not divided by the scale. By default it is more than any solution can cost.
    - `reuse`: a sampler draws a new instance once in this many episodes, by default 1. The others replay a recent draw,
      which is quicker.
    - `info`: "full", the default, or "numeric" for an `info` that has only numbers, always under the same keys.
    - `render_mode`: `None`, the default, or "rgb_array".
    """

    _numeric_defaults = SEARCH_DEFAULTS

    def __init__(
        self,
        instances: Source | Sampler = "cost-train",
        *,
        reward: str | Reward = "dense",
        features: Features | None = None,
        mask: MaskRule | None = None,
        steps: int = 64,
        rounds: int = 8,
        penalty: float | None = None,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        super().__init__(instances, reward, mask, penalty, reuse, info, render_mode)
        self._episode_length = checked(Size, steps, "steps")
        self._repair_rounds = checked(Size, rounds, "rounds")
        self._observer = SearchObserver(self._sizes, self._episode_length, features)
        self._allowed: NDArray[np.bool_] | None = None  # None until the first reset
        self.observation_space = self._observer.space()
        self.action_space = gym.spaces.Discrete(action_count(self._sizes))

    @property
    def instance(self) -> Instance:
        """The instance of this episode."""
        return self._episode.instance

    @property
    def best_solution(self) -> Solution | None:
        """The best valid solution so far, verified by the independent checker."""
        return self._episode.best

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        return self._observer.features.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance or on `options["instance"]`, with every site open or from `options["start"]`."""
        requested, start = self._check_reset(seed, options or {})
        prepared = self._seed_and_choose_instance(seed, requested)
        instance = offline_instance(prepared)
        # `start` was checked against a preview of this draw. A user's sampler may have randomness of its own, and so
        # draw a different instance now.
        if requested is None:
            _require_valid_start(instance, start)
        self._latest_episode = start_episode(instance, start, self._repair_rounds, self.np_random)
        assert isinstance(prepared, PreparedInstance), "`offline_instance` refuses a stream"
        self._problem = prepared.encoded  # The search's own arrays have other weights, if there are running costs.
        self._is_over = False
        info = {"instance": instance.name, **self._common_info()}
        return self._observe(), self._format_info(info)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        number = self._checked_action(action, action_count(self._sizes))
        episode = self._episode
        is_masked = not self.action_masks()[number]
        if is_masked:
            self._note_masked_action()
        # The objective is a weighted sum of `TERMS`. These are the best solution's terms that earlier rewards have
        # charged. Nothing has been charged before the first step, even if the starting solution is valid.
        paid_terms = episode.best_terms if episode.steps > 0 else np.zeros(len(TERMS))
        episode.take(None if is_masked else decode_action(number, self._sizes))
        self._is_over = episode.steps >= self._episode_length

        has_failed = self._is_over and episode.best is None
        # The other environments set "dropped" when they fail to serve a demand. Here it means no valid solution.
        info: Info = {**self._common_info(), "masked": is_masked, "dropped": has_failed}
        if self._is_over:
            info["complete"] = episode.best is not None
            info["solution"] = episode.best or Solution(instance=episode.instance.name, status="unknown", routes=None)
        observation = self._observe()
        reward = self._reward_for(self._problem, paid_terms, episode.best_terms, has_failed)
        return observation, reward, self._is_over, False, self._format_info(info)

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed. At least one always is."""
        if self._allowed is None:
            raise gym.error.ResetNeeded("call reset() first")
        return self._allowed.copy()

    def view(self) -> SearchView:
        return self._observer.view(self._episode, self.action_masks())

    def _observe(self) -> Observation:
        """Work out which actions are allowed, and return the observation."""
        episode = self._episode
        self._allowed = episode.action_mask(self._sizes)
        if self._mask_rule is not None:
            last_resort = POLISH if episode.lifted is None else UNDO
            self._allowed = narrowed(self._mask_rule, self.view(), last_resort)[0]
        return self._observer.observe(episode, self._allowed)

    def action_meanings(self) -> list[str]:
        """Return what each action would do, in words."""
        numbers = range(action_count(self._sizes))
        return [describe_action(decode_action(number, self._sizes), self.instance) for number in numbers]

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, return a picture of the current solution's loads and sites, valid or not."""
        if self.render_mode is None:
            return None
        search = self._episode.search
        # `solution_of` turns the search's arrays of routes into a `Solution`. The router holds their instance.
        return picture(self.instance, solution_of(search.router, search.solution.routes), highlighted=None)

    def _check_reset(self, seed: int | None, options: Info) -> tuple[PreparedInstance | Stream | None, Solution | None]:
        """Return the instance and the starting solution that a `reset` asks for, each `None` if it asks for none.

        This changes nothing, so a `reset` that is refused leaves the episode as it was.
        """
        requested = self._supply.requested(options, other_options=["start"])
        start = options.get("start")
        rng = self.np_random if seed is None else seeding.np_random(seed)[0]  # Gymnasium refuses a negative seed here.
        if requested is not None:
            offline_instance(requested)
        if start is None:
            return requested, None
        if not isinstance(start, Solution):
            raise InputError(f"options: start: expected a Solution, got {type(start).__name__}")
        # Drawing with copies of the generator and the cache shows which instance `reset` will draw. The cache has
        # the sampler's recent draws, for `reuse`, and a seed empties it.
        cache = copy(self._instance_cache) if seed is None else InstanceCache()
        instance = offline_instance(requested or self._supply.draw(deepcopy(rng), cache))
        _require_valid_start(instance, start)
        return requested, start

    def _common_info(self) -> Info:
        """Return what the `info` of every reset and step has."""
        episode = self._episode
        return {
            "scale": float(episode.search.problem.header["scale"]),
            "best": None if episode.best is None else episode.best.objective,
        }


def _require_valid_start(instance: Instance, start: Solution | None) -> None:
    if start is None:
        return
    violations = check(instance, start).violations
    if violations:
        raise InputError(f"options: start: this is not a valid solution of {instance.name}: {violations[0]}")
