"""`PriceEpisodes`, the environment that training calls "prices", and that the shipped method `policy` plays.

It has the dynamics of Price-v0, in `steering.py`, with the observations, actions and rewards that its released
checkpoints were trained on. This module pads the observations into one batch, and splits a batch of actions among the
instances.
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
from vnfgym.envs.prices.levels import NODE_LEVELS, Levels
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.prices.steering import SteeredCopies, live_masks
from vnfgym.envs.solutions import final_solution
from vnfgym.problem import Demand, Function, Instance, Link, Node, Solution

_PARTS = ("nodes", "pools", "arcs", "overall")  # of an action, in order

# A demand is dropped if it must be served and finds no route. The penalties are in units of the objective's scale.
_PENALTY_FOR_ALL_TRAFFIC = 4.0  # paid in proportion to the share of the traffic that is dropped
_PENALTY_FOR_ANY_DROP = 0.1  # paid once, at the first drop


class PriceEpisodes:
    """A few times in an episode the agent changes the prices, and the engine serves the next demands at those prices.

    A demand is traffic that must pass a chain of network functions. The *engine*, which is compiled code, gives each
    its cheapest route at the prices. A price is a *base price*, which a built-in heuristic sets, times exp(*level*).
    The agent changes the levels, which start at 0.

    Its Gymnasium form is Price-v0. This follows the protocol `RolloutEnv`: `begin` starts several copies of an episode
    on each problem instance, and all are played to the end. Episode `i * copies + c` is copy c of instance i.
    `playing` lists the episodes that have not ended.

    ## Actions

    A row of real numbers for each episode in `playing`, which are added to the levels. A row joins four parts, each
    flattened. N, F and A are the most nodes, functions and arcs of any instance that is still playing.

    - `nodes`, (N, 4): the price of being the first to run a function on the node, that of room for one more VM (a
      running instance of a function), that of its cpu, and the extra price of its cpu when that is nearly full.
    - `pools`, (N, F, 1): for each function on each node, how much of a new VM's unused capacity a demand pays for.
    - `arcs`, (A, 2): the price of an arc, and its extra price when it is nearly full.
    - `overall`, (12,): first the 5 `OVERALL_LEVELS` of `levels.py`, such as the threshold for rejecting a demand. The
      next 4 are added to every row of `nodes`, the next 1 to every row of `pools`, and the last 2 to those of `arcs`.

    ## Observations

    A dict of arrays, padded with zeros. Each has a first axis over the episodes in `playing`, which is left out here.

    - Five *groups* hold features in [0, 1], which `columns` names: `nodes` (N, features), `pools` (N, F, features),
      `functions` (F, features), `arcs` (A, features), and `demand` (features,), which is about the episode as a whole.
    - `edge_index` (2, A) has each arc's tail and head. `node_mask`, `arc_mask` and `function_mask` are false for
      padding.
    - `live_nodes`, `live_pools`, `live_arcs` and `live_overall` have the shapes of the action's parts, and say which of
      its values can matter. For example, those of an arc with unlimited capacity cannot.

    ## Rewards

    `-(change in the objective) / scale - penalty`. The objective is a weighted sum of costs, and the scale,
    `objective_scale(instance)`, is a rough estimate of it, or online of one demand's part of it. A demand that must be
    served and finds no route is *dropped*. Only drops have a penalty, which grows with their share of the total rate.

    ## Episode end

    An episode ends when every demand is decided. All the copies of one instance end in the same step.

    ## Options

    The fields of `PriceOptions` (`options.py`), as keywords. For example, `decisions`, by default 5, is the most steps
    that serve demands in an offline episode. Online, where demands arrive over time, a step serves `span` of them, by
    default 50.
    """

    def __init__(self, **options: Any) -> None:
        self.options = PriceOptions(**options)
        self.playing = np.zeros(0, np.int64)  # the numbers of the episodes that have not ended
        self._by_instance: list[SteeredCopies] = []  # each plays all the copies of one instance
        self._copies = 0  # the number of episodes on each instance
        self._action_shapes: list[tuple[int, ...]] = []  # of the parts of one episode's next action

    @property
    def columns(self) -> dict[str, list[str]]:
        """The names of the features in each group of the observation, in the order of their columns."""
        # The features are named where they are computed, so compute them on a tiny instance. Its one demand goes from A
        # to B at rate 1, through the function F. A construction is the engine's state for routing one instance.
        example = Instance(
            nodes=[Node("A"), Node("B")],
            links=[Link("A", "B")],
            functions=[Function("F")],
            demands=[Demand("d", "A", "B", 1, ["F"])],
        )
        groups = SteeredCopies(PricedConstruction(example), copies=1, options=self.options).features()
        return {group: list(features) for group, features in groups.items()}

    def begin(
        self,
        instances: Sequence[Instance],
        copies: int,
        seed: int,
        stop: Callable[[], bool] = lambda: False,
        same_seed: bool = False,
    ) -> Observation:
        """Start the episodes.

        Args:
            instances: The instances to play.
            copies: The number of episodes on each.
            seed: Not used. Nothing is random, so copies differ only by the actions that they get.
            stop: It is called now and then, here and in later steps.
            same_seed: Not used either.

        Returns:
            Their first observations.

        Raises:
            Stopped: Once `stop` returns true.
        """
        # A construction is the engine's state for routing one instance. Those of the previous `begin` are reused, to
        # save setting them up again. With `pop`, an instance that is listed twice gets two.
        reusable = {id(steered.construction.instance): steered.construction for steered in self._by_instance}
        self._by_instance = []
        for instance in instances:
            construction = reusable.pop(id(instance), None) or PricedConstruction(instance, stop)
            construction.stop = stop
            self._by_instance.append(SteeredCopies(construction, copies, self.options))
        self._copies = copies
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        """Take one step in every episode that is still playing.

        Args:
            actions: A row for each episode in `playing`.

        Returns:
            The observations of the episodes that go on, and the rewards of all that took an action.

        Raises:
            Stopped: If the `stop` of `begin` returns true.
        """
        unfinished = self._unfinished()
        # Cut each row into its four parts. The copies of one instance are consecutive rows.
        part_ends = np.cumsum([prod(shape) for shape in self._action_shapes])
        parts = []
        for flat_part, shape in zip(np.split(actions, part_ends[:-1], axis=1), self._action_shapes, strict=True):
            parts.append(flat_part.reshape(len(unfinished), self._copies, *shape))

        rewards = []
        for index, steered in enumerate(unfinished):
            nodes, pools, arcs, overall = (part[index] for part in parts)
            nodes, resources = np.split(nodes, [len(NODE_LEVELS)], axis=2)
            costs_before = _penalised_costs(steered.construction)
            steered.step(Levels(nodes, resources[:, :, None], pools, arcs, overall))  # all node resources alike
            rewards.append(costs_before - _penalised_costs(steered.construction))
        return self._observe(), np.concatenate(rewards)

    def objectives(self) -> FloatArray:
        """Return the objective of every episode, or `inf` where it has not ended or has dropped a demand."""
        objectives = []
        for steered in self._by_instance:
            totals = steered.construction.totals()  # each copy's objective, and the total rate that it dropped
            is_complete = steered.is_over & (totals.dropped_rate == 0)
            objectives.append(np.where(is_complete, totals.objective, inf))
        return np.concatenate(objectives)

    def solution(self, episode: int) -> Solution:
        """Return what an episode has built.

        Args:
            episode: The number of an episode that has ended.

        Returns:
            Its solution, which lacks some routes if the episode dropped demands.
        """
        instance_index, copy = divmod(episode, self._copies)
        decisions = self._by_instance[instance_index].construction.decisions(copy)  # the copy's routes, as arrays
        return final_solution(decisions, complete=self.objectives()[episode] < inf)

    def _unfinished(self) -> list[SteeredCopies]:
        return [steered for steered in self._by_instance if not steered.is_over]

    def _observe(self) -> Observation:
        """Return the observations of the episodes that go on, and note their numbers and their actions' shapes."""
        instance_goes_on = [not steered.is_over for steered in self._by_instance]
        self.playing = np.flatnonzero(np.repeat(instance_goes_on, self._copies))
        observation = concatenate_observations([_observe(steered) for steered in self._unfinished()])
        # Each `live_` mask has the shape of its part of the action. The observation is empty once all episodes end.
        self._action_shapes = [observation[f"live_{part}"].shape[1:] for part in _PARTS] if observation else []
        return observation


