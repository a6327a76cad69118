"""The lower bound of the method `hindsight`: a Lagrangian relaxation of the capacities, over all requests at once.

Each network resource (an arc, or a node resource such as cpu) gets a price at each *moment*, a time at which loads can
peak. A request pays the prices of the moments for which it stays. With the capacities relaxed, each request simply
takes its shortest walk through its chain of functions, or is rejected if that costs less. For any prices >= 0,

    sum over requests of min(price of its shortest walk, cost of rejecting it) - sum of price * limit

is a lower bound, and subgradient ascent raises it. It leaves out the costs of function instances and of activating
nodes, and the rules that concern one request alone, such as a latency limit.
"""

from collections.abc import Iterator

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.commodity_groups import PricesOverTime, groups_of, relax_groups
from vnfgym.engine.duals import no_prices
from vnfgym.engine.routing.layered_paths import new_layered_graph

from ..lp.subgradient import AscentParams, ascend
from .timeline import Timeline

# A first step raises the price of a resource, over a mean stay, by this share of what a unit of rate is worth.
_FIRST_STEP = 0.05
_AVERAGED_SUBGRADIENTS = 5  # more gives a steadier direction
_PATIENCE = 10  # the steps without a gain after which the steps shorten
_ROUNDING_MARGIN = 1e-10  # relative; both sums are moved by this, so that rounding cannot make the bound too high


def hindsight_bounds(timeline: Timeline) -> Iterator[float]:
    """Yield the best lower bound so far after each step of the ascent, until the ascent has converged."""
    num_moments = len(timeline.moments)
    is_limited = np.isfinite(timeline.limits)
    limits = np.where(is_limited, timeline.limits, 0)  # a resource with no limit keeps the price 0
    graph = new_layered_graph(timeline.problem)
    base_prices = no_prices(timeline.encoded)  # function instances are free
    # For a chain with very many possible orders the graph has only some, so its shortest walk is no lower bound.
    # Such a request is left out, which counts it as 0.
    counted = np.flatnonzero(timeline.problem.demands["every_order"][0])
    groups = groups_of(counted, keys=counted)  # one request in each, since each stays for its own moments

    def lagrangian(prices: FloatArray) -> tuple[float, FloatArray]:
        """Return the bound at these flattened (moments, resources) prices, and a subgradient: load minus limit."""
        cumulative_prices = np.zeros((num_moments + 1, len(limits)))
        np.cumsum(prices.reshape(num_moments, -1), axis=0, out=cumulative_prices[1:])
        over_time = PricesOverTime(cumulative_prices, timeline.spans)
        load_changes = np.zeros(cumulative_prices.shape)
        paid = relax_groups(timeline.problem, graph, base_prices, over_time, groups, load_changes)
        price_of_limits = float(cumulative_prices[-1] @ limits)
        bound = paid * (1 - _ROUNDING_MARGIN) - price_of_limits * (1 + _ROUNDING_MARGIN)
        loads = np.cumsum(load_changes[:-1], axis=0)
        return bound, (loads - limits).ravel()

    first_step = _FIRST_STEP * timeline.worth_per_rate / timeline.mean_stay
    first_steps = np.tile(np.where(is_limited, first_step, 0.0), num_moments)
    params = AscentParams(first_steps, _AVERAGED_SUBGRADIENTS, _PATIENCE)
    return (bound for bound, _ in ascend(lagrangian, np.zeros(len(first_steps)), params))
