"""The best-known records: for an instance, the best solution and the best bound, in one solution file.

A record is found by the instance's content, never by its name, so a changed instance has none.
"""

import hashlib
import re
from dataclasses import replace
from math import inf
from pathlib import Path

from vnfgym.catalogue.fingerprints import fingerprint
from vnfgym.catalogue.sources import Named, load
from vnfgym.formats.files import PathLike, blaming
from vnfgym.formats.native import load_solution, save
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.problem.solution import OPTIMALITY_TOLERANCE

PACKAGED = Path(__file__).parent / "best_known"


def record(instance: Named, folder: PathLike | None = None) -> Solution | None:
    """The best known solution, checked, with the best known bound; `None` if there is no record.

    The records in `folder`, as `vnfgym records --improve` writes them, count beside those of the package.
    """
    instance, best = load(instance), None
    for path in _files(folder, fingerprint(instance)):
        stored = load_solution(path)
        with blaming(path):
            best = _merged(best, _checked(instance, stored))
    return best


def records_version(folder: PathLike | None = None) -> str:
    """A name for the package's records, and those of a folder, that changes whenever one of them does."""
    contents = sorted(hashlib.sha256(path.read_bytes()).digest() for path in _files(folder, "*"))
    return f"r{hashlib.sha256(b''.join(contents)).hexdigest()[:8]}"


def _files(folder: PathLike | None, ending: str) -> list[Path]:
    if folder is not None and not Path(folder).expanduser().is_dir():
        raise InputError(f"{folder}: there is no such folder of records")
    places = dict.fromkeys([PACKAGED, Path(folder or PACKAGED).expanduser()])
    return [path for place in places for path in sorted(place.glob(f"[!.]*-{ending}.json.xz"))]


def improve(folder: PathLike, instance: Instance, solution: Solution) -> bool:
    """Write a new record if the solution's routes or its bound beat the one that is known. Returns whether they do."""
    folder = Path(folder).expanduser()
    with blaming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    known = record(instance, folder)
    with blaming(instance.name):
        best = _merged(known, _checked(instance, solution))
    if _standing(best) == (_standing(known) if known else (inf, 0.0)):
        return False
    ending = f"-{fingerprint(instance)}.json.xz"
    slug = re.sub(r"[^a-zA-Z0-9]+", "-", instance.name).strip("-")[:60] or "instance"
    save(best, min(folder.glob(f"[!.]*{ending}"), default=folder / f"{slug}{ending}"))
    return True


def _standing(solution: Solution) -> tuple[float, float]:
    objective = inf if solution.objective is None else solution.objective
    return objective, inf if solution.status == "infeasible" else solution.bound or 0.0


def _checked(instance: Instance, solution: Solution) -> Solution:
    """With the checker's objective, and of its notes only what proved the bound."""
    objective = None
    if solution.routes is not None:
        report = check(instance, solution)
        if not report.valid:
            raise InputError(f"this is not a valid solution of {instance.name}: {report.violations[0]}")
        objective = report.objective
    meta = {key: note for key, note in solution.meta.items() if key in ("bound_by", "reason")}
    return replace(solution, instance=instance.name, objective=objective, meta=meta)


def _merged(known: Solution | None, new: Solution) -> Solution:
    known = known or new
    found = new if _standing(new)[0] < _standing(known)[0] * (1 - OPTIMALITY_TOLERANCE) else known
    proved = new if _standing(new)[1] > _standing(known)[1] * (1 + OPTIMALITY_TOLERANCE) else known
    objective, bound = _standing(found)[0], _standing(proved)[1]
    if bound > objective * (1 + OPTIMALITY_TOLERANCE):
        claim = "infeasibility" if bound == inf else f"the bound {bound}"
        raise InputError(f"a solution costs {objective}, which refutes a claim of {claim} by {proved.method}")
    if found.routes is None:
        return proved
    if bound >= objective * (1 - OPTIMALITY_TOLERANCE):
        return replace(found, status="optimal", bound=objective, meta=proved.meta)
    return replace(found, status="feasible", bound=proved.bound, meta=proved.meta)
