"""The four formulations as methods."""

from functools import partial
from typing import Literal

from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, Size, checked

from ..exact.compact import flow_variables
from ..exact.controls import BackEnd
from ..exact.formulation import Recipe
from ..exact.running import Options, run_exact
from ..starts import Start
from .collapse import Collapsed, collapsed
from .placement_routing import PlacementRouting
from .precedence import PathChoice, PrecedenceFlow
from .rules import require_modelled
from .sites import Articulation, Strengthening
from .split_path import SplitPath


def split_path(
    instance: Instance,
    budget: Budget,
    *,
    vi1: bool = True,
    vi2: bool = True,
    bin_packing: bool = False,
    articulation: Articulation = "none",
    collapse: bool = False,
    start: Start = None,
    back_end: BackEnd = "cp-sat",
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """SP of Addis, Carello and Gao: a flow for each leg between a demand's functions."""
    strengthening = Strengthening(vi1, vi2, bin_packing, articulation)
    return _consolidate(
        "split-path", instance, budget, strengthening, collapse, Options(start, back_end, relaxation, mps)
    )


def placement_routing(
    instance: Instance,
    budget: Budget,
    *,
    vi1: bool = True,
    vi2: bool = True,
    bin_packing: bool = False,
    articulation: Articulation = "none",
    collapse: bool = False,
    start: Start = None,
    back_end: BackEnd = "cp-sat",
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """PR of Addis, Carello and Gao: one flow for each demand, with position labels against cycles."""
    strengthening, options = (
        Strengthening(vi1, vi2, bin_packing, articulation),
        Options(start, back_end, relaxation, mps),
    )
    return _consolidate("placement-routing", instance, budget, strengthening, collapse, options)


def path(
    instance: Instance,
    budget: Budget,
    *,
    max_paths: int = 5000,
    start: Start = None,
    back_end: BackEnd = "cp-sat",
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """The path formulation of Mouaci et al. It is exact only if no demand has more than `max_paths` paths."""
    recipe = partial(PathChoice, max_paths=checked(Size, max_paths, "max_paths"))
    require_modelled(instance, "path")
    return run_exact(instance, budget, recipe, precedence_size(instance), Options(start, back_end, relaxation, mps))


def precedence_flow(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    back_end: BackEnd = "cp-sat",
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """Our reconstruction of the compact rival of `path`: the same rows over arc variables."""
    require_modelled(instance, "precedence-flow")
    options = Options(start, back_end, relaxation, mps)
    return run_exact(instance, budget, PrecedenceFlow, precedence_size(instance), options)


def _consolidate(
    name: Literal["split-path", "placement-routing"],
    instance: Instance,
    budget: Budget,
    strengthening: Strengthening,
    collapse: bool,
    options: Options,
) -> Solution:
    for option, value in strengthening._asdict().items():
        checked(Articulation if option == "articulation" else Flag, value, option)
    require_modelled(instance, name)
    recipe: Recipe = partial(SplitPath if name == "split-path" else PlacementRouting, options=strengthening)
    modelled = instance
    if checked(Flag, collapse, "collapse"):
        recipe, modelled = partial(Collapsed, recipe=recipe), collapsed(instance)
    return run_exact(instance, budget, recipe, consolidation_size(modelled), options)


def consolidation_size(instance: Instance) -> int:
    """About how many nonzeros SP has, and more than PR has."""
    return 5 * flow_variables(instance) + 6 * _uses(instance) * len(instance.nodes)


def precedence_size(instance: Instance) -> int:
    """About how many nonzeros there are, paths aside."""
    return 5 * flow_variables(instance) + 9 * _uses(instance) * len(instance.nodes)


def _uses(instance: Instance) -> int:
    return sum(len(demand.chain) for demand in instance.demands)
