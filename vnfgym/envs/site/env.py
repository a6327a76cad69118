"""`vnfgym/Site-v0`: the Gymnasium environment in which the agent chooses sites, and the engine routes over them.

This module has its options, masks and `info`. `episode.py` holds the open sites, and `observations.py` describes them.

Each episode plays one instance of the problem. A *sampler* generates instances, and a *suite* is a named set of them.
The *engine* is the compiled code that tracks loads and finds routes.
"""

from itertools import compress
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from vnfgym.catalogue.sampler import Sampler
from vnfgym.catalogue.sources import Source
from vnfgym.envs.base import pad_meanings
from vnfgym.envs.features import Features
from vnfgym.envs.infos import SITE_DEFAULTS, Info, InfoKind
from vnfgym.envs.masking import MaskRule, narrowed
from vnfgym.envs.observations import Observation
from vnfgym.envs.rewards import Reward
from vnfgym.envs.site.episode import SiteEpisode
from vnfgym.envs.site.facts import facts_of
from vnfgym.envs.site.observations import SiteObserver
from vnfgym.envs.site.view import SiteView
from vnfgym.envs.whole_solutions import WholeSolutionEnv, offline_instance
from vnfgym.plots.network import picture
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, Size, checked


class SiteEnv(WholeSolutionEnv[SiteEpisode]):
    """The agent opens nodes one at a time. When it finishes, the engine routes every demand over those nodes.

    A demand is traffic from a source to a target that must pass a chain of network functions. A *site* is a function on
    a node, and routes may use only the open ones. The engine *repairs* the routes: it reroutes the demands for a fixed
    number of rounds, to lower the cost and to remove overloads. If that fails it opens more sites itself, and the agent
    pays for them. So any play gives a valid solution wherever the repair can find one. The instance must be offline.

    ## Actions

    `Discrete(N + 1)`, with every instance padded to N nodes.

    | Action | What it does                          |
    |--------|---------------------------------------|
    | n < N  | opens the current functions on node n |
    | N      | finishes the turn                     |

    Most episodes are one *turn*, in which all functions are current. But a function whose `max_sites` is below the
    number of its possible hosts gets a turn of its own, after the turn of all the others. The feature `is_current` of
    `functions`, and the attribute `current_functions`, name the functions of the turn.

    `action_masks()` says which actions are allowed, and `action_meanings()` what each would do. A node is allowed if it
    would open a site. A masked action wastes its step, and ends a turn that has had more steps than nodes + 1.

    ## Observations

    A `Dict` of arrays, padded with zeros to N nodes, A arcs and F functions.
    A key whose last axis is "features" is a *group*, and each group has its own features. The built-in ones lie in
    [0, 1]: the attribute `columns` names them, and `built_in_features.py` describes them.

    | Key                                      | Shape            | Holds                                   |
    |------------------------------------------|------------------|-----------------------------------------|
    | `nodes`                                  | (N, features)    | each node                               |
    | `arcs`                                   | (A, features)    | each arc                                |
    | `functions`                              | (F, features)    | each function                           |
    | `pools`                                  | (N, F, features) | each site                               |
    | `demand`                                 | (features,)      | all the demands, and the episode so far |
    | `edge_index`                             | (2, A)           | each arc's tail and head                |
    | `node_mask`, `arc_mask`, `function_mask` | (N,), (A,), (F,) | 1 for what is not padding               |
    | `action_mask`                            | (actions,)       | 1 for each allowed action               |

    ## Rewards

    The objective is the instance's weighted sum of costs. By default opening a node pays its activation cost, and the
    last step pays the rest of the solution's objective. It refunds a node that no route uses. Costs are divided by
    `info["scale"]`, a rough estimate of the objective. So the return is `-objective / scale`, or minus the `penalty` if
    the engine finds no valid solution.

    ## Episode end

    An episode terminates when its last turn is finished, and is never truncated. The last `info` has `complete`, which
    says whether a valid solution was found, and the `solution`. It also has `added`: the number of nodes on which the
    solution uses a site that the agent did not open.

    ## Options

    - `instances`: what the episodes play. A sampler, by default "cost-train", or one or a list of: names of suites
      ("cost-test") or instances ("cost/polska-small"), files and `Instance`s. A reset draws one at random, unless it
      is given `options={"instance": ...}`.
    - `rounds`: the rounds of the repair, by default 128, or fewer with many demands. A round reroutes every demand
      about once. Fewer are quicker, and pack the loads into function instances less well.
    - `lookahead`: if true, the default, finishing is masked while it is sure that the open sites are too few: they
      lack capacity, or some demand can reach none. It is always allowed once no node is.
    - `reward`: "dense", the default, is described above. "sparse" pays the same return, all at the last step. A
      function gets a `Change` (`envs/rewards.py`), a record of what the step did to each term of the objective, and
      returns the reward. `change.state` is a `SiteView`, which has the solution's loads at the last step.
    - `features`: a dict from a group to its columns, such as `{"arcs": ["latency"], "nodes": ["*", my_feature]}`. A
      column is a built-in feature's name, or a function that gets a `SiteView` (`view.py`) and returns a value for each
      row. "*" is all the built-in features, which a group has by default. "raw", in a list or in place of the dict, is
      only the capacities, costs and traffic, with no estimate of ours.
    - `mask`: a rule of your own. It gets the `SiteView`, and returns (1, actions) booleans that are false for the
      actions to mask as well. It may leave out the last action. If it leaves no action, finishing is allowed. It does
      not bind the engine, when that opens more sites.
    - `penalty`: what the last step subtracts from the reward if no valid solution is found. It is in units of reward,
      so it is not divided by the scale. By default it is more than any solution can cost.
    - `reuse`: a sampler draws a new instance once in this many episodes, by default 1. The others replay a recent draw,
      which is quicker.
    - `info`: "full", the default, or "numeric" for an `info` that has only numbers, always under the same keys.
    - `render_mode`: `None`, the default, or "rgb_array".
    """

    _numeric_defaults = SITE_DEFAULTS

    def __init__(
        self,
        instances: Source | Sampler = "cost-train",
        *,
        rounds: int | None = None,
        lookahead: bool = True,
        reward: str | Reward = "dense",
        features: Features | None = None,
        mask: MaskRule | None = None,
        penalty: float | None = None,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        super().__init__(instances, reward, mask, penalty, reuse, info, render_mode)
        self._rounds = checked(Size | None, rounds, "rounds")
        self._looks_ahead = checked(Flag, lookahead, "lookahead")
        self._observer = SiteObserver(self._sizes, features)
        self._finish_action = self._sizes.nodes
        self.observation_space = self._observer.space()
        self.action_space = gym.spaces.Discrete(self._sizes.nodes + 1)

    @property
    def instance(self) -> Instance:
        return self._episode.facts.instance

    @property
    def columns(self) -> dict[str, list[str]]:
        return self._observer.features.names()

    @property
    def current_functions(self) -> list[str]:
        """The ids of the functions whose sites are being chosen."""
        return [function.id for function in compress(self.instance.functions, self._episode.current_functions)]

    @property
    def is_last_turn(self) -> bool:
        """Whether finishing would end the episode. An agent that only predicts sites can stop there."""
        return self._episode.turns_left == 1

    @property
    def open_sites(self) -> dict[str, list[str]]:
        """For each function, the nodes on which the agent has opened it: the form of a method's `hint_sites`."""
        nodes = self.instance.nodes
        by_function = zip(self.instance.functions, self._episode.is_open.T, strict=True)
        return {function.id: [node.id for node in compress(nodes, flags)] for function, flags in by_function}

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`, with no site open."""
        chosen = self._seed_and_choose_instance(seed, self._check_reset(seed, options or {}))
        offline_instance(chosen)
        prepared = self._ready_to_play(chosen, self.np_random)
        repair_seed = int(self.np_random.integers(2**63))
        self._latest_episode = SiteEpisode(facts_of(prepared, self.stop), repair_seed, self._rounds, self.stop)
        self._is_over = False
        return self._observe(), self._format_info(prepared.reset_info())

    def _check_reset(self, seed: int | None, options: Info) -> Any:
        requested = self._supply.requested(options)
        if requested is not None:
            offline_instance(requested)
        return requested

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        number = self._checked_action(action, self._finish_action + 1)
        episode = self._episode
        paid_terms = episode.terms
        is_masked = not self._allowed[number]
        if is_masked:
            self._note_masked_action()
            episode.waste_step()
        elif number == self._finish_action:
            episode.finish_turn()
        else:
            episode.open(number)
        self._is_over = episode.is_over

        problem = episode.facts.problem
        has_failed = episode.is_over and episode.solution is None
        info: Info = {"scale": float(problem.header["scale"]), "masked": is_masked, "dropped": has_failed}
        if episode.is_over:
            solution = episode.solution or Solution(instance=self.instance.name, status="unknown", routes=None)
            info |= {"complete": not has_failed, "solution": solution, "added": episode.nodes_added}
            if self._has_numeric_info:
                info["objective"] = solution.objective
        observation = self._observe()
        reward = self._reward_for(problem, paid_terms, episode.terms, has_failed)
        return observation, reward, self._is_over, False, self._format_info(info)

    def _observe(self) -> Observation:
        """Work out the features and which actions are allowed, and return the observation."""
        episode = self._episode
        may_open = episode.may_open()
        self._tables = self._observer.built_in_tables(episode)
        self._allowed = np.zeros(self._finish_action + 1, bool)
        self._allowed[: len(may_open)] = may_open
        must_open_more = self._looks_ahead and may_open.any() and not episode.may_suffice
        self._allowed[self._finish_action] = not must_open_more
        if self._mask_rule is not None:
            self._allowed = narrowed(self._mask_rule, self.view(), last_resort=self._finish_action)[0]
        return self._observer.observe(episode, self._tables, self._allowed)

    def action_masks(self) -> NDArray[np.bool_]:
        return np.array(self.view().action_mask[0])

    def view(self) -> SiteView:
        return self._observer.view(self._episode, self._tables, self._allowed)

    def action_meanings(self) -> list[str]:
        """Return what each action would do now, in words."""
        has_turns = len(self._episode.facts.turns) > 1
        verb = f"open {', '.join(self.current_functions)} on" if has_turns else "open"
        return [*pad_meanings([f"{verb} {node.id}" for node in self.instance.nodes], self._sizes.nodes), "finish"]

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, return a picture of the open nodes, or at the end of the solution."""
        if self.render_mode is None:
            return None
        if self._episode.solution is not None:
            return picture(self.instance, self._episode.solution, highlighted=None)
        return picture(self.instance, None, highlighted=None, open_nodes=set().union(*self.open_sites.values()))
