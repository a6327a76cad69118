"""`compact`: the exact reference for every rule."""

from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution

from ..starts import Start
from .controls import BackEnd, Controls
from .layered import LayeredFormulation
from .running import Options, run_exact


def compact(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    back_end: BackEnd | None = None,
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """The exact arc-flow model of every rule. Given time it proves the optimum, or that there is no solution."""
    nonzeros = 4 * flow_variables(instance) + 7 * hosting_variables(instance)
    return run_exact(instance, budget, layered, nonzeros, Options(start, back_end, relaxation, mps), "cp-sat")


def layered(instance: Instance, _: Controls) -> LayeredFormulation:
    return LayeredFormulation(instance)


def flow_variables(instance: Instance) -> int:
    return len(instance.arcs) * sum(len(demand.chain) + 1 for demand in instance.demands)


def hosting_variables(instance: Instance) -> int:
    return len(instance.nodes) * sum(len(demand.chain) for demand in instance.demands)
