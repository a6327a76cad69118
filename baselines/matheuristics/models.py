"""The models that the matheuristics solve, with the paper's equation numbers. Each is SP for one function, changed."""

import numpy as np

from ..exact.linear import Indices, LinearModel, Values
from ..formulations.split_path import SplitPath


def served_demands(sp: SplitPath, sites: int) -> tuple[LinearModel, Indices]:
    """SP-MD, (15) to (23): serve as many demands as this many sites can. Also its variables for the others.

    The paper sends those through an auxiliary node on arcs of their own. Here one variable r[k] stands for that detour,
    and the objective counts them.
    """
    model, demands = sp.model.with_costs(0), sp.demands
    unserved = model.variables(len(demands), cost=1, name="r")
    model.add(sp.assigned, unserved)
    model.add(sp.balance[sp.first_leg, demands.source], unserved, 1)
    model.add(sp.balance[sp.first_leg + 1, demands.target], unserved, -1)
    model.add(model.rows(lower=sites, upper=sites), sp.opened)
    return model, unserved


def within(model: LinearModel, variables: Indices, values: Values, changes: int) -> LinearModel:
    """A copy in which at most this many of these binary variables differ from their values: (24) to (26)."""
    model, is_set = model.copy(), values[variables] > 0.5
    model.add(model.rows(upper=changes - is_set.sum()), variables, np.where(is_set, -1, 1))
    return model
