"""The dynamics of steering by prices on one instance, which Price-v0 and `PriceEpisodes` share.

In a step the agent changes the price *levels*, each of which is log(price / base price), where a built-in heuristic
sets the *base price*. The engine then serves the next demands by their cheapest routes. Offline it also runs a
*lookahead*, which routes a sample of the remaining demands without committing them. Several *copies* of the episode are
played side by side, and every array has a leading axis over them.

A `PricedConstruction` holds the copies' loads and prices, and does the routing. A *pool* is the instances of one
function on one node. The *overall* levels belong to no node, pool or arc. The *scale* is a rough estimate of the
objective. *Online*, the demands are requests that arrive over time, and the agent must learn nothing of later ones.
"""

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import SITE_TERMS
from vnfgym.envs.prices.construction import PricedConstruction
from vnfgym.envs.prices.features import compute_features
from vnfgym.envs.prices.levels import (
    ARC_LEVELS,
    HIGHEST_LEVEL,
    NODE_LEVELS,
    OVERALL_LEVELS,
    POOL_LEVELS,
    RESOURCE_LEVELS,
    Bases,
    Levels,
    adapt_to_lookahead,
    grant_licences,
    has_instance_costs,
    initial_bases,
    initial_levels,
    set_prices,
)
from vnfgym.envs.prices.options import PriceOptions
from vnfgym.envs.prices.set_cover import fractional_cover
from vnfgym.envs.tables import FeatureValues

# The overall part of an action has five pieces. The first changes the overall levels. The other four are added to the
# levels of every node, node resource, pool and arc. These are the indices at which the pieces meet.
_OVERALL_ACTION_SPLITS = np.cumsum([len(OVERALL_LEVELS), len(NODE_LEVELS), len(RESOURCE_LEVELS), len(POOL_LEVELS)])
OVERALL_ACTIONS = int(_OVERALL_ACTION_SPLITS[-1]) + len(ARC_LEVELS)


class SteeredCopies:
    """Copies of an episode on one instance. They start alike, and all end at the same step."""

    def __init__(self, construction: PricedConstruction, copies: int, options: PriceOptions) -> None:
        problem = construction.problem
        self.construction = construction
        self._options = options
        self._steps_taken = 0
        self._step_ends = _step_ends(construction, options)
        self.copies = copies

        reach = construction.outlook.reach  # (demands, nodes) whether the demand could run a function there
        known_reach = reach[:0] if problem.header["online"] else reach
        construction.check_stop()  # raises `Stopped` if the caller has asked to stop
        # (nodes,) a feature: how far each node is open in a cheap set of nodes that gives every demand a host.
        self._cover = fractional_cover(known_reach, problem.nodes["activation_cost"])

        # The warm-up adapts the base prices before the first step. It is the same for every copy, so it runs on one.
        construction.begin(copies=1)
        levels = initial_levels(problem)
        bases = initial_bases(problem)  # the parts of the base prices that adapt to each lookahead
        _warm_up(construction, levels, bases, options)
        construction.multiply(copies)  # repeats the single copy's state and prices
        self.levels = Levels(*(np.repeat(array, copies, axis=0) for array in levels))
        self._bases = Bases(*(np.repeat(array, copies, axis=0) for array in bases))

    @property
    def is_over(self) -> bool:
        return self._steps_taken == len(self._step_ends)

    @property
    def next_demands(self) -> slice:
        """The demands that the next step will decide, as indices in the order of decisions."""
        first = self.construction.decided
        return slice(first, first if self.is_over else self._step_ends[self._steps_taken])

    def step(self, action: Levels) -> None:
        """Change the levels, and serve the next demands. The action may be padded."""
        construction = self.construction
        self._change_levels(action)
        if construction.has_looked_ahead:
            adapt_to_lookahead(construction, self.levels, self._bases)
        set_prices(construction, self.levels, self._bases)
        grant_licences(construction, self.levels)  # permits each function on at most `max_sites` nodes
        # Serve this step's demands, then look ahead over a sample of at most `rehearse` of the rest.
        construction.advance(until=self._step_ends[self._steps_taken], sample_size=self._options.rehearse)
        self._steps_taken += 1

    def _change_levels(self, action: Levels) -> None:
        """Multiply the levels by the option `memory`, from 0 to 1, and add the action without its padding."""
        nodes, functions = self.construction.problem.pools.shape
        arcs = len(self.construction.problem.arcs)
        kinds = self.construction.problem.node_limits.shape[1]  # of node resource
        overall, all_nodes, all_resources, all_pools, all_arcs = np.split(
            action.overall, _OVERALL_ACTION_SPLITS, axis=1
        )
        changes = Levels(
            nodes=action.nodes[:, :nodes] + all_nodes[:, None],
            resources=action.resources[:, :nodes, :kinds] + all_resources[:, None, None],
            pools=action.pools[:, :nodes, :functions] + all_pools[:, None, None],
            arcs=action.arcs[:, :arcs] + all_arcs[:, None],
            overall=overall,
        )
        for levels, change in zip(self.levels, changes, strict=True):
            levels *= self._options.memory
            levels += change
            np.clip(levels, -HIGHEST_LEVEL, HIGHEST_LEVEL, out=levels)

    def features(self) -> dict[str, FeatureValues]:
        """Return the features by group and name, which may still be NaN or lie outside [0, 1]."""
        is_online = self.construction.problem.header["online"]
        # Online, the length of the episode would tell of the future.
        share_of_steps = 0.0 if is_online else self._steps_taken / len(self._step_ends)
        return compute_features(self.construction, self.levels, self._cover, share_of_steps)


