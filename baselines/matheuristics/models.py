"""The integer programs that the matheuristics solve. Each is a changed copy of the split-path formulation (SP).

SP is built for chains of one function, so a demand has two legs: from its source to its site, the node that serves it,
and from there to its target. The equation numbers are those of Addis, Carello and Gao, "ILP based heuristics for a
Virtual Network Function placement and routing problem".

Variables and constraints (rows) are known by their indices. `model.add(rows, variables, coefficients=1)` broadcasts its
arguments, and adds a term to each row. A `SplitPath` has these arrays of indices:

    opened       the binary variables that say whether each node is a site
    served_once  (demands,) the rows that give each demand exactly one site
    balance      (legs, nodes) the rows of flow conservation. Their right side is 1 at the source in a demand's first
                 leg, -1 at the target in its second, and 0 elsewhere
    first_leg    (demands,) the index of each demand's first leg; its second leg has the next index
"""

import numpy as np

from ..exact.linear import Indices, LinearModel, Values
from ..formulations.split_path import SplitPath


def max_served_model(split_path: SplitPath, num_sites: int) -> tuple[LinearModel, Indices]:
    """Return the model SP-MD, (15) to (23), and its (demands,) variables r, which are 1 for an unserved demand.

    SP-MD serves as many demands as it can with exactly `num_sites` sites.

    The paper sends an unserved demand through an auxiliary node, on arcs of its own. Here one binary variable r[k]
    stands for that detour of demand k, and the objective is the sum of r. These variables come after all those of SP.
    """
    demands = split_path.demands
    model = split_path.model.with_costs(0)  # a copy, in which SP's own variables cost nothing
    unserved = model.variables(len(demands), cost=1, name="r")
    # With r = 1 these terms alone meet the rows' right sides, so the demand needs no site and sends no flow.
    model.add(split_path.served_once, unserved)
    model.add(split_path.balance[split_path.first_leg, demands.source], unserved, 1)
    model.add(split_path.balance[split_path.first_leg + 1, demands.target], unserved, -1)
    site_count = model.rows(lower=num_sites, upper=num_sites)
    model.add(site_count, split_path.opened)
    return model, unserved


def local_branching_model(model: LinearModel, variables: Indices, values: Values, max_changes: int) -> LinearModel:
    """Return a copy of the model in which at most `max_changes` of these binary variables differ from `values`.

    This limit on the Hamming distance is (24) to (26). `values` has an item for every variable of the model.
    """
    restricted = model.copy()
    is_one = values[variables] > 0.5
    # The distance is the sum of x over the variables that were 0, and of 1 - x over those that were 1. The constant 1
    # of each such term moves to the right side.
    distance = restricted.rows(upper=max_changes - is_one.sum())
    restricted.add(distance, variables, np.where(is_one, -1, 1))
    return restricted
