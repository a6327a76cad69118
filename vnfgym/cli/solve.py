"""`vnfgym solve`: run one method on one instance, and print its status, objective, bound and gap.

A method may be a trained policy, given as a checkpoint or as the *run folder* that `vnfgym train` wrote. A solution's
`meta` is a dict in which the method reports anything further, such as the size of its model.
"""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, InstanceName, Threads
from vnfgym.cli.output import number, percent, print_measures
from vnfgym.formats.files import prepare_output
from vnfgym.formats.terminal import say
from vnfgym.problem import Instance, Solution


def solve(
    instance: InstanceName,
    method: Annotated[
        str, typer.Option("--method", "-m", help="A name from `vnfgym list methods`, a run folder or a checkpoint.")
    ] = "auto",
    time_limit: Annotated[
        float | None,
        typer.Option(
            help="The time limit in seconds. Ctrl-C also returns the best solution so far.",
            show_default="60 for auto, 10 for search",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed, for a method that draws random numbers.")] = 0,
    threads: Threads = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An option of the method; may be repeated.")
    ] = None,
    allow_imports: AllowImports = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The JSON file to write, whatever the status.")
    ] = None,
) -> None:
    """Solve one instance with one method, and check the answer."""
    from vnfgym.methods import Budget, parse_option, resolve

    loaded = vnfgym.load(instance)
    method_options = dict(map(parse_option, option or []))  # "KEY=VALUE" gives (key, value)
    resolved = resolve(method, method_options, allow_imports)  # finds the method, and refuses options that it lacks
    if output is not None:  # fail before solving if the path cannot be written, or is the instance's own file
        prepare_output(output, unless_it_is=[instance])
    solution = resolved.run(loaded, Budget(time_limit, seed, threads))  # this also checks the solution
    if output is not None:
        vnfgym.save(solution, output)
    _print_outcome(loaded, solution)
    _print_model(solution)

    # A MIP method's options can ask for only its LP relaxation, or only its model as an MPS file. It then returns the
    # status "unknown" and no routes, which is no failure.
    asked_for_no_routes = solution.status == "unknown" and ("relaxation" in solution.meta or "mps" in solution.meta)
    if solution.routes is None and not asked_for_no_routes:
        raise typer.Exit(1)


def _print_outcome(instance: Instance, solution: Solution) -> None:
    say(f"{instance.name} by {solution.method}: {solution.status}, in {solution.seconds:.2f} s")
    if solution.routes is None and "reason" in solution.meta:
        say(str(solution.meta["reason"]))
    if solution.status != "infeasible":
        say(f"objective {number(solution.objective)}, bound {number(solution.bound)}, gap {percent(solution.gap)}")
    if instance.version > 1 and solution.routes is not None:
        print_measures(instance, vnfgym.check(instance, solution))
    if instance.online and solution.routes is not None:
        # In an online instance, requests arrive over time and may be rejected, or blocked. The statistics leave out
        # the first requests as a warm-up, since those meet an empty network.
        statistics = vnfgym.online_statistics(instance, solution)
        # These are the share of requests that were rejected, and their share of all the traffic requested.
        blocked = f"{percent(statistics.blocked)} of requests, {percent(statistics.blocked_rate)} of rate"
        say(f"blocked after the warm-up: {blocked}")


def _print_model(solution: Solution) -> None:
    """Print the size of the MIP model and the value of its LP relaxation, if the method reported them."""
    model = solution.meta.get("model")
    if model:
        kind = "an exact" if model["exact"] else "a restricted"  # a restricted model leaves out some routes
        size = f"{model['variables']:,} variables and {model['constraints']:,} constraints"
        say(f"{kind} model of {size}, built in {model['build_seconds']} s")
    relaxation = solution.meta.get("relaxation")
    if isinstance(relaxation, float):
        say(f"LP relaxation: {relaxation:.7g}")
    elif relaxation is not None:  # the word "infeasible"
        say(f"LP relaxation: {relaxation}")
