"""`vnfgym/Price-v0`: the Gymnasium environment in which the agent sets prices, and demands take the cheapest routes.

This module has its options and `info`. `cohort.py` takes the steps: an episode is a `Cohort` of one copy.

Each episode plays one instance of the problem. A *sampler* generates instances, and a *suite* is a named set of them.
An *online* instance has demands, or *requests*, that arrive over time. A *pool* is one function on one node.
The *engine* is the compiled code that tracks loads and finds routes.
"""

from math import exp
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from vnfgym.catalogue.sources import Episodic
from vnfgym.catalogue.stream import Stream
from vnfgym.envs.episode_object import EpisodeObjectEnv
from vnfgym.envs.features import Features
from vnfgym.envs.infos import CHAIN_DEFAULTS, Info, InfoKind
from vnfgym.envs.masking import MaskRule, require_mask_rule
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.cohort import Cohort, CohortOptions
from vnfgym.envs.prices.levels import HIGHEST_LEVEL
from vnfgym.envs.prices.observations import PriceObserver
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.rewards import Reward, require_reward
from vnfgym.envs.supply import PreparedInstance
from vnfgym.envs.view import StateView
from vnfgym.plots.network import picture
from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.fields import Amount, Real, Size, checked

_Ratio = Annotated[Real, Field(gt=1, le=int(exp(HIGHEST_LEVEL)))]


