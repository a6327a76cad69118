"""vnfgym records."""

from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import AllowImports, RecordFolder, Threads
from vnfgym.cli.output import number, percent
from vnfgym.formats.terminal import say


def records(
    instances: Annotated[list[str], typer.Argument(metavar="SUITE...", help="Suites, catalogue names or JSON files.")],
    folder: RecordFolder = None,
    improve: Annotated[
        bool, typer.Option("--improve", help="Run a method on each open instance; what it betters goes to --records.")
    ] = False,
    method: Annotated[str, typer.Option("--method", "-m", help="For --improve. It never sees a record.")] = "auto",
    time_limit: Annotated[float, typer.Option(help="Seconds for each run.")] = 60,
    seed: Annotated[int, typer.Option(help="Of each run.")] = 0,
    threads: Threads = None,
    allow_imports: AllowImports = False,
) -> None:
    """List the best known objectives and bounds, or try to improve them."""
    from vnfgym.catalogue import records as stored
    from vnfgym.catalogue.sources import load_all
    from vnfgym.formats.files import prepare_output
    from vnfgym.methods import Budget, resolve

    if improve and folder is None:
        raise vnfgym.InputError("--improve needs --records DIR, the folder that new records go to")
    loaded, resolved = load_all(instances), resolve(method, {}, allow_imports) if improve else None
    if improve and folder is not None:
        prepare_output(folder / "record.json.xz")
    width = max(len(name) for name in ["instance", *(instance.name for instance in loaded)])

    def say_row(name: str, status: str, objective: str, bound: str, gap: str, note: str = "") -> None:
        say(f"{name:{width}}  {status:10}  {objective:>12}  {bound:>12}  {gap:>7}  {note}".rstrip())

    for place, instance in enumerate(loaded):
        best, budget, note = stored.record(instance, folder), Budget(time_limit, seed, threads), ""
        if place == 0:
            say_row("instance", "status", "objective", "bound", "gap")
        is_open = best is None or best.status not in ("optimal", "infeasible")
        if resolved and folder and is_open and stored.improve(folder, instance, resolved.run(instance, budget)):
            note = f"improved from {number(best.objective)} and {number(best.bound)}" if best else "new"
            best = stored.record(instance, folder)
        if best is None:
            say_row(instance.name, "no record", "-", "-", "-")
        else:
            say_row(
                instance.name, str(best.status), number(best.objective), number(best.bound), percent(best.gap), note
            )
        if budget.interrupted:
            raise KeyboardInterrupt
