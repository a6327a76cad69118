"""A bound for a whole trace, which knows every request in advance.

Each arc and each cpu has a toll at each moment when loads can peak, and a request pays those of the moments that it
lasts. If each then takes its shortest tour, or is rejected for less, the total less the worth of all capacity is a
Lagrangian bound. It leaves out instances, activations and the rules that concern one request alone.
"""

from collections.abc import Iterator
from math import ceil

import numpy as np

from vnfgym.engine.batch import Engine
from vnfgym.engine.commodity_groups import PricesOverTime, groups_of, relax_groups
from vnfgym.engine.duals import no_prices
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import typical_objective
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import CPU
from vnfgym.engine.routing.layered_paths import new_layered_graph
from vnfgym.problem import Instance

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.layered import busiest_moments
from ..exact.linear import Values
from ..lp.lower_bound import common_step
from ..lp.subgradient import AscentParams, ascend

_MOST_TOLLS = 2_000_000  # beyond this, only some of the moments have any


class Timetable:
    """An instance that has demands: its moments, and which of them each demand lasts, in the engine's order."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.encoded, self.engine = instance, encode(instance), Engine()
        self.engine.load(0, instance, self.encoded, "listed", np.random.default_rng(0))
        self.problem, encoded = self.engine.problem, self.encoded
        self.limits, moments = _usable_limits(encoded), busiest_moments(instance.demands)
        self.moments = moments[:: -ceil(len(moments) * len(self.limits) / _MOST_TOLLS)][::-1]
        self.is_whole, demands = len(moments) == len(self.moments), self.problem.demands[0]
        self.spans = np.column_stack([np.searchsorted(self.moments, demands[end]) for end in ("arrival", "departure")])
        self.stay = max(1.0, float(np.diff(self.spans).mean()))  # in moments
        served = 10 * typical_objective(encoded, encoded.demands) / encoded.demands["rate"].sum()
        self.worth = float(encoded.header["weights"][REJECTION] or served)  # of a unit of rate


def _usable_limits(problem: Problem) -> Values:
    """Of the arcs, then of the cpu. Where all uses are multiples of one amount, so is the most that they can fill."""
    rates = np.unique(problem.demands["rate"])
    cpu = np.append(np.outer(rates, np.unique(problem.function_needs[:, CPU])), problem.transit_needs[:, CPU])
    parts = [
        (problem.arcs["capacity"] * TOLERANCE_FACTOR, common_step(rates)),
        (problem.node_limits[:, CPU] * TOLERANCE_FACTOR, common_step(cpu)),
    ]
    return np.concatenate(
        [
            np.minimum(most, np.floor(most / step * (1 + 1e-12)) * step * TOLERANCE_FACTOR) if step else most
            for most, step in parts
        ]
    )


def hindsight_bounds(table: Timetable) -> Iterator[float]:
    """Ever higher ones."""
    is_limited, tours = np.isfinite(table.limits), new_layered_graph(table.problem)
    limits, free_pools = np.where(is_limited, table.limits, 0), no_prices(table.encoded)
    # Tours say nothing of a request whose layers leave out some orders, so it counts as 0.
    counted = np.flatnonzero(table.problem.demands["every_order"][0])
    groups = groups_of(counted, counted)

    def lagrangian(prices: Values) -> tuple[float, Values]:
        running, changes = np.zeros((2, len(table.moments) + 1, len(limits)))
        np.cumsum(prices.reshape(len(table.moments), -1), axis=0, out=running[1:])
        total = relax_groups(table.problem, tours, free_pools, PricesOverTime(running, table.spans), groups, changes)
        value = total * (1 - 1e-10) - float(running[-1] @ limits) * (1 + 1e-10)
        return value, (np.cumsum(changes[:-1], axis=0) - limits).ravel()

    steps = np.tile(is_limited * 0.05 * table.worth / table.stay, len(table.moments))
    return (bound for bound, _ in ascend(lagrangian, np.zeros(len(steps)), AscentParams(steps, 5, 10)))
