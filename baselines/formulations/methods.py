"""The entry points of the four published formulations: `split-path`, `placement-routing`, `path`, `precedence-flow`.

Each checks its options, refuses an instance with a rule (a limit, cost or kind of route) that its paper does not model,
and has `run_exact` solve it. `run_exact` takes a builder, which makes the model, and an estimate of its nonzeros, to
refuse a model too large for memory. Its last argument is the default solver. All four methods take these options:

    start       a solution to begin from, its file, or a method to run first
    back_end    the solver: "cp-sat", "scip" or "highs". By default HiGHS solves `split-path`, and CP-SAT the others
    relaxation  if true, solve only the LP relaxation
    mps         a file to write the model to in MPS format, in place of solving it

`checked(kind, value, name)` validates an option. A `Flag` is true or false, and a `Size` a whole number of at least 1.
The first line of a method's docstring is its description in `vnfgym list methods`.
"""

from functools import partial

from vnfgym.formats.files import PathLike
from vnfgym.methods import Budget, Method
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Flag, Size, checked

from ..exact.compact import flow_variables, hosting_variables
from ..exact.controls import BackEnd
from ..exact.driver import Options, run_exact
from ..exact.formulation import FormulationBuilder
from ..starts import Start
from ..supported_rules import require_modelled
from .collapse import Collapsed, collapsed
from .consolidation import Articulation, Strengthening
from .placement_routing import PlacementRouting
from .precedence import PathChoice, PrecedenceFlow
from .split_path import SplitPath


def _consolidation_method(
    name: str, formulation: type[SplitPath | PlacementRouting], default_back_end: BackEnd, description: str
) -> Method:
    """Return the method that solves one of the two formulations of Addis, Carello and Gao, which share their options.

    They are the split-path (SP) and the placement-and-routing (PR) formulation. Both solve the consolidation problem:
    to serve all demands with the fewest function instances.

    A function instance is one running copy of a function on a node. The method has these options of its own:

        vi1           the paper's first valid inequality: a copy serves no more traffic than can pass its node
        vi2           its second: each function has at least as many copies as its total load fills
        bin_packing   find that least number of copies by bin packing, which can give a higher one
        articulation  exploit the biconnected components, or blocks. A simple path with both ends in one block stays in
                      it. If that block has just one articulation point, the point is marked for the demand's functions.
                      "bound" requires as many copies of a function as it has marked points, "fix" also opens a copy on
                      each of them, and "none" does neither
        collapse      model the chain as one function. All demands must need the same functions, and those must have
                      the same capacity, cost and allowed nodes
    """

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
        builder: FormulationBuilder = partial(formulation, options=strengthening)
        if checked(Flag, collapse, "collapse"):
            builder = partial(Collapsed, builder=builder)  # builds the same model for chains of one function
            nonzeros = consolidation_nonzeros(collapsed(instance))
        else:
            nonzeros = consolidation_nonzeros(instance)
        options = Options(start, back_end, relaxation, mps)
        return run_exact(instance, budget, builder, nonzeros, options, default_back_end)

    method.__doc__ = description
    return method


split_path = _consolidation_method(
    "split-path", SplitPath, "highs", "SP of Addis, Carello and Gao: a flow for each leg between a demand's functions."
)
placement_routing = _consolidation_method(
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
    """The path formulation of Mouaci et al. It is exact only if no demand has more than `max_paths` paths.

    Each demand chooses among its `max_paths` shortest simple paths that are within its latency limit.
    """
    builder = partial(PathChoice, max_paths=checked(Size, max_paths, "max_paths"))
    require_modelled(instance, "path")
    options = Options(start, back_end, relaxation, mps)
    return run_exact(instance, budget, builder, precedence_nonzeros(instance), options, "cp-sat")


def precedence_flow(
    instance: Instance,
    budget: Budget,
    *,
    start: Start = None,
    back_end: BackEnd | None = None,
    relaxation: bool = False,
    mps: PathLike | None = None,
) -> Solution:
    """The arc-flow model that Mouaci et al. compare with `path`, as we reconstruct it.

    It has the constraints of `path`, but routes each demand by a variable for each arc, and not from a list of paths.
    """
    require_modelled(instance, "precedence-flow")
    options = Options(start, back_end, relaxation, mps)
    return run_exact(instance, budget, PrecedenceFlow, precedence_nonzeros(instance), options, "cp-sat")


def consolidation_nonzeros(instance: Instance) -> int:
    """Estimate the nonzeros in the matrix of `split-path`. That of `placement-routing` has fewer.

    Each factor is about the number of constraints that a variable of that kind appears in. There is a flow variable for
    each arc and each leg between a demand's functions, and a hosting variable for each node and each chain position.
    """
    return 5 * flow_variables(instance) + 6 * hosting_variables(instance)


def precedence_nonzeros(instance: Instance) -> int:
    """Estimate the nonzeros of `precedence-flow`, and of `path` without its path variables, by factors as above."""
    return 5 * flow_variables(instance) + 9 * hosting_variables(instance)
