"""The steps of the method `column-generation`, which run in the solvers' worker process.

Steps 2 and 4 are NFV_CG, or NFV_CG+ under licence limits, of Huin, Jaumard and Giroire, "Optimal Network Service Chain
Provisioning". The others are ours. A *licence limit* caps the number of nodes, or *sites*, that may run a function.

1. Licence limits make step 2 slow, so under them heuristics first give a solution and a bound.
2. Column generation solves the linear program that has a variable for each route, and proves a lower bound.
3. Diving heuristics round its solution.
4. An integer program chooses among all the routes found.
5. The exact arc-flow model, made smaller by reduced-cost fixing, closes the gap.

It stops after any step that leaves the relative gap between solution and bound within `params.gap`. Steps 1 and 3 run
only with `params.dive`, and step 5 only with `params.close`.

The `ColumnSolver` keeps the best solution, the best bound, and the *history* of all routes found. `controls` has a
solver's settings, among them the deadline. `partial_deadline(share, deadline)` is the time at which that share of the
time left will have passed. The *master* is the linear program on the routes known so far, and the *pricer* finds new
ones. The *arc-flow model* is an integer program with a flow variable for each demand, arc and stage of its chain.
"""

import time
from contextlib import suppress
from math import inf

import numpy as np

from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance, Solution, Unsupported

from ..exact.back_ends import optimise
from ..exact.controls import Controls, partial_deadline
from ..exact.linear import Values
from ..exact.worker_jobs import ResultCallback, SolutionReporter
from ..lp.location import LocationModel
from .diving import dive_on_routes, dive_on_sites
from .generation import generation_rounds
from .ilp_pricer import IlpPricer
from .params import ColumnGenerationParams
from .reduced_cost_fixing import ReducedFormulation
from .simplex_master import SimplexMaster
from .solver import MOST_ROUTES_TO_CHOOSE_FROM, ColumnSolver

# The most that each part may take of the time that then remains.
_LOCATION_SHARE = 0.2  # step 1: choosing sites
_FIRST_ROUTING_SHARE = 0.4  # step 1: routing through them
_FIRST_BOUND_SHARE = 0.3  # step 1: the bound
_LINEAR_PROGRAM_SHARE = 0.6  # step 2
_SITE_DIVE_SHARE = 0.4  # step 3: rounding the choice of sites
_FIRST_DIVE_SHARE = 0.8  # step 3: rounding the routes
_RANDOM_DIVE_SHARE = 0.4  # step 3: each further, random rounding of the routes
_ROUTE_CHOICE_SHARE = 0.4  # step 4, if step 5 may follow

_MOST_DIVES = 8  # on the routes, counting the first
# A dive's result is partly luck, so random dives follow the first one while the relative gap is between these two.
# Below that range there is little to win, and above it luck is unlikely to close the gap.
_GAP_TOO_SMALL_TO_DIVE = 2e-5
_GAP_TOO_LARGE_TO_DIVE = 2e-3


def generate_columns(
    instance: Instance,
    start: Solution | None,
    params: ColumnGenerationParams,
    controls: Controls,
    callback: ResultCallback,
) -> None:
    """Run the steps. The callback gets each better solution, each better bound, and the linear program's statistics."""
    # With `None`, the solver makes its default pricer, which uses shortest paths.
    pricer = IlpPricer(SingleDemandRouter(instance), controls) if params.pricing == "ilp" else None
    solver = ColumnSolver(instance, callback, start, pricer)
    started = time.time()
    deadline = controls.deadline
    master = solver.new_master(solver.allowed_sites)
    callback(solver.bound)  # 0 so far, so that even a run that is cut short reports a bound
    if params.dive and master.lacks_licences.any():  # some function has more possible sites than its limit
        _start_heuristically(solver, master, deadline)

    lp_deadline = partial_deadline(_LINEAR_PROGRAM_SHARE, deadline)
    network_prices, rounds = _solve_linear_program(solver, master, params.gap, lp_deadline)
    statistics = {
        "rounds": rounds,
        "routes": solver.num_routes_found,
        "seconds": round(time.time() - started, 3),
        "out_of_time": time.time() >= lp_deadline,
    }
    callback({"columns": statistics})

    if params.dive and not solver.is_within(params.gap):
        _dive(solver, master, params.gap, deadline)
    if not solver.is_within(params.gap):
        choice_deadline = partial_deadline(_ROUTE_CHOICE_SHARE if params.close else 1.0, deadline)
        # Step 4 is skipped if there are more routes than this. Without dives no earlier step has looked for a solution,
        # so there is no such limit.
        most_routes = MOST_ROUTES_TO_CHOOSE_FROM if params.dive else inf
        solver.choose_from_history(controls._replace(deadline=choice_deadline, gap=params.gap), most_routes)
    if params.close and not solver.is_within(params.gap):
        _close_gap(solver, network_prices, controls)


