"""What the facility-location relaxation says of each node, on average over the steps of its ascent.

The method `search` starts on the nodes that it favours, and Site-v0 shows it to the agent.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.facility_location import FacilityRelaxation, suits_facility_location
from vnfgym.engine.model import Problem

_LEAST_WEIGHT = 0.1  # is added to each weight, so that a node which the relaxation never chose can still be opened
_RELAXATION_STEPS = 60  # on `cost-large-validation` these reach 98 % of the relaxation's best bound
_SETTLING_STEPS = 20  # the first of those steps, whose choices of nodes are not counted


class NodeAdvice(NamedTuple):
    """All is 0 where the relaxation does not apply."""

    weights: FloatArray  # (nodes,) how often it activates the node, from 0 to 1
    slot_prices: FloatArray  # (nodes,) what room for one more function instance is worth there
    profits: FloatArray  # (nodes,) what activating the node earns at its prices, which may be negative
    counts: FloatArray  # (nodes, functions) the instances that it runs there
    bound: float  # the best lower bound on the objective that it has proven

    def appeal(self, activation_costs: FloatArray) -> FloatArray:
        """(nodes,) Return a positive number for each node, which rises with its weight and falls with its cost."""
        return np.asarray((self.weights + _LEAST_WEIGHT) / (1 + activation_costs / (activation_costs.mean() or 1)))


def node_advice(
    problem: Problem,
    hosts: Callable[[], BoolArray],
    stop: Callable[[], bool],
    on_bound: Callable[[float], None] = lambda _: None,
) -> NodeAdvice:
    """Run the relaxation until it has made its steps, or `stop` returns true. `on_bound` gets each lower bound.

    `hosts` returns the (demands, nodes) regions, and is called only if the relaxation applies.
    """
    if not suits_facility_location(problem):
        zeros = np.zeros(len(problem.nodes))
        return NodeAdvice(zeros, zeros, zeros, np.zeros(problem.pools.shape), bound=0.0)
    relaxation = FacilityRelaxation(problem, hosts())
    choices = relaxation.choices
    history = []
    best_bound = 0.0
    for bound in islice(relaxation.bounds(), _RELAXATION_STEPS):
        on_bound(bound)
        best_bound = max(best_bound, bound)
        history.append(
            [part.astype(float) for part in (choices.is_active, choices.slot_prices, choices.profits, choices.counts)]
        )
        if stop():
            break
    settled = history[_SETTLING_STEPS:] or history[-1:]
    weights, slot_prices, profits, counts = (np.mean(part, axis=0) for part in zip(*settled, strict=True))
    return NodeAdvice(weights, slot_prices, profits, counts, best_bound)
