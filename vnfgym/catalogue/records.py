"""Reading and improving the best-known records.

An instance's record is one solution file, with the best routes and the best lower bound that any method has found. The
package ships one for each instance of the catalogue, and a user may keep more in a folder.

A record's file is called `NAME-FINGERPRINT.json.xz`. It is found by the fingerprint alone, which is a hash of the
instance's content. So a renamed instance keeps its record, and a changed instance has none.

Objectives are minimised, and are never negative. `OPTIMALITY_TOLERANCE` is the relative difference below which two of
them count as equal. Within `with blaming(x)`, the message of an input or file error is made to start with `x`.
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

PACKAGED = Path(__file__).parent / "best_known"  # the folder of the package's own records

_MAX_NAME_LENGTH = 60  # of the NAME in a file's name


def record(instance: Named, folder: PathLike | None = None) -> Solution | None:
    """Look up the best known solution of an instance, by the instance's content. It is checked as it is read.

    Args:
        instance: An `Instance`, a catalogue name such as "cost/abilene-0", or a JSON file.
        folder: A folder of further records, as `vnfgym records --improve` writes them. They count in addition to the
            package's.

    Returns:
        The best known solution with the best known bound, or `None` if the instance has no record.

    Raises:
        InputError: If the instance or the folder cannot be read, or a record in the folder is not valid.
    """
    instance = load(instance)
    best = None
    for path in _record_files(folder, fingerprint(instance)):
        stored = load_solution(path)
        with blaming(path):
            best = _merge(best, _verify(instance, stored))
    return best


def records_version(folder: PathLike | None = None) -> str:
    """Return a label such as `r1a2b3c4d`, which changes whenever a record in the package or in `folder` does."""
    file_hashes = sorted(hashlib.sha256(path.read_bytes()).digest() for path in _record_files(folder, "*"))
    return f"r{hashlib.sha256(b''.join(file_hashes)).hexdigest()[:8]}"


def improve(folder: PathLike, instance: Instance, solution: Solution) -> bool:
    """Write a record to `folder` if the solution's objective or bound beats the known one. Return whether it did."""
    folder = Path(folder).expanduser()
    with blaming(folder):
        folder.mkdir(parents=True, exist_ok=True)
    known = record(instance, folder)
    with blaming(instance.name):
        best = _merge(known, _verify(instance, solution))
    if _upper_bound(best) == _upper_bound(known) and _lower_bound(best) == _lower_bound(known):
        return False
    save(best, _path_to_write(folder, instance))
    return True


def _record_files(folder: PathLike | None, fingerprint_pattern: str) -> list[Path]:
    """Return the files, in the package and in `folder`, whose fingerprint matches this glob pattern."""
    if folder is not None and not Path(folder).expanduser().is_dir():
        raise InputError(f"{folder}: there is no such folder of records")
    user_folder = Path(folder or PACKAGED).expanduser()
    paths = _files_in(PACKAGED, fingerprint_pattern)
    if user_folder != PACKAGED:
        paths += _files_in(user_folder, fingerprint_pattern)
    return paths


def _files_in(folder: Path, fingerprint_pattern: str) -> list[Path]:
    return sorted(folder.glob(f"[!.]*-{fingerprint_pattern}.json.xz"))  # hidden files are left out


def _path_to_write(folder: Path, instance: Instance) -> Path:
    """Return the instance's existing file in the folder, under whatever name, or else a path for a new file."""
    instance_hash = fingerprint(instance)
    existing = _files_in(folder, instance_hash)
    if existing:
        return existing[0]
    # For example, `cost/polska-0` becomes `cost-polska-0`.
    name = re.sub(r"[^a-zA-Z0-9]+", "-", instance.name).strip("-")[:_MAX_NAME_LENGTH] or "instance"
    return folder / f"{name}-{instance_hash}.json.xz"


def _upper_bound(solution: Solution | None) -> float:
    """Return the solution's objective, or `inf` if there is none."""
    if solution is None or solution.objective is None:
        return inf
    return solution.objective


def _lower_bound(solution: Solution | None) -> float:
    """Return the solution's bound. It is `inf` for a proof of infeasibility, and 0 if there is no bound."""
    if solution is None:
        return 0.0
    if solution.status == "infeasible":
        return inf
    return solution.bound or 0.0


def _verify(instance: Instance, solution: Solution) -> Solution:
    """Return the solution with its objective recomputed from its routes, or raise `InputError` if those break a rule.

    Of its `meta`, only two entries are kept: `bound_by` says what proved the bound, and `reason` says why there are no
    routes. The bound itself cannot be checked.
    """
    objective = None
    if solution.routes is not None:
        report = check(instance, solution)
        if not report.valid:
            raise InputError(f"this is not a valid solution of {instance.name}: {report.violations[0]}")
        objective = report.objective
    meta = {key: value for key, value in solution.meta.items() if key in ("bound_by", "reason")}
    return replace(solution, instance=instance.name, objective=objective, meta=meta)


def _merge(known: Solution | None, new: Solution) -> Solution:
    """Return a solution with the better routes and the better bound of the two. A tie goes to `known`.

    `meta` says what proved the bound, so it is taken from the same solution as the bound. `InputError` is raised if the
    routes cost less than the bound.
    """
    if known is None:  # A lone solution still needs the check of its bound, and its status set.
        known = new
    has_better_routes = _upper_bound(new) < _upper_bound(known) * (1 - OPTIMALITY_TOLERANCE)
    has_better_bound = _lower_bound(new) > _lower_bound(known) * (1 + OPTIMALITY_TOLERANCE)
    routes_from = new if has_better_routes else known
    bound_from = new if has_better_bound else known

    objective = _upper_bound(routes_from)
    bound = _lower_bound(bound_from)
    if bound > objective * (1 + OPTIMALITY_TOLERANCE):
        claim = "infeasibility" if bound == inf else f"the bound {bound}"
        raise InputError(f"a solution costs {objective}, which refutes a claim of {claim} by {bound_from.method}")
    if routes_from.routes is None:  # Neither solution has routes.
        return bound_from
    if bound >= objective * (1 - OPTIMALITY_TOLERANCE):
        return replace(routes_from, status="optimal", bound=objective, meta=bound_from.meta)
    return replace(routes_from, status="feasible", bound=bound_from.bound, meta=bound_from.meta)
