"""What running a position on a node costs at least, beyond its price in the bound of `hindsight`.

That bound routes each request by its shortest walk, and knows nothing of instances, of running nodes or of latency
limits. Where energy and latency shape the problem, it would be weak without these floors.

- A pool runs at least load / capacity instances, so each position owes its share of one for as long as it stays.
- A node runs whenever a position uses a resource of it, and no more than all of the resource is used. So each position
  owes the node's running cost times its share of one resource, which must be the same for all.
- A node is forbidden if the shortest way through it breaks the request's latency limit.
"""

import numpy as np

from vnfgym.engine.arrays import FloatArray
from vnfgym.engine.magnitudes import total_needs
from vnfgym.engine.objective import RUNNING

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.layered import latency_allowance
from ..exact.tables import Tables, inverse
from .timeline import Timeline


def host_floors(timeline: Timeline) -> FloatArray:
    """Return (requests, longest chain + 1, nodes) prices, in the form of `DualPrices.own` and in order of arrival."""
    problem = timeline.encoded
    requests = timeline.problem.demands[0]
    tables = Tables(timeline.instance)
    # (nodes, node resources) 1 / the limit of the resource that all the requests together would fill most, else 0.
    per_limit = inverse(problem.node_limits * TOLERANCE_FACTOR)
    tightest = (per_limit * total_needs(problem, requests)).argmax(axis=1)
    per_limit *= np.arange(per_limit.shape[1]) == tightest[:, None]
    least_delays = np.where(tables.allowed, tables.delay, np.inf).min(axis=0)  # (functions,)

    floors = np.zeros((len(requests), requests["length"].max() + 1, len(problem.nodes)))
    for index, request in enumerate(requests):
        rows = request["first_position"] + np.arange(request["length"])
        functions = problem.positions["function"][rows]
        rates = request["rate"] * problem.positions["rate_factor"][rows]
        needs = rates[:, None] * problem.function_needs[functions] + problem.position_needs[rows]
        instances = rates / (problem.functions["capacity"][functions] * TOLERANCE_FACTOR**2)
        power = (instances * problem.functions["running_cost"][functions])[:, None]
        power = power + needs @ per_limit.T * problem.nodes["running_cost"]
        stay = min(request["departure"], problem.header["horizon"]) - request["arrival"]
        floors[index, : len(rows)] = problem.header["weights"][RUNNING] * stay * power

        demand = timeline.instance.demands[request["listed"]]
        before, after = tables.latency_from_and_to(demand)
        floors[index, :, before + after + least_delays[functions].sum() > latency_allowance(demand)] = np.inf
    return floors