def _observe(steered: SteeredCopies) -> Observation:
    """Return the observations of all the copies of one instance, without padding."""
    steered.construction.check_stop()
    problem = steered.construction.problem
    live = live_masks(problem)
    live["nodes"] = np.column_stack([live["nodes"], live["resources"].any(axis=1)])
    fixed_parts = {
        "edge_index": np.stack([problem.arcs["tail"], problem.arcs["head"]]),
        "node_mask": np.ones(len(problem.nodes), bool),
        "arc_mask": np.ones(len(problem.arcs), bool),
        "function_mask": np.ones(len(problem.functions), bool),
        **{f"live_{part}": live[part] for part in _PARTS},
    }
    observation = {name: np.broadcast_to(part, (steered.copies, *part.shape)) for name, part in fixed_parts.items()}

    rows = {
        "nodes": problem.nodes.shape,
        "pools": problem.pools.shape,
        "functions": problem.functions.shape,
        "arcs": problem.arcs.shape,
        "demand": (),  # a single row, about the episode as a whole
    }
    for group, features in steered.features().items():
        table = np.empty((steered.copies, *rows[group], len(features)), np.float32)
        for column, values in enumerate(features.values()):
            table[..., column] = values
        np.fmax(table, 0, out=table)  # unlike `clip`, this turns NaN into 0
        np.fmin(table, 1, out=table)
        observation[group] = table
    return observation


def _penalised_costs(construction: PricedConstruction) -> FloatArray:
    """Return each copy's objective so far divided by the scale, plus its penalty for dropped demands."""
    problem = construction.problem
    objectives, dropped_rates = construction.totals()
    all_traffic = problem.demands["size"].sum() or 1
    penalties = _PENALTY_FOR_ALL_TRAFFIC * dropped_rates / all_traffic
    penalties[dropped_rates > 0] += _PENALTY_FOR_ANY_DROP
    # Online the scale estimates the cost of one demand, not of all, so the penalties must grow with their number.
    if problem.header["online"]:
        penalties *= len(problem.demands)
    return np.asarray(objectives / problem.header["scale"] + penalties)
