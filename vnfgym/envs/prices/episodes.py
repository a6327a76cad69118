"""The price-steering environment, as a batch of episodes on several instances.

`steering.py` plays the episodes of one instance. This module pads their observations into one batch, and splits a batch
of actions among them.
"""

from collections.abc import Callable, Sequence
from math import inf, prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray
from vnfgym.envs.observations import Observation
from vnfgym.envs.padding import concatenate_observations
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.levels import Levels
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.prices.steering import SteeredCopies
from vnfgym.envs.solutions import final_solution
from vnfgym.problem import Demand, Function, Instance, Link, Node, Solution


class PriceEpisodes:
    """A few times in an episode the agent changes the prices, and the engine serves the next demands at those prices.

    Each demand takes its cheapest route. A price is its base price times exp(*level*), and the agent changes the
    levels, which start at 0. This is not a Gymnasium environment, but a `RolloutEnv`: it plays several copies of each
    instance to the end, and episode `i * copies + c` is copy c of instance i. `playing` lists those not yet ended.

    ## Actions

    A row of real numbers for each episode in `playing`, which are added to the levels. It has four parts, each
    flattened, for N nodes, F functions and A arcs as padded in the latest observation. `levels.py` names the levels.

    - `nodes`, (N, 4): the prices of a node's first use, of room for an instance, of its cpu, and of nearly full cpu.
    - `pools`, (N, F, 1): for each function on each node, how much of a new instance's spare capacity is charged.
    - `arcs`, (A, 2): the price of an arc, and its extra price when it is nearly full.
    - `overall`, (12,): 5 for the levels of the whole network, such as the threshold for rejecting a demand. Then come
      4, 1 and 2 that are added to every row of the three parts above.

    ## Observations

    A dict of arrays, with a row for each episode in `playing`, padded with zeros.

    - `nodes`, `pools`, `functions`, `arcs` and `demand` hold features in [0, 1], which `columns` names. `demand` is a
      single row, about the episode as a whole.
    - `edge_index` has each arc's tail and head. `node_mask`, `arc_mask` and `function_mask` are false for padding.
    - `live_nodes`, `live_pools`, `live_arcs` and `live_overall` have the shapes of the action's parts, and say which of
      its values can matter.

    ## Rewards

    Minus the change in the objective over `objective_scale(instance)`, which is a rough estimate of the objective. A
    demand that must be served and finds no route is *dropped*, and costs a penalty.

    ## Episode end

    An episode ends when every demand is decided.

    ## Options

    The fields of `PriceOptions`, as keywords.
    """

    def __init__(self, **options: Any) -> None:
        self.options = PriceOptions(**options)
        self.playing = np.zeros(0, np.int64)  # the numbers of the episodes that have not ended
        self._by_instance: list[SteeredCopies] = []  # each plays all the copies of one instance
        self._copies = 0
        self._action_shapes: list[tuple[int, ...]] = []  # of the parts of one episode's next action

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        # The features are named where they are computed, so compute them on a tiny instance.
        example = Instance(
            nodes=[Node("A"), Node("B")],
            links=[Link("A", "B")],
            functions=[Function("F")],
            demands=[Demand("d", "A", "B", 1, ["F"])],
        )
        groups = SteeredCopies(PricedConstruction(example), copies=1, options=self.options).features()
        return {group: list(features) for group, features in groups.items()}

    def begin(
        self, instances: Sequence[Instance], copies: int, seed: int, stop: Callable[[], bool] = lambda: False
    ) -> Observation:
        """Start `copies` episodes on each instance, and return their observations.

        Nothing is random, so `seed` is not used. Once `stop` returns true, this call or a later step raises `Stopped`.
        """
        # A *construction* is the engine's state for routing one instance. An instance that was just played keeps its
        # own, whose routers have filled their caches. `pop` keeps a repeated instance from sharing one.
        reusable = {id(steered.construction.instance): steered.construction for steered in self._by_instance}
        self._by_instance = []
        for instance in instances:
            construction = reusable.pop(id(instance), None) or PricedConstruction(instance, stop)
            construction.stop = stop
            self._by_instance.append(SteeredCopies(construction, copies, self.options))
        self._copies = copies
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        """Return the observations of the episodes that go on, and the rewards of all that took an action."""
        unfinished = self._unfinished()
        # Cut each row into its four parts. The copies of one instance are consecutive rows.
        part_ends = np.cumsum([prod(shape) for shape in self._action_shapes])
        parts = []
        for flat_part, shape in zip(np.split(actions, part_ends[:-1], axis=1), self._action_shapes, strict=True):
            parts.append(flat_part.reshape(len(unfinished), self._copies, *shape))

        rewards = []
        for index, steered in enumerate(unfinished):
            action = Levels(*(part[index] for part in parts))  # the fields are nodes, pools, arcs and overall
            rewards.append(steered.step(action))
        return self._observe(), np.concatenate(rewards)

    def objectives(self) -> FloatArray:
        """Return the objective of every episode, or `inf` where it has not ended or has dropped a demand."""
        objectives = []
        for steered in self._by_instance:
            totals = steered.construction.totals()
            is_complete = steered.is_over & (totals.dropped_rate == 0)
            objectives.append(np.where(is_complete, totals.objective, inf))
        return np.concatenate(objectives)

    def solution(self, episode: int) -> Solution:
        """Return the solution of an episode that has ended. It lacks the routes of any demands that were dropped."""
        instance_index, copy = divmod(episode, self._copies)
        decisions = self._by_instance[instance_index].construction.decisions(copy)
        return final_solution(decisions, complete=self.objectives()[episode] < inf)

    def _unfinished(self) -> list[SteeredCopies]:
        return [steered for steered in self._by_instance if not steered.is_over]

    def _observe(self) -> Observation:
        """Return the observations of the episodes that go on, and note their numbers and their actions' shapes."""
        instance_goes_on = [not steered.is_over for steered in self._by_instance]
        self.playing = np.flatnonzero(np.repeat(instance_goes_on, self._copies))
        observation = concatenate_observations([steered.observe() for steered in self._unfinished()])
        self._action_shapes = [observation[f"live_{part}"].shape[1:] for part in Levels._fields] if observation else []
        return observation