def _step_ends(construction: PricedConstruction, options: PriceOptions) -> list[int]:
    """Return, for each step, the number of demands that are decided once it is over."""
    count = len(construction.problem.demands)
    if construction.problem.header["online"] or count == 0:
        return [*range(options.span, count, options.span), count]  # `span` requests in each step
    # Cosine spacing makes the steps short at both ends of the episode: the first few demands choose most of the hosts,
    # and the last ones fill what is left. `decisions` is the number of steps, unless some coincide.
    traffic_shares = (1 - np.cos(np.pi * np.arange(1, options.decisions) / options.decisions)) / 2
    # `progress[d]` is the share of the traffic that comes before demand d.
    ends = np.searchsorted(construction.outlook.progress, traffic_shares).clip(max=count)
    # The first `trials` steps serve no demand, so the agent can try prices out on the lookahead alone.
    return [0] * options.trials + sorted({*ends.tolist(), count})


def _warm_up(construction: PricedConstruction, levels: Levels, bases: Bases, options: PriceOptions) -> None:
    """Let the base prices adapt to a few lookaheads. No demand is served.

    These lookaheads ignore `max_sites`, the limit on the nodes that run a function, to show which nodes are wanted.
    """
    set_prices(construction, levels, bases)
    construction.advance(until=0, sample_size=options.rehearse)
    for _ in range(options.warm_ups):
        if construction.has_looked_ahead:
            adapt_to_lookahead(construction, levels, bases)
        set_prices(construction, levels, bases)
        construction.advance(until=0, sample_size=options.rehearse)


def live_masks(problem: Problem) -> dict[str, BoolArray]:
    """Return, by part, which values of an action can matter here. Exploring the others only blurs the gradient.

    A level is *live* if the instance has the cost or the limit that its price stands for.
    """
    weights = problem.header["weights"]
    is_online = problem.header["online"]
    allowed = problem.pools["allowed"]  # (nodes, functions) whether the function may run on the node
    is_host = allowed.any(axis=1)
    has_site_costs = weights[SITE_TERMS].any()  # whether the objective charges for running functions
    has_site_limits = np.isfinite(problem.functions["max_sites"]).any()  # on the nodes that run a function
    # Offline only the limits on hosts' resources count, and online those of all nodes.
    has_limit = np.isfinite(problem.node_limits) & (is_host | is_online)[:, None]
    # A shared link has the prices of its first arc.
    has_capacity = np.isfinite(problem.arcs["capacity"]) & (problem.arcs["resource"] == np.arange(len(problem.arcs)))
    can_be_crowded = has_limit.any() or has_capacity.any()

    by_node_level = {
        "opening": is_host & (has_site_costs | has_site_limits),  # the price of a node that runs nothing yet
        "slot": is_host & np.isfinite(problem.nodes["slots"]),  # the price of room for one instance
    }
    by_overall_level = {
        "steepness": can_be_crowded,  # of the crowding prices
        "following": not is_online,  # how fast the prices of resources adapt to a lookahead
        "relief": is_online,  # how far load that will soon depart counts as free capacity
        "patience": is_online and can_be_crowded,  # how much a long stay adds to the crowding prices
        "threshold": problem.header["may_reject"],  # the route price above which a demand is rejected
    }
    nodes = np.column_stack([by_node_level[name] for name in NODE_LEVELS])
    pools = (allowed & has_instance_costs(problem))[..., None]
    arcs = np.column_stack([has_capacity] * len(ARC_LEVELS))
    overall = np.array([by_overall_level[name] for name in OVERALL_LEVELS], bool)
    resources = np.stack([has_limit] * len(RESOURCE_LEVELS), axis=-1)
    shared = [nodes.any(axis=0), resources.any(axis=(0, 1)), pools.any(axis=(0, 1)), arcs.any(axis=0)]
    overall = np.concatenate([overall, *shared])
    return {"nodes": nodes, "resources": resources, "pools": pools, "arcs": arcs, "overall": overall}