def _start_heuristically(solver: ColumnSolver, master: SimplexMaster, deadline: float) -> None:
    """Route through the sites of a facility location model, give the master those routes, and prove a quick bound."""
    # `weighted` counts each demand by its rate.
    sites = LocationModel(solver.problem, weighted=True).local_search(partial_deadline(_LOCATION_SHARE, deadline))
    # This runs column generation and a dive with only those sites open, in a master of its own, which it returns.
    routes = solver.route_through(sites, partial_deadline(_FIRST_ROUTING_SHARE, deadline)).routes
    master.add_routes(routes[np.flatnonzero(~routes.is_rejection)])  # the master has its own columns for rejection
    solver.prove_one_site_bound(partial_deadline(_FIRST_BOUND_SHARE, deadline))  # a quick Lagrangian bound


def _solve_linear_program(
    solver: ColumnSolver, master: SimplexMaster, gap: float, deadline: float
) -> tuple[Values, int]:
    """Run column generation. Return the capacities' prices that gave the best bound, and the number of rounds."""
    best_prices = master.network_prices.copy()
    best_bound = -inf
    rounds = 0
    if solver.is_within(gap):
        return best_prices, rounds
    for bound in generation_rounds(master, master.all_demands, deadline):  # every demand may get new routes
        rounds += 1
        solver.offer_bound(bound)
        if bound > best_bound:
            best_bound = bound
            best_prices = master.network_prices.copy()
        if solver.is_within(gap):
            break
    return best_prices, rounds


def _dive(solver: ColumnSolver, master: SimplexMaster, gap: float, deadline: float) -> None:
    """Fix the sites in the master, and then round its routes. A seed makes a dive random, and so end elsewhere."""
    dive_on_sites(master, partial_deadline(_SITE_DIVE_SHARE, deadline))
    dive_on_routes(master.copy(), partial_deadline(_FIRST_DIVE_SHARE, deadline), solver.offer_routes)
    for seed in range(1, _MOST_DIVES):
        if solver.is_within(max(gap, _GAP_TOO_SMALL_TO_DIVE)) or not solver.is_within(_GAP_TOO_LARGE_TO_DIVE):
            break
        dive_on_routes(master.copy(), partial_deadline(_RANDOM_DIVE_SHARE, deadline), solver.offer_routes, seed)


def _close_gap(solver: ColumnSolver, network_prices: Values, controls: Controls) -> None:
    """Solve the arc-flow model, less the arcs and hosts that are too dear at these prices for any better solution."""
    formulation = ReducedFormulation(solver.instance, solver.pricer, network_prices, solver.objective)
    hint = {} if solver.best is None else formulation.hint(solver.best)  # the best solution, as a start
    # The reporter turns the variables' values into routes, and passes them on if they are valid and better.
    reporter = SolutionReporter(formulation, solver.best, solver.record_solution)

    def on_bound(bound: float) -> None:
        # This bound covers only the solutions in the reduced model. Those left out cost more than `upper_bound`, which
        # is the best objective at the time when the model was built.
        solver.offer_bound(min(bound, formulation.upper_bound))

    with suppress(Unsupported):  # the model's numbers are too extreme for the MILP solver; the best solution stands
        optimise(formulation.model, hint, controls._replace(lower_bound=solver.bound), reporter.try_values, on_bound)
