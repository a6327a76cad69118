"""`column-generation` in the worker process."""

import time
from contextlib import suppress
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance, Solution, Unsupported
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

from ..bounds.one_site import one_site_bounds
from ..exact.back_ends import optimise
from ..exact.controls import Controls, partial_deadline
from ..exact.worker_jobs import ResultCallback, SolutionReporter
from ..lp.location import Location
from ..lp.lower_bound import objective_step, proven
from ..lp.route_columns import RouteColumns, joined
from .generation import choose_sites, converge, dive
from .ilp_pricer import IlpPricer
from .integer_programs import Narrowed, choose_routes
from .methods import Aims
from .pricer import Pricer
from .simplex_master import SimplexMaster

_MOST_CHOSEN_FROM = 60_000  # routes
_DIVES, _NEAR, _FAR = 8, 2e-5, 2e-3  # more than one is made while the gap is between these


class Provisioning:
    """One instance's best solution and bound so far. It tells of each improvement."""

    def __init__(
        self, instance: Instance, tell: ResultCallback, start: Solution | None = None, pricer: Pricer | None = None
    ) -> None:
        self.instance, self.tell, self.pricer = instance, tell, pricer or Pricer(SingleDemandRouter(instance))
        self.problem, self.best, self.bound = self.pricer.router.encoded, start, 0.0
        self.allowed: BoolArray = self.problem.pools["allowed"] & (self.problem.functions["max_sites"] > 0)
        self.seen: list[RouteColumns] = []  # the routes of every master
        self._chosen: RouteColumns | None = None
        self._step, self._worst = objective_step(self.problem), worst_objective(self.problem)

    @property
    def objective(self) -> float:
        return inf if self.best is None or self.best.objective is None else self.best.objective

    def is_within(self, gap: float) -> bool:
        return self.objective <= self.bound * (1 + gap + 0.9 * OPTIMALITY_TOLERANCE)

    def offer(self, chosen: RouteColumns) -> None:
        """A route for each demand."""
        if (objective := float(chosen.costs.sum())) < self.objective * (1 - 1e-12):
            engine, demands = self.pricer.router.engine, self.instance.demands
            by_index = sorted(zip(chosen.demands.tolist(), chosen.steps, strict=True), key=lambda pair: pair[0])
            routes = {
                demands[index].id: engine.route(0, index, steps) if len(steps) else None for index, steps in by_index
            }
            self._chosen = chosen
            self.hear(Solution(routes=routes, objective=objective))

    def hear(self, news: object) -> None:
        if isinstance(news, Solution):
            self.best = news
            self.tell(news)

    def prove(self, bound: float) -> None:
        if (value := proven(bound, self._step, self._worst)) > self.bound:
            self.bound = value
            self.tell(value)

    def master(self, sites: BoolArray) -> SimplexMaster:
        return SimplexMaster(self.pricer, sites, self.seen)

    def route(self, sites: BoolArray, deadline: float) -> SimplexMaster:
        """NFV_CG on these sites, which are within the licences. Returns the master of its linear program."""
        master, cutoff = self.master(sites), min(self.objective, self._worst * (1 + 1e-9))
        if all(bound <= cutoff for bound in converge(master, master.everyone, deadline)):
            dive(master.copy(), deadline, self.offer)
        return master

    def choose_among_seen(self, controls: Controls, most_routes: float = _MOST_CHOSEN_FROM) -> None:
        known = [] if self._chosen is None else [self._chosen]
        if 0 < sum(map(len, self.seen)) <= most_routes:
            pool = joined([*known, *self.seen]).distinct()
            choose_routes(self.pricer, pool, sum(map(len, known)), controls, self.offer)

    def prove_by_one_site(self, deadline: float) -> None:
        highest = 0.0
        for step, highest in enumerate(one_site_bounds(self.problem)):
            if step % 100 == 0:
                self.prove(highest)
            if time.time() >= deadline or self.is_within(0.0):
                break
        self.prove(highest)


def generate_columns(
    instance: Instance, start: Solution | None, aims: Aims, controls: Controls, tell: ResultCallback
) -> None:
    pricer = IlpPricer(SingleDemandRouter(instance), controls) if aims.pricing == "ilp" else None
    found, started, end = Provisioning(instance, tell, start, pricer), time.time(), controls.deadline
    master = found.master(found.allowed)
    tell(found.bound)
    if aims.dive and master.is_scarce.any():  # its program is slow, so a solution and a bound come first
        first = found.route(
            Location(found.problem, weighted=True).searched(partial_deadline(0.2, end)), partial_deadline(0.4, end)
        )
        master.add(first.pool[np.flatnonzero(~first.pool.rejects)])
        found.prove_by_one_site(partial_deadline(0.3, end))
    tolls, highest, rounds = master.tolls.copy(), -inf, 0
    pricing_ends = partial_deadline(0.6, end)
    for bound in converge(master, master.everyone, pricing_ends) if not found.is_within(aims.gap) else ():
        found.prove(bound)
        tolls, highest, rounds = master.tolls.copy() if bound > highest else tolls, max(bound, highest), rounds + 1
        if found.is_within(aims.gap):
            break
    facts = {"rounds": rounds, "routes": sum(map(len, found.seen)), "seconds": round(time.time() - started, 3)}
    tell({"columns": {**facts, "out_of_time": time.time() >= pricing_ends}})
    if aims.dive and not found.is_within(aims.gap):
        choose_sites(master, partial_deadline(0.4, end))
        dive(master.copy(), partial_deadline(0.8, end), found.offer)
        for seed in range(1, _DIVES):  # how near a dive comes is partly luck
            if found.is_within(max(aims.gap, _NEAR)) or not found.is_within(_FAR):
                break
            dive(master.copy(), partial_deadline(0.4, end), found.offer, seed)
    if not found.is_within(aims.gap):
        deadline = partial_deadline(0.4 if aims.close else 1.0, end)
        # Without dives this is the only step that gives a solution, so it takes any number of routes.
        found.choose_among_seen(
            controls._replace(deadline=deadline, gap=aims.gap), _MOST_CHOSEN_FROM if aims.dive else inf
        )
    if aims.close and not found.is_within(aims.gap):
        model = Narrowed(instance, found.pricer, tolls, found.objective)
        hint = {} if found.best is None else model.hint(found.best)
        checker, floored = SolutionReporter(model, found.best, found.hear), controls._replace(lower_bound=found.bound)

        def prove(bound: float) -> None:
            found.prove(min(bound, model.bound_outside))

        with suppress(Unsupported):  # its magnitudes are beyond the back end, and the solution so far stands
            optimise(model.model, hint, floored, checker.try_values, prove)
