"""The paper's four algorithms. This runs in the worker process. The models are restricted, so no bound is told."""

import time
from collections.abc import Callable
from functools import partial
from math import ceil, inf
from typing import Any, cast

import numpy as np

from vnfgym.problem import Instance, Solution

from ..exact.back_ends import Solved, optimise
from ..exact.controls import Controls
from ..exact.linear import Indices, LinearModel, Values
from ..exact.math_opt import relaxation
from ..exact.proving import Checker, Tell, build
from ..formulations.collapse import Collapsed
from ..formulations.consolidation import Strengthening
from ..formulations.split_path import SplitPath
from .methods import Plan
from .models import served_demands, within


def run(instance: Instance, plan: Plan, start: Solution | None, controls: Controls, tell: Tell) -> None:
    """Each pair of a first step and a neighbourhood gets an equal share of the time that is left."""
    recipe = partial(Collapsed, recipe=partial(SplitPath, options=Strengthening(bin_packing=True)))
    formulation = cast(Collapsed, build(instance, recipe, controls, lambda facts: tell(_restricted(facts))))
    checker, log = Checker(formulation, start, tell), list[dict[str, Any]]()

    def note(step: dict[str, Any]) -> None:
        log.append(step)
        tell({"steps": log})

    for done, (first_step, neighbourhood) in enumerate(plan.runs):
        deadline = time.time() + (controls.deadline - time.time()) / (len(plan.runs) - done)
        steps = Steps(cast(SplitPath, formulation.inner), plan, controls._replace(deadline=deadline), checker, note)
        if start is not None:
            values: Values | None = np.array(list(formulation.hint(start).values()))
        else:
            values = steps.all_open() if first_step == "afr" else steps.dichotomic()
        if values is not None:
            steps.improve(values, limit_assignments=neighbourhood == "la")


def _restricted(facts: Any) -> dict[str, Any]:
    return {"model": {**facts["model"], "exact": False}}


class Steps:
    def __init__(
        self, sp: SplitPath, plan: Plan, controls: Controls, checker: Checker, note: Callable[[dict[str, Any]], None]
    ) -> None:
        self.sp, self.controls, self.checker, self.note = sp, controls, checker, note
        self.call_seconds = plan.call_share * (controls.deadline - time.time())
        self.hosts, self.variables = int(sp.tables.allowed.sum()), sp.model.variable_count
        self.site_changes = plan.site_changes or ceil(sp.nodes / 10)
        self.assignment_changes = plan.assignment_changes or ceil(len(sp.demands) / 2)

    @property
    def has_time(self) -> bool:
        return time.time() < self.controls.deadline

    def all_open(self) -> Values | None:
        """AFR, Algorithm 1: with every site open, serve more demands in each round, from none."""
        model, unserved = served_demands(self.sp, self.hosts)
        values, least = self._serving_none(model, unserved, self.hosts), float(len(unserved))
        while least > 0:
            if not self.has_time:
                return None
            solved = self._solve("SP-MD-A", within(model, self.sp.served, values, self.assignment_changes), values)
            if solved.values is None or solved.objective >= least:
                return None
            values, least = solved.values, solved.objective
        return values[: self.variables]

    def dichotomic(self) -> Values | None:
        """DFR, Algorithm 2: move the number of sites halfway towards all, until all demands can be served."""
        sites = min(self.hosts, int(self.sp.least_sites.sum()))
        while self.has_time:
            sites = ceil((self.hosts + sites) / 2)
            model, unserved = served_demands(self.sp, sites)
            started, value = time.time(), relaxation(model.matrices(), self._call())
            self._note(f"relaxed SP-MD with {sites} sites", started, inf if value is None else value)
            if value is not None and value < 1e-6:
                solved = self._solve(f"SP-MD with {sites} sites", model, self._serving_none(model, unserved, sites))
                if solved.values is not None and solved.objective == 0:
                    return solved.values[: self.variables]
            if sites == self.hosts:
                return self._recover() if self.has_time else None
        return None

    def _serving_none(self, model: LinearModel, unserved: Indices, sites: int) -> Values:
        """A first solution of SP-MD for the solver to improve: this many sites are open, and no demand is served."""
        values = np.zeros(model.variable_count)
        values[unserved] = 1
        values[self.sp.opened[self.sp.tables.allowed][:sites]] = 1
        return values

    def _recover(self) -> Values | None:
        """Algorithm 3: one solve of SP near all sites open."""
        everywhere = np.zeros(self.variables)
        everywhere[self.sp.opened] = self.sp.tables.allowed
        return self._solve(
            "recovery", within(self.sp.model, self.sp.opened, everywhere, self.site_changes), None
        ).values

    def improve(self, values: Values, limit_assignments: bool) -> None:
        """Algorithm 4, local branching. At a local minimum LA widens to half of all assignments, once."""
        sp, is_wide, cost = self.sp, False, self.sp.model.matrices().cost
        self.checker.try_values(values)
        while self.has_time:
            name, model = "SP-L", within(sp.model, sp.opened, values, self.site_changes)
            if limit_assignments:
                name = "widened SP-LA" if is_wide else "SP-LA"
                model = within(model, sp.served, values, len(sp.demands) if is_wide else self.assignment_changes)
            solved = self._solve(name, model, values)
            if solved.values is not None and solved.objective < float(cost @ values) * (1 - 1e-9):
                values, is_wide = solved.values, False
            elif limit_assignments and not is_wide:
                is_wide = True
            else:
                return

    def _call(self) -> Controls:
        return self.controls._replace(deadline=min(self.controls.deadline, time.time() + self.call_seconds))

    def _solve(self, name: str, model: LinearModel, hint: Values | None) -> Solved:
        def try_values(values: Values) -> None:
            if not values[self.variables :].any():  # no demand is left unserved
                self.checker.try_values(values[: self.variables])

        started = time.time()
        solved = optimise(model, {} if hint is None else dict(enumerate(hint.tolist())), self._call(), try_values)
        self._note(name, started, solved.objective)
        return solved

    def _note(self, name: str, started: float, value: float) -> None:
        self.note({"model": name, "value": value if value < inf else None, "seconds": round(time.time() - started, 3)})
