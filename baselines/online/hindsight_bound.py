"""The lower bound of the method `hindsight`: a Lagrangian relaxation of the capacities, over all requests at once.

Each network resource (an arc, or a node resource such as cpu) gets a price at each *moment*, a time at which loads can
peak. A request pays the prices of the moments for which it stays. With the capacities relaxed, each request simply
takes its shortest walk through its chain of functions, or is rejected if that costs less. For any prices >= 0,

    sum over requests of min(price of its shortest walk, cost of rejecting it) - sum of price * limit

is a lower bound, and subgradient ascent raises it. A walk's price is its own cost in the objective, plus each
resource's prices times the amount that the walk takes. The bound leaves out the costs of function instances and of
activating nodes, and the rules that concern one request alone, such as a latency limit. On an instance of version 2,
`host_floors.py` puts a part of those back.

A *request* is a demand that arrives and later departs. Its *stay* is the moments between, and the `Timeline` has the
moments and each request's `spans`: the index of its first moment, and of the one after its last.
"""

from collections.abc import Iterator
from itertools import islice
from math import inf

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.commodity_groups import PricesOverTime, groups_of, relax_groups
from vnfgym.engine.duals import no_prices
from vnfgym.engine.resources import split_network_resources
from vnfgym.engine.routing.layered_paths import new_layered_graph
from vnfgym.engine.subgradient import AscentParams, Lagrangian, ascend

from .host_floors import host_floors
from .timeline import Timeline

# The first step of the ascent changes a resource's prices, summed over a stay of mean length, by about this share of
# `worth_per_rate`: the cost of rejecting a unit of rate, or a stand-in for that where rejection has no price.
_FIRST_STEP = 0.05
_AVERAGED_SUBGRADIENTS = 5  # more gives a steadier direction
_PATIENCE = 10  # the steps without a gain after which the steps shorten
_POOLED_STEPS = 60  # on version 2, the steps at the start in which all nodes have the same prices
_ROUNDING_MARGIN = 1e-10  # each sum in the formula is moved by this share, so that rounding cannot overstate the bound


def hindsight_bounds(timeline: Timeline) -> Iterator[float]:
    """Yield the best lower bound so far after each step of the ascent, until the ascent has converged."""
    num_moments = len(timeline.moments)
    is_limited = np.isfinite(timeline.limits)
    limits = np.where(is_limited, timeline.limits, 0)  # a resource with no limit keeps the price 0
    # `timeline.encoded` is the instance as arrays. `timeline.problem` is the same for compiled code, which takes a
    # batch of instances: its arrays have a leading axis of length 1, hence the index 0 below.
    # Walks are found in a layered graph, which has a copy of the network for each stage of a chain.
    graph = new_layered_graph(timeline.problem)
    base_prices = no_prices(timeline.encoded)  # prices that do not vary with time; all 0, since only moments are priced
    if timeline.instance.version > 1:
        base_prices = base_prices._replace(own=host_floors(timeline))
    # A chain may let its functions run in several orders. If there are very many, the graph has only some, and
    # `every_order` is false. The shortest walk is then no lower bound, so the request is left out and counts as 0.
    counted = np.flatnonzero(timeline.problem.demands["every_order"][0])
    # Requests with equal keys would form a group, and share one shortest-path search. Here each pays for its own
    # moments, so each has a key of its own.
    groups = groups_of(counted, keys=counted)

    def lagrangian(prices: FloatArray) -> tuple[float, FloatArray]:
        """Return the bound at these flattened (moments, resources) prices, and a subgradient: load minus limit."""
        # Row m sums the prices of the moments before m, so the price of a stay is the difference of two rows.
        cumulative_prices = np.zeros((num_moments + 1, len(limits)))
        np.cumsum(prices.reshape(num_moments, -1), axis=0, out=cumulative_prices[1:])
        over_time = PricesOverTime(cumulative_prices, timeline.spans)
        # `relax_groups` returns the first sum in the module's formula. It also adds each chosen walk's load to this
        # array at the request's first moment, and subtracts it after the last, so the running sum is the load.
        load_changes = np.zeros(cumulative_prices.shape)
        paid = relax_groups(timeline.problem, graph, base_prices, over_time, groups, load_changes)
        price_of_limits = float(cumulative_prices[-1] @ limits)
        bound = paid * (1 - _ROUNDING_MARGIN) - price_of_limits * (1 + _ROUNDING_MARGIN)
        loads = np.cumsum(load_changes[:-1], axis=0)
        return bound, (loads - limits).ravel()

    first_step = _FIRST_STEP * timeline.worth_per_rate / timeline.mean_stay
    # (resources,) each price's own step size. A step of 0 keeps a price as it is.
    steps = np.where(is_limited, first_step / timeline.units, 0.0)
    prices = np.zeros(num_moments * len(steps))
    best_bound = -inf
    if timeline.instance.version > 1:
        for bound, pooled_prices in islice(_pooled_ascent(timeline, lagrangian, steps), _POOLED_STEPS):
            best_bound, prices = bound, pooled_prices
            yield best_bound
    params = AscentParams(np.tile(steps, num_moments), _AVERAGED_SUBGRADIENTS, _PATIENCE)
    for bound, _ in ascend(lagrangian, prices, params):
        yield max(best_bound, bound)


def _pooled_ascent(timeline: Timeline, lagrangian: Lagrangian, steps: FloatArray) -> Iterator[tuple[float, FloatArray]]:
    """Ascend with one price for each kind of node resource at each moment, which all nodes share. Arcs stay free.

    Where any node can host, all requests rush to whichever is cheapest, so prices of single nodes are slow to rise.
    """
    # (resources, kinds) 1 where a resource is a node's, of that kind, and limited.
    kinds = timeline.encoded.node_limits.shape[1]
    pooling = np.zeros((kinds, len(steps)))
    split_network_resources(timeline.encoded, pooling)[1][:] = np.eye(kinds)[:, None]
    pooling = (pooling * (steps > 0)).T

    def spread(pooled: FloatArray) -> FloatArray:
        return np.asarray(pooled.reshape(-1, kinds) @ pooling.T).ravel()

    def pooled_lagrangian(pooled: FloatArray) -> tuple[float, FloatArray]:
        bound, subgradient = lagrangian(spread(pooled))
        return bound, (subgradient.reshape(-1, len(steps)) @ pooling).ravel()

    pooled_steps = np.tile((steps[:, None] * pooling).max(axis=0), len(timeline.moments))
    params = AscentParams(pooled_steps, _AVERAGED_SUBGRADIENTS, _PATIENCE)
    for bound, pooled in ascend(pooled_lagrangian, np.zeros(len(pooled_steps)), params):
        yield bound, spread(pooled)
