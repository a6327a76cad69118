"""`vnfgym records`: list the records of instances, or run a method to improve them.

An instance's *record* is its best known solution together with its best proven bound. The package comes with records
for its catalogue of benchmark instances, and a user keeps better ones in a folder of their own. A *suite* is a named
set of those instances.
"""

from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, RecordFolder, Threads
from vnfgym.cli.output import number, percent
from vnfgym.formats.files import prepare_output
from vnfgym.formats.terminal import say
from vnfgym.problem import Solution


def records(
    instances: Annotated[list[str], typer.Argument(metavar="SUITE...", help="Suites, catalogue names or JSON files.")],
    folder: RecordFolder = None,
    improve: Annotated[
        bool,
        typer.Option(
            "--improve",
            help="Run a method on each instance that is not solved to optimality, and save improvements in --records.",
        ),
    ] = False,
    method: Annotated[
        str, typer.Option("--method", "-m", help="The method for --improve. It starts without the record.")
    ] = "auto",
    time_limit: Annotated[float, typer.Option(help="The time limit of each run, in seconds.")] = 60,
    seed: Annotated[int, typer.Option(help="The seed of each run.")] = 0,
    threads: Threads = None,
    allow_imports: AllowImports = False,
) -> None:
    """List the best known objectives and bounds, or try to improve them."""
    from vnfgym.catalogue import records as stored
    from vnfgym.catalogue.sources import load_all
    from vnfgym.methods import Budget, resolve

    if improve and folder is None:
        raise vnfgym.InputError("--improve needs --records DIR, the folder that new records go to")
    loaded = load_all(instances)
    solver = None
    if improve and folder is not None:
        solver = resolve(method, options={}, allow_imports=allow_imports)  # finds the method by its name or path
        prepare_output(folder / "record.json.xz")  # makes the folder and tests that it can be written; writes no file
    name_width = max(len(name) for name in ["instance", *(instance.name for instance in loaded)])

    def print_row(name: str, status: str, objective: str, bound: str, gap: str, note: str = "") -> None:
        say(f"{name:{name_width}}  {status:10}  {objective:>12}  {bound:>12}  {gap:>7}  {note}".rstrip())

    for index, instance in enumerate(loaded):
        best = stored.record(instance, folder)  # combines the package's record with the folder's; None if there is none
        budget = Budget(time_limit, seed, threads)  # validates these, and starts the run's clock
        if index == 0:  # the heading waits until here, so that a bad folder or option prints only its error
            print_row("instance", "status", "objective", "bound", "gap")

        note = ""
        if solver is not None and folder is not None and _is_open(best):
            solution = solver.run(instance, budget)
            if stored.improve(folder, instance, solution):  # saves a new record if the objective or bound is better
                note = "new" if best is None else f"improved from {number(best.objective)} and {number(best.bound)}"
                best = stored.record(instance, folder)

        if best is None:
            print_row(instance.name, "no record", "-", "-", "-")
        else:
            figures = (number(best.objective), number(best.bound), percent(best.gap))
            print_row(instance.name, str(best.status), *figures, note)
        if budget.interrupted:  # Ctrl-C only made the method return early, so stop the command too
            raise KeyboardInterrupt


def _is_open(record: Solution | None) -> bool:
    """Return whether a record could still be improved."""
    return record is None or record.status not in ("optimal", "infeasible")
