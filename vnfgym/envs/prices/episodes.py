"""Steering by prices: a few times an episode the network changes them, and the engine serves the next demands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.resources import CPU
from vnfgym.envs.endings import final_solution
from vnfgym.envs.observations import Observation
from vnfgym.envs.padding import concatenate_observations
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.features import HIGHEST_LEVEL, describe
from vnfgym.envs.prices.levels import Bases, Levels, first_levels, follow_rehearsal, grant_licences, post_prices
from vnfgym.envs.prices.set_cover import fractional_cover
from vnfgym.problem import Demand, Function, Instance, Link, Node, Solution
from vnfgym.problem.fields import Count, Share, Size, check_fields

_DROPPED, _ANY_DROPPED = 4.0, 0.1  # the penalty in scales: for all the traffic, and for any of it


@dataclass(frozen=True, kw_only=True)
class PriceOptions:
    """The `env_options` of the price-steering environment."""

    decisions: Size = 5  # offline: those after which demands are served
    trials: Count = 1  # offline: those before, after which demands are only rehearsed
    warm_ups: Count = 2  # offline: the rehearsals that the bases follow before the first decision
    rehearse: Count = 150  # the most demands in a rehearsal
    span: Size = 50  # online: the requests between two decisions
    memory: Share = 1.0  # how much of a price's level is left at the next decision

    def __post_init__(self) -> None:
        check_fields(self)


class _Steered:
    """The copies of one instance."""

    def __init__(self, course: PricedConstruction, copies: int, options: PriceOptions) -> None:
        self.course, self.options, self.steps, problem = course, options, 0, course.problem
        count = len(problem.demands)
        if problem.header["online"]:
            self.stops = [*range(options.span, count, options.span), count]
        else:  # the first few demands choose most of the sites, and the last ones fill what is left
            shares = (1 - np.cos(np.pi * np.arange(1, options.decisions) / options.decisions)) / 2
            stops = np.searchsorted(course.outlook.progress, shares).tolist()
            self.stops = [0] * options.trials * (count > 0) + sorted({*(min(stop, count) for stop in stops), count})
        known = course.outlook.reach[: 0 if problem.header["online"] else None]
        course.check_stop()
        self.cover = fractional_cover(known, problem.nodes["activation_cost"])
        course.begin(1)
        self.levels, self._bases = first_levels(course)
        for turn in range(1 + options.warm_ups):  # with no licence limits, which shows the nodes that are wanted
            if turn and course.has_looked_ahead:
                follow_rehearsal(course, self.levels, self._bases)
            post_prices(course, self.levels, self._bases)
            course.advance(0, options.rehearse)
        course.multiply(copies)
        self.levels = Levels(*(np.repeat(level, copies, axis=0) for level in self.levels))
        self._bases = Bases(*(np.repeat(base, copies, axis=0) for base in self._bases))
        self.cost, self._fixed = np.zeros(copies), self._fixed_parts(copies)

    @property
    def is_over(self) -> bool:
        return self.steps == len(self.stops)

    def step(self, changes: Levels) -> FloatArray:
        course, problem = self.course, self.course.problem
        overall, *shared = np.split(changes.overall, [5, 9, 10], axis=1)
        for level, change, common in zip(self.levels, (*changes[:3], overall), (*shared, 0 * overall), strict=True):
            level *= self.options.memory
            level += change[tuple(map(slice, level.shape))] + common.reshape(len(level), *[1] * (level.ndim - 2), -1)
            np.clip(level, -HIGHEST_LEVEL, HIGHEST_LEVEL, out=level)
        if course.has_looked_ahead:
            follow_rehearsal(course, self.levels, self._bases)
        post_prices(course, self.levels, self._bases)
        grant_licences(course, self.levels)
        course.advance(self.stops[self.steps], self.options.rehearse)
        self.steps, before, (objective, dropped) = self.steps + 1, self.cost, course.totals()
        penalty = _DROPPED * dropped / (problem.demands["rate"].sum() or 1) + _ANY_DROPPED * (dropped > 0)
        self.cost = objective / problem.header["scale"] + penalty * (
            len(problem.demands) if problem.header["online"] else 1
        )
        return np.asarray(before - self.cost)

    def observe(self) -> Observation:
        self.course.check_stop()
        problem, copies = self.course.problem, len(self.cost)
        rows = {"nodes": problem.nodes.shape, "pools": problem.pools.shape, "functions": problem.functions.shape}
        rows |= {"arcs": problem.arcs.shape, "demand": ()}
        steps, observation = 0.0 if problem.header["online"] else self.steps / len(self.stops), dict(self._fixed)
        for group, columns in describe(self.course, self.levels, self.cover, steps).items():
            table = np.empty((copies, *rows[group], len(columns)), np.float32)
            for index, values in enumerate(columns.values()):
                table[..., index] = values
            observation[group] = np.fmin(np.fmax(table, 0, out=table), 1, out=table)  # 0 / 0 becomes 0
        return observation

    def _fixed_parts(self, copies: int) -> Observation:
        """The graph, and which prices can matter. Noise on the others would only blur the gradient."""
        problem, head = self.course.problem, self.course.problem.header
        nodes, arcs, allowed = problem.nodes, problem.arcs, problem.pools["allowed"]
        has_costs, hosts = head["weights"][[INSTALL, ACTIVATION]].any(), allowed.any(axis=1)
        has_cpu, has_capacity = (
            np.isfinite(problem.node_limits[:, CPU]) & (hosts | head["online"]),
            np.isfinite(arcs["capacity"]),
        )
        opens = hosts & (has_costs | np.isfinite(problem.functions["max_sites"]).any())
        is_crowded, is_online = has_cpu.any() or has_capacity.any(), head["online"]
        parts = {
            "edge_index": np.stack([arcs["tail"], arcs["head"]]),
            **{f"{name}_mask": np.ones(head[f"num_{name}s"], bool) for name in ("node", "arc", "function")},
            "live_nodes": np.column_stack([opens, hosts & np.isfinite(nodes["slots"]), has_cpu, has_cpu]),
            "live_pools": (allowed & (head["weights"][INSTALL] > 0))[..., None],
            "live_arcs": np.column_stack([has_capacity, has_capacity]),
            "live_overall": np.array(
                [is_crowded, not is_online, is_online, is_online and is_crowded, head["may_reject"]], bool
            ),
        }
        shared = [parts[f"live_{name}"].any(axis=axes) for name, axes in (("nodes", 0), ("pools", (0, 1)), ("arcs", 0))]
        parts["live_overall"] = np.concatenate([parts["live_overall"], *shared])
        return {name: np.broadcast_to(part, (copies, *part.shape)) for name, part in parts.items()}


class PriceEpisodes:
    """An action is the change in every level: the parts of `Levels`, padded like the observation and end to end.

    After the overall five come seven changes that all nodes, all pools and all arcs share.
    """

    def __init__(self, **options: Any) -> None:
        self.options, self.playing = PriceOptions(**options), np.zeros(0, np.int64)
        self._steered: list[_Steered] = []

    @property
    def columns(self) -> dict[str, list[str]]:
        example = Instance(
            nodes=[Node("A"), Node("B")],
            links=[Link("A", "B")],
            functions=[Function("F")],
            demands=[Demand("d", "A", "B", 1, ["F"])],
        )
        steered = _Steered(PricedConstruction(example), 1, self.options)
        return {
            group: list(columns)
            for group, columns in describe(steered.course, steered.levels, steered.cover, 0.0).items()
        }

    def begin(
        self, instances: Sequence[Instance], copies: int, seed: int, stop: Callable[[], bool] = lambda: False
    ) -> Observation:
        known = {id(each.course.instance): each.course for each in self._steered}  # their routers are warm
        self._steered = []
        for instance in instances:
            course = known.pop(id(instance), None) or PricedConstruction(instance, stop)
            course.stop = stop
            self._steered.append(_Steered(course, copies, self.options))
        self._copies = copies
        return self._observe()

    def step(self, actions: NDArray[Any]) -> tuple[Observation, FloatArray]:
        playing = [each for each in self._steered if not each.is_over]
        sizes = np.cumsum([np.prod(shape) for shape in self._shapes])
        parts = [
            part.reshape(len(playing), self._copies, *shape)
            for part, shape in zip(np.split(actions, sizes[:-1], axis=1), self._shapes, strict=True)
        ]
        rewards = [each.step(Levels(*(part[index] for part in parts))) for index, each in enumerate(playing)]
        return self._observe(), np.concatenate(rewards)

    def objectives(self) -> FloatArray:
        totals = [(each.is_over, *each.course.totals()) for each in self._steered]
        return np.concatenate(
            [np.where(is_over & (dropped == 0), objective, inf) for is_over, objective, dropped in totals]
        )

    def solution(self, episode: int) -> Solution:
        course = self._steered[episode // self._copies].course
        return final_solution(course.decisions(episode % self._copies), self.objectives()[episode] < inf)

    def _observe(self) -> Observation:
        self.playing = np.flatnonzero(np.repeat([not each.is_over for each in self._steered], self._copies))
        observation = concatenate_observations([each.observe() for each in self._steered if not each.is_over])
        self._shapes = [observation[f"live_{part}"].shape[1:] for part in Levels._fields] if observation else []
        return observation
