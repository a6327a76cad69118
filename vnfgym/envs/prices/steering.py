"""The episodes of the price-steering environment on one instance: their steps, rewards and observations.

In a step the agent changes the price *levels*, which are the logarithms of the prices over their base prices. The
engine then serves the next demands by their cheapest routes. Offline it also runs a *lookahead*, which routes a sample
of the remaining demands without committing them. Several *copies* of the episode are played side by side, and every
array has a leading axis over them. `episodes.py` joins several instances into a batch, and gives the whole contract.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, INSTALL
from vnfgym.engine.resources import CPU
from vnfgym.envs.observations import Observation
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.features import FeatureValues, compute_features
from vnfgym.envs.prices.levels import (
    ARC_LEVELS,
    HIGHEST_LEVEL,
    NODE_LEVELS,
    OVERALL_LEVELS,
    POOL_LEVELS,
    Bases,
    Levels,
    adapt_to_lookahead,
    grant_licences,
    initial_bases,
    initial_levels,
    set_prices,
)
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.prices.set_cover import fractional_cover

# A demand is dropped if it must be served and finds no route. The penalties are in units of the objective's scale.
_PENALTY_FOR_ALL_TRAFFIC = 4.0  # paid in proportion to the share of the traffic that is dropped
_PENALTY_FOR_ANY_DROP = 0.1

# The overall part of an action changes the overall levels, and then the levels of all nodes, all pools and all arcs.
_OVERALL_ACTION_SPLITS = np.cumsum([len(OVERALL_LEVELS), len(NODE_LEVELS), len(POOL_LEVELS)])


class SteeredCopies:
    """Copies of an episode on one instance. They start alike, and all end at the same step."""

    def __init__(self, construction: PricedConstruction, copies: int, options: PriceOptions) -> None:
        problem = construction.problem
        self.construction = construction
        self._options = options
        self._steps_taken = 0
        self._step_ends = _step_ends(construction, options)
        self._costs = np.zeros(copies)  # (copies,) minus the return so far

        reach = construction.outlook.reach
        known_reach = reach[:0] if problem.header["online"] else reach
        construction.check_stop()
        self._cover = fractional_cover(known_reach, problem.nodes["activation_cost"])

        # The warm-up is the same for every copy, so it runs on a single one.
        construction.begin(1)
        levels = initial_levels(problem)
        bases = initial_bases(problem)
        _warm_up(construction, levels, bases, options)
        construction.multiply(copies)
        self._levels = Levels(*(np.repeat(array, copies, axis=0) for array in levels))
        self._bases = Bases(*(np.repeat(array, copies, axis=0) for array in bases))

        fixed_parts = _graph(problem) | _live_masks(problem)
        self._fixed_parts = {name: np.broadcast_to(part, (copies, *part.shape)) for name, part in fixed_parts.items()}

    @property
    def is_over(self) -> bool:
        return self._steps_taken == len(self._step_ends)

    def step(self, action: Levels) -> FloatArray:
        """Change the levels, serve the next demands, and return each copy's reward. The action may be padded."""
        construction = self.construction
        self._change_levels(action)
        if construction.has_looked_ahead:
            adapt_to_lookahead(construction, self._levels, self._bases)
        set_prices(construction, self._levels, self._bases)
        grant_licences(construction, self._levels)
        construction.advance(self._step_ends[self._steps_taken], self._options.rehearse)
        self._steps_taken += 1

        previous_costs = self._costs
        self._costs = _penalised_costs(construction)
        return np.asarray(previous_costs - self._costs)

    def _change_levels(self, action: Levels) -> None:
        nodes, functions = self.construction.problem.pools.shape
        arcs = len(self.construction.problem.arcs)
        overall, all_nodes, all_pools, all_arcs = np.split(action.overall, _OVERALL_ACTION_SPLITS, axis=1)
        changes = Levels(
            nodes=action.nodes[:, :nodes] + all_nodes[:, None],
            pools=action.pools[:, :nodes, :functions] + all_pools[:, None, None],
            arcs=action.arcs[:, :arcs] + all_arcs[:, None],
            overall=overall,
        )
        for levels, change in zip(self._levels, changes, strict=True):
            levels *= self._options.memory
            levels += change
            np.clip(levels, -HIGHEST_LEVEL, HIGHEST_LEVEL, out=levels)

    def features(self) -> dict[str, FeatureValues]:
        """Return the features by group and name, before they are clipped."""
        is_online = self.construction.problem.header["online"]
        # Online, the length of the episode would tell of the future.
        share_of_steps = 0.0 if is_online else self._steps_taken / len(self._step_ends)
        return compute_features(self.construction, self._levels, self._cover, share_of_steps)

    def observe(self) -> Observation:
        """Return the observations of all copies, without padding."""
        self.construction.check_stop()
        problem = self.construction.problem
        copies = len(self._costs)
        rows = {
            "nodes": problem.nodes.shape,
            "pools": problem.pools.shape,
            "functions": problem.functions.shape,
            "arcs": problem.arcs.shape,
            "demand": (),
        }
        observation = dict(self._fixed_parts)
        for group, features in self.features().items():
            table = np.empty((copies, *rows[group], len(features)), np.float32)
            for column, values in enumerate(features.values()):
                table[..., column] = values
            np.fmax(table, 0, out=table)  # unlike `clip`, this turns NaN into 0
            np.fmin(table, 1, out=table)
            observation[group] = table
        return observation


