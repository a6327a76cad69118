"""`column-generation` as a method."""

from typing import NamedTuple

from vnfgym.engine.posted import PostedRouter
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Amount, Flag, checked

from ..exact.compact import flow_variables
from ..exact.running import controls_of, run_job
from ..formulations.rules import require_modelled
from ..starts import Start, limited, start_solution
from .pricer import Pricer

DEFAULT_SECONDS = 60.0
_GAP = 1e-4
_SMALL, _LARGE = 30_000, 300_000  # flow variables: up to the first the gap is closed, and past the second it cannot be


class Aims(NamedTuple):
    gap: float  # at which it stops
    close: bool  # whether the narrowed arc-flow model may follow


def aims_for(instance: Instance, gap: float | None = None, close: bool = True) -> Aims:
    size = flow_variables(instance)
    return Aims((0.0 if size <= _SMALL else _GAP) if gap is None else gap, close and size <= _LARGE)


def column_generation(
    instance: Instance, budget: Budget, *, gap: float | None = None, close: bool = True, start: Start = None
) -> Solution:
    """NFV_CG of Huin, Jaumard and Giroire, and NFV_CG+ under licence limits. It takes up to 60 s.

    It stops at the proven `gap`: 1e-4, or 0 on a small instance. With `close=False` it ends where the paper does, with
    an integer program on the routes that it has.
    """
    aims = aims_for(instance, checked(Amount | None, gap, "gap"), checked(Flag, close, "close"))
    require_modelled(instance, "column-generation")
    budget = limited(budget, DEFAULT_SECONDS)
    best = start_solution(instance, budget, start)
    return run_on_routes(f"{__package__}.solving:generate_columns", (best, aims), instance, budget, best, aims.gap)


def run_on_routes(
    job: str, arguments: tuple[object, ...], instance: Instance, budget: Budget, best: Solution | None, gap: float = 0.0
) -> Solution:
    """A job that prices routes, whose kernels are compiled here so that its time limit leaves that out."""
    if not instance.demands:
        return Solution(status="feasible", routes={}, bound=0.0)
    prepare_pricing()
    return run_job(job, arguments, instance, budget, best, controls_of(budget, "cp-sat"), gap)


def prepare_pricing() -> None:
    demand = {"id": "d", "source": "A", "target": "A", "rate": 1, "chain": []}
    Pricer(PostedRouter(Instance(nodes=["A"], links=[], functions=[], demands=[demand]))).prepare()  # type: ignore[list-item]