class PriceEnv(EpisodeObjectEnv[Cohort]):
    """The agent sets the prices of arcs, node resources and sites. The engine serves demands by their cheapest routes.

    A demand is traffic from a source to a target that must pass a chain of network functions. Every route is valid,
    whatever the prices. Each price is a *base price*, which a built-in heuristic sets, times a factor that the agent
    chooses. An action of zeros plays that heuristic.

    Online a step serves one request, or rejects it if its route costs more than that. Offline a step serves a share of
    the demands. A *lookahead* then routes a sample of the others without committing them, to show where they would go.

    ## Actions

    `Box(-1, 1)`, a flat vector of log-ratios: the value a makes a price `max_ratio ** a` times its base price. Values
    outside the box are clipped. With every instance padded to N nodes, F functions and A arcs, and with K kinds of node
    resource (there is one, cpu), the vector has these parts. `split_action` gives them as views.

    | Part        | Shape     | Prices                                                                          |
    |-------------|-----------|---------------------------------------------------------------------------------|
    | `nodes`     | (N, 2)    | being the first to run a function there; a slot for one more function instance  |
    | `resources` | (N, K, 2) | a *toll* for each unit; a *crowding* price, which rises steeply near the limit  |
    | `pools`     | (N, F, 1) | the unused capacity of a new instance                                           |
    | `arcs`      | (A, 2)    | a toll; a crowding price                                                        |
    | `overall`   | (12,)     | five of the whole network, then seven that are added to each row of those above |

    The five are the steepness of crowding; offline, how fast tolls follow the lookahead; online, how far load that will
    leave counts as free, and how much more a long stay pays; and the route price above which a demand is rejected.

    `action_meanings()` names each value. `action_masks()` marks those that can matter on this instance, and the others
    count as 0. For example, an arc with no capacity has no price. No action is ever masked as a whole.

    ## Observations

    A `Dict` of arrays, padded with zeros. A key whose last axis is "features" is a *group*, and each group has its own
    features. The built-in ones lie in [0, 1]: the attribute `columns` names them, and `built_in_features.py` describes
    them. Online, `resources` and `arcs` have each one's known load over the current request's stay.

    | Key                                      | Shape            | Holds                                      |
    |------------------------------------------|------------------|--------------------------------------------|
    | `nodes`                                  | (N, features)    | each node                                  |
    | `resources`                              | (N, K, features) | each resource of each node                 |
    | `arcs`                                   | (A, features)    | each arc                                   |
    | `functions`                              | (F, features)    | each function                              |
    | `pools`                                  | (N, F, features) | each function on each node                 |
    | `demand`                                 | (features,)      | the next demand, and the episode so far    |
    | `edge_index`                             | (2, A)           | each arc's tail and head                   |
    | `node_mask`, `arc_mask`, `function_mask` | (N,), (A,), (F,) | 1 for what is not padding                  |
    | `action_mask`                            | (actions,)       | 1 for each value of an action that matters |

    ## Rewards

    The objective is the instance's weighted sum of costs. By default a step's reward is
    `-(change in the objective) / scale - penalty`. A demand that must be served and finds no route is *dropped*, and
    only drops have a penalty. The scale, `info["scale"]`, is a rough estimate of the objective, or online of one
    request's part of it. With no drops, the return is `-objective / scale`.

    ## Episode end

    An episode terminates when every demand is decided, and is never truncated. Its last `info` has `complete`, which
    says that no demand was dropped, and the `solution`. Every step's `info` has `dropped`, which says that the step
    dropped a demand, and `masked`, which is false.

    ## Options

    - `instances`: what the episodes play. A sampler, by default "cost-train", or one or a list of: names of suites
      ("online-test") or instances ("online/polska-0"), files, `Instance`s and `Stream`s. A reset draws one at random,
      unless it is given `options={"instance": ...}`.
    - `max_ratio`: the factor on a base price at the action 1, by default 20. Less suits an agent that explores the
      whole box.
    - `span`: online, the requests that a step serves, by default 1.
    - `decisions`: offline, the most steps that serve demands, by default 5.
    - `trials`: offline, the steps before those, after which only a lookahead runs, by default 1.
    - `warm_ups`: offline, the lookaheads that the base prices follow before the first step, by default 2.
    - `rehearse`: offline, the most demands in a lookahead, by default 150. 0 turns it off.
    - `reward`: "dense", the default, is described above. "sparse" pays the same return, all at the last step.
      "acceptance" is 1 for each demand served. A function gets a `Change` (`envs/rewards.py`), a record of what the
      step did to each term of the objective, and returns the reward. `change.state` is the `StateView` after the step.
    - `features`: a dict from a group to its columns, such as `{"arcs": ["used"], "nodes": ["*", my_feature]}`. A
      column is a built-in feature's name, or a function that gets the state's arrays as a `StateView` (`envs/view.py`)
      and returns a value for each row. "*" is all the built-in features, which a group has by default. "raw", in a
      list or in place of the dict, is only the capacities, loads, costs and request, with no estimate of ours.
    - `mask`: a rule of your own. It gets the `StateView`, and returns (batch, actions) booleans that are false for the
      prices that must stay at their bases.
    - `penalty`: what each drop subtracts from the reward. It is in units of reward, so it is not divided by the scale.
      By default it is more than any complete episode can cost.
    - `horizon`: the requests of a `Stream` that make an episode, by default 1000. Each episode gets new ones.
    - `reuse`: a sampler draws a new instance once in this many episodes, by default 1. The others replay a recent draw,
      which is quicker.
    - `info`: "full", the default, or "numeric" for an `info` that has only numbers, always under the same keys.
    - `render_mode`: `None`, the default, or "rgb_array".
    """

    _numeric_defaults = CHAIN_DEFAULTS

    def __init__(
        self,
        instances: Episodic = "cost-train",
        *,
        max_ratio: float = 20.0,
        span: int = 1,
        decisions: int = 5,
        trials: int = 1,
        warm_ups: int = 2,
        rehearse: int = 150,
        reward: str | Reward = "dense",
        features: Features | None = None,
        mask: MaskRule | None = None,
        penalty: float | None = None,
        horizon: int = 1000,
        reuse: int = 1,
        info: InfoKind = "full",
        render_mode: str | None = None,
    ) -> None:
        if reward == "amortised":
            raise InputError('reward: "amortised" is for routing step by step. Use dense, sparse or acceptance.')
        require_reward(reward)
        require_mask_rule(mask)
        # With no memory, an action replaces the prices of the one before.
        steering = PriceOptions(
            decisions=decisions, trials=trials, warm_ups=warm_ups, rehearse=rehearse, span=span, memory=0
        )
        self._horizon = checked(Size, horizon, "horizon")
        super().__init__(instances, reuse, render_mode, info)
        observer = PriceObserver(self._sizes, features)
        self._options = CohortOptions(
            observer=observer,
            steering=steering,
            max_ratio=checked(_Ratio, max_ratio, "max_ratio"),
            reward=reward,
            mask=mask,
            penalty=checked(Amount | None, penalty, "penalty"),
        )
        self._layout = observer.layout
        self.observation_space = observer.space()
        self.action_space = gym.spaces.Box(-1, 1, (self._layout.size,), np.float32)

    @property
    def instance(self) -> Instance:
        return self._episode.instance

    @property
    def demand(self) -> Demand | None:
        """The next demand to be served, or `None` when none is left."""
        return self._episode.demand

    @property
    def next_demands(self) -> list[Demand]:
        """The demands that the next step will decide. Online, an agent that reads all but the first sees the future."""
        return self._episode.next_demands

    @property
    def columns(self) -> dict[str, list[str]]:
        return self._options.observer.features.names()

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Observation, Info]:
        """Start on a random instance of the source, or on `options["instance"]`."""
        chosen = self._seed_and_choose_instance(seed, self._supply.requested(options or {}))
        prepared = self._ready_to_play(chosen, self.np_random)
        self._latest_episode = Cohort(prepared, 1, self._options, stop=self.stop)
        self._is_over = False
        return self._observe(), self._format_info(prepared.reset_info())

    def _ready_to_play(self, chosen: PreparedInstance | Stream, rng: np.random.Generator) -> PreparedInstance:
        if isinstance(chosen, Stream):
            seed = int(rng.integers(2**62))
            chosen = PreparedInstance(chosen.trace(self._horizon, seed), stream_seed=seed)
        return super()._ready_to_play(chosen, rng)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        self._require_episode_under_way()
        cohort = self._episode
        cohort.step(self._layout.checked(action, "action")[None])
        self._is_over = cohort.is_over
        info: Info = {"scale": cohort.scale, "masked": False, "dropped": bool(cohort.has_dropped[0])}
        if cohort.is_over:
            info |= cohort.final_info(0, self._has_numeric_info)
        return self._observe(), cohort.rewards().item(), cohort.is_over, False, self._format_info(info)

    def _observe(self) -> Observation:
        return {key: array[0].copy() for key, array in self._episode.observe().items()}

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which values of an action can matter."""
        return np.array(self._episode.allowed[0])

    def view(self) -> StateView:
        return self._episode.view()

    def split_action(self, action: NDArray[Any]) -> dict[str, NDArray[Any]]:
        """Return the parts of an action, a mask or a batch of either, as views. Writing to one changes the action."""
        return self._layout.split(action)

    def action_meanings(self) -> list[str]:
        """Return the name of the price that each value of an action sets."""
        return self._layout.meanings(self.instance)

    def render(self) -> Any:
        """With `render_mode="rgb_array"`, return a picture of the loads and the hosts so far."""
        if self.render_mode is None:
            return None
        return picture(self.instance, self._episode.solution_so_far(0), highlighted=None)
