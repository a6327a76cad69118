"""The entry point of the method `column-generation`.

It comes from Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning". This module checks the options.
The algorithm is in `algorithm.py`, and runs in the solvers' worker process.

The method solves a linear program with a variable for each route, and then seeks one route for each demand. A *licence
limit* caps the number of nodes that may run a function. The *arc-flow model* is an exact integer program with a flow
variable for each demand, arc and stage of its chain. A `Budget` has a time limit, a seed and a number of threads.
"""

from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.methods import Budget
from vnfgym.problem import Demand, Instance, Node, Solution
from vnfgym.problem.fields import Amount, Flag, checked

from ..exact.compact import flow_variables
from ..exact.controls import BackEnd, Controls
from ..exact.driver import controls_of, run_job
from ..starts import Start, start_solution, with_default_limit
from ..supported_rules import require_modelled
from .params import ColumnGenerationParams, Pricing
from .pricer import Pricer

DEFAULT_SECONDS = 60.0  # the time limit, if the budget has none

_JOB = f"{__package__}.algorithm:generate_columns"  # named, not imported, so that only the worker loads OR-Tools
_DEFAULT_GAP = 1e-4  # relative, between the objective and the lower bound
# An instance's size is the number of flow variables in its arc-flow model.
_LARGEST_SOLVED_EXACTLY = 30_000  # up to this size the default gap is 0
_LARGEST_CLOSED = 300_000  # beyond this size the arc-flow model is too large to close the gap


def column_generation(
    instance: Instance,
    budget: Budget,
    *,
    gap: float | None = None,
    close: bool = True,
    dive: bool = True,
    pricing: Pricing = "dijkstra",
    start: Start = None,
    back_end: BackEnd | None = None,
) -> Solution:
    """NFV_CG of Huin, Jaumard and Giroire, and NFV_CG+ under licence limits. Its default time limit is 60 s.

    With `dive=False` and `close=False` it is the paper's method alone: the linear program, then one integer program on
    its routes.

    - `gap`: it stops once the objective is proven to be within this share of the optimum. The default is 1e-4, or 0 if
      the arc-flow model has at most 30,000 flow variables.
    - `close`: whether to end by solving the exact arc-flow model, to close the gap between solution and bound. It is
      switched off, even if asked for, where that model has more than 300,000 flow variables.
    - `dive`: whether to add heuristics that round the linear program's solution.
    - `pricing`: "dijkstra" finds each new route as a shortest path, and "ilp" by an integer program.
    - `start`: a solution to beat, its file, or a method to run first.
    - `back_end`: "cp-sat" (the default), "scip" or "highs", for the integer programs that follow the linear one.
    """
    size = flow_variables(instance)
    # `checked` returns an option's value, or raises an error that names it. An `Amount` is a number of at least 0.
    gap = checked(Amount | None, gap, "gap")
    if gap is None:
        gap = 0.0 if size <= _LARGEST_SOLVED_EXACTLY else _DEFAULT_GAP
    params = ColumnGenerationParams(
        gap=gap,
        close=checked(Flag, close, "close") and size <= _LARGEST_CLOSED,
        dive=checked(Flag, dive, "dive"),
        pricing=checked(Pricing, pricing, "pricing"),
    )
    require_modelled(instance, "column-generation")  # refuses any constraint or cost that it cannot model
    budget = with_default_limit(budget, DEFAULT_SECONDS)
    controls = controls_of(budget, back_end, default="cp-sat")  # the settings of the integer programs' solver
    first_solution = start_solution(instance, budget, start)  # `start` is a solution, its file, or a method to run
    # The job gets the first solution as the one to beat. This process keeps it too, in case the job finds none better.
    job_arguments = (first_solution, params)
    return run_on_routes(_JOB, job_arguments, instance, budget, best=first_solution, gap=params.gap, controls=controls)


def run_on_routes(
    job: str,
    arguments: tuple[object, ...],
    instance: Instance,
    budget: Budget,
    best: Solution | None,
    gap: float = 0.0,
    controls: Controls | None = None,
) -> Solution:
    """Run a job that uses column generation in the worker process, and return its result, or `best` if that is better.

    `job` names a function as "module:function", which is called as `job(instance, *arguments, controls, callback)` and
    reports its results to the callback. A `gap` above 0 ends it once its solution is proven to be that near to optimal.
    """
    if not instance.demands:
        return Solution(status="feasible", routes={}, bound=0.0)
    prepare_pricing()
    controls = controls or controls_of(budget, back_end=None, default="cp-sat")
    return run_job(job, arguments, instance, budget, best, controls, gap)


def prepare_pricing() -> None:
    """Compile the Numba kernels that find new routes, in this process, where that does not count against a time limit.

    The worker then loads them from Numba's cache on disk. Any instance will do, so this takes the smallest.
    """
    demand = Demand("d", source="A", target="A", rate=1, chain=[])
    trivial = Instance(nodes=[Node("A")], links=[], functions=[], demands=[demand])
    Pricer(SingleDemandRouter(trivial)).prepare()
