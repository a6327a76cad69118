"""`column-generation` as a method."""

from typing import Literal, NamedTuple

from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Amount, Flag, checked

from ..exact.compact import flow_variables
from ..exact.controls import BackEnd, Controls
from ..exact.driver import controls_of, run_job
from ..starts import Start, start_solution, with_default_limit
from ..supported_rules import require_modelled
from .pricer import Pricer

DEFAULT_SECONDS = 60.0
_GAP = 1e-4
_SMALL, _LARGE = 30_000, 300_000  # flow variables: up to the first the gap is closed, and past the second it cannot be


Pricing = Literal["dijkstra", "ilp"]


class Aims(NamedTuple):
    gap: float  # at which it stops
    close: bool  # whether the narrowed arc-flow model may follow
    dive: bool  # whether dives come before the integer program on the routes
    pricing: Pricing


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
    method alone: the linear program, then one integer program on its routes. `pricing="ilp"` finds each route by an
    integer program in place of a shortest path. `back_end` solves the integer programs that follow the linear one.
    """
    size, gap = flow_variables(instance), checked(Amount | None, gap, "gap")
    aims = Aims(
        gap=(0.0 if size <= _SMALL else _GAP) if gap is None else gap,
        close=checked(Flag, close, "close") and size <= _LARGE,
        dive=checked(Flag, dive, "dive"),
        pricing=checked(Pricing, pricing, "pricing"),
    )
    require_modelled(instance, "column-generation")
    budget = with_default_limit(budget, DEFAULT_SECONDS)
    controls = controls_of(budget, back_end, "cp-sat")
    best = start_solution(instance, budget, start)
    job = f"{__package__}.algorithm:generate_columns"
    return run_on_routes(job, (best, aims), instance, budget, best, aims.gap, controls)


def run_on_routes(
    job: str,
    arguments: tuple[object, ...],
    instance: Instance,
    budget: Budget,
    best: Solution | None,
    gap: float = 0.0,
    controls: Controls | None = None,
) -> Solution:
    """A job that prices routes, whose kernels are compiled here so that its time limit leaves that out."""
    if not instance.demands:
        return Solution(status="feasible", routes={}, bound=0.0)
    prepare_pricing()
    return run_job(job, arguments, instance, budget, best, controls or controls_of(budget, None, "cp-sat"), gap)


def prepare_pricing() -> None:
    demand = {"id": "d", "source": "A", "target": "A", "rate": 1, "chain": []}
    Pricer(SingleDemandRouter(Instance(nodes=["A"], links=[], functions=[], demands=[demand]))).prepare()  # type: ignore[list-item]
