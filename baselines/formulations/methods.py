"""The four formulations as methods."""

from functools import partial

from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget, Method
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, Size, checked

from ..exact.compact import flow_variables, hosting_variables
from ..exact.controls import BackEnd
from ..exact.formulation import Recipe
from ..exact.running import Options, run_exact
from ..starts import Start
from .collapse import Collapsed, collapsed
from .consolidation import Articulation, Strengthening
from .placement_routing import PlacementRouting
from .precedence import PathChoice, PrecedenceFlow
from .rules import require_modelled
from .split_path import SplitPath


def _on_sites(
    name: str, formulation: type[SplitPath | PlacementRouting], back_end_by_default: BackEnd, about: str
) -> Method:
    def method(
        instance: Instance,
        budget: Budget,
        *,
        vi1: bool = True,
        vi2: bool = True,
        bin_packing: bool = False,
        articulation: Articulation = "none",
        collapse: bool = False,
        start: Start = None,
        back_end: BackEnd | None = None,
        relaxation: bool = False,
        mps: PathLike | None = None,
    ) -> Solution:
        strengthening = Strengthening(vi1, vi2, bin_packing, articulation)
        for option, value in strengthening._asdict().items():
            checked(Articulation if option == "articulation" else Flag, value, option)
        require_modelled(instance, name)
        recipe: Recipe = partial(formulation, options=strengthening)
        modelled = instance
        if checked(Flag, collapse, "collapse"):
            recipe, modelled = partial(Collapsed, recipe=recipe), collapsed(instance)
        options = Options(start, back_end, relaxation, mps)
        return run_exact(instance, budget, recipe, consolidation_size(modelled), options, back_end_by_default)

    method.__doc__ = about
    return method


split_path = _on_sites(
    "split-path", SplitPath, "highs", "SP of Addis, Carello and Gao: a flow for each leg between a demand's functions."
)
placement_routing = _on_sites(
    "placement-routing",
    PlacementRouting,
    "cp-sat",
    "PR of Addis, Carello and Gao: one flow for each demand, with position labels against cycles.",
)


def path(
    instance: Instance,
    budget: Budget,
    *,
    max_paths: int = 5000,
    start: Start = None,
    back_end: BackEnd | None = None,
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """The path formulation of Mouaci et al. It is exact only if no demand has more than `max_paths` paths."""
    recipe = partial(PathChoice, max_paths=checked(Size, max_paths, "max_paths"))
    require_modelled(instance, "path")
    options = Options(start, back_end, relaxation, mps)
    return run_exact(instance, budget, recipe, precedence_size(instance), options, "cp-sat")


def precedence_flow(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    back_end: BackEnd | None = None,
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """Our reconstruction of the compact rival of `path`: the same rows over arc variables."""
    require_modelled(instance, "precedence-flow")
    options = Options(start, back_end, relaxation, mps)
    return run_exact(instance, budget, PrecedenceFlow, precedence_size(instance), options, "cp-sat")


def consolidation_size(instance: Instance) -> int:
    """About how many nonzeros SP has, and more than PR has."""
    return 5 * flow_variables(instance) + 6 * hosting_variables(instance)


def precedence_size(instance: Instance) -> int:
    """About how many nonzeros there are, paths aside."""
    return 5 * flow_variables(instance) + 9 * hosting_variables(instance)
