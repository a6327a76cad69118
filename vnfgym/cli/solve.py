"""vnfgym solve."""

from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, InstanceName, Threads
from vnfgym.cli.output import number, percent
from vnfgym.formats.files import prepare_output
from vnfgym.formats.terminal import say


def solve(
    instance: InstanceName,
    method: Annotated[
        str, typer.Option("--method", "-m", help="A name from `vnfgym list methods`, a run folder or a checkpoint.")
    ] = "auto",
    time_limit: Annotated[
        float | None,
        typer.Option(help="Seconds. Ctrl-C also returns the best so far.", show_default="60 for auto, 10 for search"),
    ] = None,
    seed: Annotated[int, typer.Option(help="For a method that draws random numbers.")] = 0,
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
    resolved = resolve(method, dict(map(parse_option, option or [])), allow_imports)
    if output is not None:
        prepare_output(output, unless_it_is=[instance])
    solution = resolved.run(loaded, Budget(time_limit, seed, threads))
    if output is not None:
        vnfgym.save(solution, output)
    say(f"{loaded.name} by {solution.method}: {solution.status}, in {solution.seconds:.2f} s")
    if solution.routes is None and "reason" in solution.meta:
        say(str(solution.meta["reason"]))
    if solution.status != "infeasible":
        say(f"objective {number(solution.objective)}, bound {number(solution.bound)}, gap {percent(solution.gap)}")
    if loaded.online and solution.routes is not None:
        after = vnfgym.online_statistics(loaded, solution)
        say(f"blocked after the warm-up: {percent(after.blocked)} of requests, {percent(after.blocked_rate)} of rate")
    if size := solution.meta.get("model"):
        counts = f"{size['variables']:,} variables and {size['constraints']:,} constraints"
        say(f"{'an exact' if size['exact'] else 'a restricted'} model of {counts}, built in {size['build_seconds']} s")
    if (value := solution.meta.get("relaxation")) is not None:
        say(f"LP relaxation: {value:.7g}" if isinstance(value, float) else f"LP relaxation: {value}")
    was_asked_for_less = solution.status == "unknown" and solution.meta.keys() & {"relaxation", "mps"}
    if solution.routes is None and not was_asked_for_less:
        raise typer.Exit(1)
