"""The matheuristics' algorithms: find a first solution by AFR or DFR, then improve it by local branching.

They are Algorithms 1 to 4 of Addis, Carello and Gao, "ILP based heuristics for a Virtual Network Function placement and
routing problem". The aim is the fewest sites, the nodes that run the chain's functions. AFR finds a first solution with
all sites open, and DFR by trying more and more sites. Local branching then solves an integer program again and again,
each time with a limit on how many binary variables may differ from the current solution. The models are:

    SP       the split-path formulation of the whole problem
    SP-MD    SP with a fixed number of sites, serving as many demands as it can
    SP-MD-A  SP-MD with a limit on the changes of assignments, the variables that say which site serves which demand
    SP-L     SP with a limit on the changes of sites
    SP-LA    SP with both limits

SP routes each demand as one flow to its site and another from there. A `SplitPath` holds its `model` and the indices of
its binary variables: `opened`, whether each node is a site, and `served`, the (demands, nodes) assignments. SP-MD adds
a variable for each demand, which is 1 if it is unserved, and minimises their sum. SP is built here for one function,
which stands for the whole chain, so `opened` and `tables.allowed`, the nodes that may be sites, are both (nodes, 1).

SP itself is never solved, so no lower bound is reported. This module runs in the solvers' worker process.
"""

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
from ..exact.worker_jobs import ResultCallback, SolutionReporter, build
from ..formulations.collapse import Collapsed
from ..formulations.consolidation import Strengthening
from ..formulations.split_path import SplitPath
from .models import local_branching_model, max_served_model
from .params import MatheuristicParams

_LP_TOLERANCE = 1e-6  # an LP that leaves fewer demands than this unserved serves them all
_LEAST_IMPROVEMENT = 1e-9  # the relative gain below which a solution is no better


def run(
    instance: Instance, params: MatheuristicParams, start: Solution | None, controls: Controls, callback: ResultCallback
) -> None:
    """Run each variant with an equal share of the remaining time, and report solutions and a log of the solves.

    A variant is a construction, "afr" or "dfr", and a neighbourhood, "l" for SP-L or "la" for SP-LA. `start` takes the
    place of the construction. `callback` sends a solution, or entries for its `meta`, to the main process.
    """
    log: list[dict[str, Any]] = []

    def report_model(facts: Any) -> None:
        """Pass on the size of SP. "exact" is set to false, which tells the main process to claim no lower bound."""
        callback({"model": {**facts["model"], "exact": False}})

    def report_solve(entry: dict[str, Any]) -> None:
        log.append(entry)
        callback({"steps": log})

    # `Collapsed` builds SP, its `inner`, for chains of one function, and translates its routes back to whole chains.
    # `bin_packing` adds a lower bound on the number of sites, from packing the demands' rates into the sites.
    builder = partial(Collapsed, builder=partial(SplitPath, options=Strengthening(bin_packing=True)))
    # `build` calls the builder, and passes the model's size to `report_model`.
    formulation = cast(Collapsed, build(instance, builder, controls, report_model))
    split_path = cast(SplitPath, formulation.inner)
    # This turns the variables' values into routes, and sends them on if they are valid and the best so far.
    on_solution = SolutionReporter(formulation, start, callback).try_values

    for index, (construction, neighbourhood) in enumerate(params.variants):
        variants_left = len(params.variants) - index
        deadline = time.time() + (controls.deadline - time.time()) / variants_left
        heuristic = Matheuristic(split_path, params, controls._replace(deadline=deadline), on_solution, report_solve)
        if start is not None:  # `hint` maps every variable's index, in order, to its value in that solution
            values: Values | None = np.array(list(formulation.hint(start).values()))
        elif construction == "afr":
            values = heuristic.all_open()
        else:
            values = heuristic.dichotomic()
        if values is not None:
            heuristic.local_branching(values, limit_assignments=neighbourhood == "la")


