"""An instance whose requests arrive and depart, with its time cut into moments. The method `hindsight` works on this.

A *request* is a demand. A *moment* is a time at which loads can peak: the last arrival before a departure. A capacity
that holds at every moment holds at all times. The capacities here are those of the *network resources*: the arcs, and
node resources such as cpu.

A `Problem` is an instance as NumPy arrays. The solution checker lets a load exceed its limit by TOLERANCE_FACTOR, which
is just above 1, so the limits here include that factor.
"""

from math import ceil

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.batch import Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import typical_limit, typical_objective
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import network_limits, split_network_resources
from vnfgym.problem import Instance

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.moments import busiest_moments
from ..lp.lower_bound import common_step

# `hindsight` gives each resource a price at each moment. Moments are thinned out evenly to keep about this many prices.
# A lower bound from the kept moments still holds, since leaving out the others' constraints is a relaxation.
_MOST_PRICES = 2_000_000
_WORTH_WITHOUT_REJECTION = 10  # where rejection has no price, a unit of rate is worth this times its typical cost
_ROUNDING_SLACK = 1e-12  # relative; keeps a quotient such as 0.3 / 0.1 from being rounded down to 2


class Timeline:
    """The moments of an instance that has at least one request, and the moments for which each request stays."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance
        self.encoded = encode(instance)  # the instance's arrays, with the requests in the order of `instance.demands`
        if not instance.objective.utilisation:  # That term leaves out what instances take.
            _share_out_instance_needs(self.encoded)
        # An `Engine` holds a batch of instances in the form that compiled code takes. This batch has one instance,
        # which `load` puts at the index 0. Requests that arrive over time are sorted by arrival, and any others stay as
        # listed. `rng` serves only a random order, so it has no effect here.
        self.engine = Engine()
        self.engine.load(0, instance, self.encoded, order="listed", rng=np.random.default_rng(0))
        # The arrays of `encoded` with a leading batch axis, and with the requests in order of arrival.
        self.problem = self.engine.problem
        # (network resources,) the limits, and the amount of each that stands for one unit of rate.
        self.limits = network_limits(self.encoded) * TOLERANCE_FACTOR
        self.units = np.ones(len(self.limits))
        if instance.version == 1:
            _round_limits_down(self.encoded, self.limits)
        else:
            typical_limits = [typical_limit(of_kind) or 1 for of_kind in self.encoded.node_limits.T]
            _, node_units = split_network_resources(self.encoded, self.units)
            node_units[:] = np.array(typical_limits) / (self.encoded.header["typical_limit"] or 1)

        all_moments = busiest_moments(instance.demands)
        stride = ceil(len(all_moments) * len(self.limits) / _MOST_PRICES)
        self.moments = all_moments[::-stride][::-1]  # counted from the end, so that the last moment is kept
        self.has_all_moments = len(self.moments) == len(all_moments)

        requests = self.problem.demands[0]  # those of the batch's only instance
        # A request is present at the moments m with arrival <= m < departure.
        first_moments = np.searchsorted(self.moments, requests["arrival"])
        end_moments = np.searchsorted(self.moments, requests["departure"])
        # (requests, 2) each one's first moment, and the one after its last.
        self.spans = np.column_stack([first_moments, end_moments])
        self.mean_stay = max(1.0, float((end_moments - first_moments).mean()))  # in moments
        self.worth_per_rate = _worth_per_rate(self.encoded)  # what serving a unit of rate is worth


def _share_out_instance_needs(problem: Problem) -> None:
    """Charge what an instance takes to each unit of the rate that it can serve. No pool takes less than that."""
    problem.function_needs[:] += problem.instance_needs / (problem.functions["capacity"][:, None] * TOLERANCE_FACTOR**2)


def _worth_per_rate(problem: Problem) -> float:
    """Return what serving a unit of rate is worth. It sets the scale of the prices on resources."""
    total_rate = problem.demands["size"].sum()
    rejection_price = problem.header["weights"][REJECTION] * (problem.demands["value"].sum() / total_rate)
    if rejection_price:
        return float(rejection_price)
    cost_of_serving_all = typical_objective(problem, problem.demands)  # a rough estimate
    return float(_WORTH_WITHOUT_REJECTION * cost_of_serving_all / total_rate)


def _round_limits_down(problem: Problem, limits: FloatArray) -> None:
    """Lower the limit of each network resource to the most load that it can carry, on an instance of version 1.

    Where every use of a resource is a multiple of one step, so is its load. Rounding its limit down to such a multiple
    excludes no solution, and gives a tighter lower bound. `common_step` finds the greatest such step, or 0 for none.
    """
    # These are views, (arcs,) and (nodes, kinds of node resource), so writing to them changes `limits`.
    arc_limits, node_limits = split_network_resources(problem, limits)
    rates = np.unique(problem.demands["rate"])
    arc_limits[:] = _rounded_down(arc_limits, common_step(rates))
    for kind in range(node_limits.shape[1]):
        # A function takes its `function_needs` for each unit of rate. A request also takes its `transit_needs` each
        # time that it leaves a node.
        processing_uses = np.outer(rates, np.unique(problem.function_needs[:, kind]))
        uses = np.append(processing_uses, problem.transit_needs[:, kind])
        node_limits[:, kind] = _rounded_down(node_limits[:, kind], common_step(uses))


def _rounded_down(limits: FloatArray, step: float) -> FloatArray:
    """Return the limits rounded down to multiples of `step`. A step of 0 changes nothing.

    Each multiple gets the checker's tolerance again, as far as that keeps it within the original limit.
    """
    if not step:
        return limits
    whole_steps = np.floor(limits / step * (1 + _ROUNDING_SLACK))
    return np.asarray(np.minimum(limits, whole_steps * step * TOLERANCE_FACTOR))
