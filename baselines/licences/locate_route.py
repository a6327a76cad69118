"""`locate-route` in the worker process."""

import time

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.model import Problem
from vnfgym.problem import Instance

from ..columns.algorithm import Provisioning
from ..exact import math_opt
from ..exact.controls import Controls, Listener, partial_deadline
from ..exact.ranges import beyond_float_range
from ..exact.worker_jobs import ResultCallback
from ..lp.location import Location

_MOST_SHARES = 40_000  # of a location model that goes to the solver
_POLISH_SECONDS = 10.0


def locate(problem: Problem, weighted: bool, controls: Controls) -> tuple[BoolArray, bool]:
    """The location model's sites, and whether they are proven its best. A large model gets the swaps alone."""
    location = Location(problem, weighted=weighted)
    if (location.licences == location.allowed.sum(axis=0)).all():
        return location.allowed, True
    sites = location.searched(partial_deadline(0.3 if location.size <= _MOST_SHARES else 1.0, controls.deadline))
    sites = location.with_shared_sites(sites)
    if location.size > _MOST_SHARES:
        return sites, False
    model, held = location.model()
    matrices = model.matrices()
    if beyond_float_range(matrices):
        return sites, False
    hint = dict(zip(held.ravel().tolist(), sites.ravel().astype(float).tolist(), strict=True))
    deaf = Listener(lambda _: None, lambda _: None)
    outcome = math_opt.minimise(matrices, hint, controls._replace(back_end="highs"), deaf)
    return (sites, False) if outcome.values is None else (outcome.values[held] > 0, True)


def locate_and_route(instance: Instance, weighted: bool, controls: Controls, tell: ResultCallback) -> None:
    found = Provisioning(instance, tell)
    sites, is_best = locate(
        found.problem, weighted, controls._replace(deadline=partial_deadline(0.6, controls.deadline))
    )
    named = {
        f.id: [instance.nodes[node].id for node in np.flatnonzero(row).tolist()]
        for f, row in zip(instance.functions, sites.T, strict=True)
    }
    tell({"sites": named, "location": "optimal" if is_best else "local search"})
    master = found.route(sites, controls.deadline)
    if not master.is_exceeded and found.objective > master.value * (1 + 1e-4):
        found.choose_among_seen(controls._replace(deadline=min(controls.deadline, time.time() + _POLISH_SECONDS)))
    if found.best is None and time.time() < controls.deadline:
        tell({"reason": "no routing within the limits was found through the sites of the location model"})
