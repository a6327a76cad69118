"""The entry point of the method `column-generation`.

It comes from Huin, Jaumard and Giroire, "Optimal Network Service Chain Provisioning". This module checks the options.
The algorithm is in `algorithm.py`, and runs in the solvers' worker process.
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

DEFAULT_SECONDS = 60.0

_JOB = f"{__package__}.algorithm:generate_columns"  # named, not imported, so that only the worker loads OR-Tools
_DEFAULT_GAP = 1e-4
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
    """NFV_CG of Huin, Jaumard and Giroire, and NFV_CG+ under licence limits. It takes up to 60 s.

    It stops at the proven `gap`: 1e-4, or 0 on a small instance. With `dive=False` and `close=False` it is the paper's
    method alone: the linear program, then one integer program on its routes. `dive` adds heuristics that round the
    linear program's solution, and `close` adds an exact arc-flow model at the end. `pricing="ilp"` finds each route by
    an integer program in place of a shortest path. `back_end` solves the integer programs that follow the linear one.
    """
    size = flow_variables(instance)
    gap = checked(Amount | None, gap, "gap")
    if gap is None:
        gap = 0.0 if size <= _LARGEST_SOLVED_EXACTLY else _DEFAULT_GAP
    params = ColumnGenerationParams(
        gap=gap,
        close=checked(Flag, close, "close") and size <= _LARGEST_CLOSED,
        dive=checked(Flag, dive, "dive"),
        pricing=checked(Pricing, pricing, "pricing"),
    )
    require_modelled(instance, "column-generation")
    budget = with_default_limit(budget, DEFAULT_SECONDS)
    controls = controls_of(budget, back_end, "cp-sat")
    first_solution = start_solution(instance, budget, start)
    return run_on_routes(_JOB, (first_solution, params), instance, budget, first_solution, params.gap, controls)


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

    `job` names a function, which is called as `job(instance, *arguments, controls, callback)`.
    """
    if not instance.demands:
        return Solution(status="feasible", routes={}, bound=0.0)
    prepare_pricing()
    return run_job(job, arguments, instance, budget, best, controls or controls_of(budget, None, "cp-sat"), gap)


def prepare_pricing() -> None:
    """Compile the pricer's Numba kernels in this process, where compiling does not count against a time limit."""
    trivial = Instance(nodes=[Node("A")], links=[], functions=[], demands=[Demand("d", "A", "A", 1, [])])
    Pricer(SingleDemandRouter(trivial)).prepare()