class Matheuristic:
    """The four algorithms on one instance. A solution is an array with the value of each variable of SP.

    `on_solution` gets every solution that serves all demands, and `on_solve` gets a log entry after each solve.
    """

    def __init__(
        self,
        split_path: SplitPath,
        params: MatheuristicParams,
        controls: Controls,
        on_solution: Callable[[Values], None],
        on_solve: Callable[[dict[str, Any]], None],
    ) -> None:
        self.split_path = split_path
        self.controls = controls  # the solver's settings, with the deadline of this variant
        self.on_solution = on_solution
        self.on_solve = on_solve
        self.seconds_per_solve = params.call_share * (controls.deadline - time.time())  # a share of the variant's time
        self.max_sites = int(split_path.tables.allowed.sum())  # the number of nodes that may be sites
        self.num_variables = split_path.model.variable_count  # SP-MD has more, which come after these
        # By default one solve may open or close a tenth of the nodes, and change half as many assignment variables as
        # there are demands.
        self.site_changes = params.site_changes or ceil(split_path.num_nodes / 10)
        self.assignment_changes = params.assignment_changes or ceil(len(split_path.demands) / 2)

    @property
    def has_time(self) -> bool:
        return time.time() < self.controls.deadline

    def all_open(self) -> Values | None:
        """Return a first solution by all-open feasible routing (AFR, Algorithm 1), or `None` if that fails.

        Every site is open, and at first no demand is served. Each round must serve more demands, or AFR fails.
        """
        # This is SP-MD, and the indices of its variables that say whether each demand is unserved.
        model, unserved = max_served_model(self.split_path, self.max_sites)
        values = self._serving_none(model, unserved, self.max_sites)
        num_unserved = float(len(unserved))
        while num_unserved > 0:
            if not self.has_time:
                return None
            # In this copy of the model, only so many of the assignments may differ from `values`.
            restricted = local_branching_model(model, self.split_path.served, values, self.assignment_changes)
            solved = self._solve("SP-MD-A", restricted, hint=values)
            if solved.values is None or solved.objective >= num_unserved:
                return None
            values = solved.values
            num_unserved = solved.objective
        return values[: self.num_variables]

    def dichotomic(self) -> Values | None:
        """Return a first solution by dichotomic placement feasible routing (DFR, Algorithm 2), or `None` if that fails.

        The number of sites starts at a lower bound, and before each try it moves halfway to `max_sites`. With a bound
        of 2 and 10 possible sites, the tries are 6, 8, 9 and 10. The first that serves every demand is returned. A try
        skips the integer program if even its LP relaxation cannot serve them all.
        """
        # `least_instances` is SP's bin-packing bound on the number of sites.
        num_sites = min(self.max_sites, int(self.split_path.least_instances.sum()))
        while self.has_time:
            num_sites = ceil((self.max_sites + num_sites) / 2)
            model, unserved = max_served_model(self.split_path, num_sites)
            if self._relaxation_serves_all(f"relaxed SP-MD with {num_sites} sites", model):
                hint = self._serving_none(model, unserved, num_sites)
                solved = self._solve(f"SP-MD with {num_sites} sites", model, hint)
                if solved.values is not None and solved.objective == 0:
                    return solved.values[: self.num_variables]
            if num_sites == self.max_sites:
                return self._recover() if self.has_time else None
        return None

    def _recover(self) -> Values | None:
        """Try once more for a first solution, by solving SP with at most `site_changes` sites closed (Algorithm 3)."""
        split_path = self.split_path
        all_open = np.zeros(self.num_variables)
        all_open[split_path.opened] = split_path.tables.allowed
        model = local_branching_model(split_path.model, split_path.opened, all_open, self.site_changes)
        return self._solve("recovery", model, hint=None).values

    def local_branching(self, values: Values, limit_assignments: bool) -> None:
        """Improve a solution by solving SP-L, or SP-LA, around it until that brings no gain (Algorithm 4).

        Whenever SP-LA brings no gain, it is tried once more with a wider limit, which lets half of the demands change
        their site. After a gain the usual limit applies again.
        """
        split_path = self.split_path
        cost = split_path.model.matrices().cost
        is_widened = False
        self.on_solution(values)
        while self.has_time:
            name = "SP-L"
            model = local_branching_model(split_path.model, split_path.opened, values, self.site_changes)
            if limit_assignments:
                name = "widened SP-LA" if is_widened else "SP-LA"
                # Moving one demand changes two variables.
                max_changes = len(split_path.demands) if is_widened else self.assignment_changes
                model = local_branching_model(model, split_path.served, values, max_changes)
            solved = self._solve(name, model, hint=values)
            if solved.values is not None and solved.objective < float(cost @ values) * (1 - _LEAST_IMPROVEMENT):
                values = solved.values
                is_widened = False
            elif limit_assignments and not is_widened:
                is_widened = True
            else:
                return

    def _serving_none(self, model: LinearModel, unserved: Indices, num_sites: int) -> Values:
        """Return a trivial solution of SP-MD for the solver to improve: the first sites are open, and serve nothing."""
        possible_sites = self.split_path.opened[self.split_path.tables.allowed]
        values = np.zeros(model.variable_count)
        values[unserved] = 1
        values[possible_sites[:num_sites]] = 1
        return values

    def _relaxation_serves_all(self, name: str, model: LinearModel) -> bool:
        """Solve the LP relaxation of an SP-MD model, log it under `name`, and return whether it serves all demands."""
        started = time.time()
        num_unserved = relaxation(model.matrices(), self._controls_for_one_solve())
        if num_unserved is None:  # time ran out
            num_unserved = inf
        self._log(name, started, num_unserved)
        return num_unserved < _LP_TOLERANCE

    def _solve(self, name: str, model: LinearModel, hint: Values | None) -> Solved:
        """Solve a model, report its solutions that serve all demands, and log the solve under `name`."""

        def on_values(values: Values) -> None:
            unserved = values[self.num_variables :]  # empty unless the model is an SP-MD
            if not unserved.any():
                self.on_solution(values[: self.num_variables])

        started = time.time()
        hinted = {} if hint is None else dict(enumerate(hint.tolist()))
        solved = optimise(model, hinted, self._controls_for_one_solve(), on_values)
        self._log(name, started, solved.objective)
        return solved

    def _controls_for_one_solve(self) -> Controls:
        return self.controls._replace(deadline=min(self.controls.deadline, time.time() + self.seconds_per_solve))

    def _log(self, name: str, started: float, objective: float) -> None:
        seconds = round(time.time() - started, 3)
        self.on_solve({"model": name, "value": objective if objective < inf else None, "seconds": seconds})