def _step_ends(construction: PricedConstruction, options: PriceOptions) -> list[int]:
    """Return, for each step, the number of demands that are decided once it is over."""
    count = len(construction.problem.demands)
    if construction.problem.header["online"] or count == 0:
        return [*range(options.span, count, options.span), count]
    # Cosine spacing makes the steps short at both ends of the episode: the first few demands choose most of the sites,
    # and the last ones fill what is left.
    traffic_shares = (1 - np.cos(np.pi * np.arange(1, options.decisions) / options.decisions)) / 2
    ends = np.searchsorted(construction.outlook.progress, traffic_shares).clip(max=count)
    return [0] * options.trials + sorted({*ends.tolist(), count})


def _warm_up(construction: PricedConstruction, levels: Levels, bases: Bases, options: PriceOptions) -> None:
    """Let the base prices adapt to a few lookaheads. These ignore `max_sites`, to show which nodes are wanted."""
    set_prices(construction, levels, bases)
    construction.advance(0, options.rehearse)
    for _ in range(options.warm_ups):
        if construction.has_looked_ahead:
            adapt_to_lookahead(construction, levels, bases)
        set_prices(construction, levels, bases)
        construction.advance(0, options.rehearse)


def _penalised_costs(construction: PricedConstruction) -> FloatArray:
    """Return each copy's objective so far over the scale, plus its penalty for dropped demands."""
    problem = construction.problem
    objectives, dropped_rates = construction.totals()
    all_traffic = problem.demands["rate"].sum() or 1
    penalties = _PENALTY_FOR_ALL_TRAFFIC * dropped_rates / all_traffic
    penalties[dropped_rates > 0] += _PENALTY_FOR_ANY_DROP
    if problem.header["online"]:  # where the scale is that of a single demand
        penalties *= len(problem.demands)
    return np.asarray(objectives / problem.header["scale"] + penalties)


def _graph(problem: Problem) -> Observation:
    return {
        "edge_index": np.stack([problem.arcs["tail"], problem.arcs["head"]]),
        "node_mask": np.ones(problem.header["num_nodes"], bool),
        "arc_mask": np.ones(problem.header["num_arcs"], bool),
        "function_mask": np.ones(problem.header["num_functions"], bool),
    }


def _live_masks(problem: Problem) -> dict[str, BoolArray]:
    """Return which values of an action can matter on this instance. Exploring the others only blurs the gradient."""
    weights = problem.header["weights"]
    is_online = problem.header["online"]
    allowed = problem.pools["allowed"]
    is_host = allowed.any(axis=1)
    has_site_costs = weights[[INSTALL, ACTIVATION]].any()
    has_licences = np.isfinite(problem.functions["max_sites"]).any()
    has_cpu_limit = np.isfinite(problem.node_limits[:, CPU]) & (is_host | is_online)
    has_capacity = np.isfinite(problem.arcs["capacity"])
    can_be_crowded = has_cpu_limit.any() or has_capacity.any()

    by_node_level = {
        "opening": is_host & (has_site_costs | has_licences),
        "slot": is_host & np.isfinite(problem.nodes["slots"]),
        "toll": has_cpu_limit,
        "crowding": has_cpu_limit,
    }
    by_overall_level = {
        "steepness": can_be_crowded,
        "following": not is_online,
        "relief": is_online,
        "patience": is_online and can_be_crowded,
        "threshold": problem.header["may_reject"],
    }
    nodes = np.column_stack([by_node_level[name] for name in NODE_LEVELS])
    pools = (allowed & (weights[INSTALL] > 0))[..., None]
    arcs = np.column_stack([has_capacity] * len(ARC_LEVELS))
    overall = np.array([by_overall_level[name] for name in OVERALL_LEVELS], bool)
    return {
        "live_nodes": nodes,
        "live_pools": pools,
        "live_arcs": arcs,
        "live_overall": np.concatenate([overall, nodes.any(axis=0), pools.any(axis=(0, 1)), arcs.any(axis=0)]),
    }
