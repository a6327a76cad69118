"""An evaluation's folder. Every file is written whole, so a kill at any moment loses only the runs under way.

evaluation.json          the rows of the folder's table
instances/HASH.json.xz
runs/KEY.json.xz         one run: its solution, options, versions and hardware
"""

import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

from pydantic import with_config

from vnfgym.evaluation.outcomes import Job, Outcome
from vnfgym.formats.documents import NewerVersion, NotJson, read_document, write_document
from vnfgym.formats.files import PathLike, blaming
from vnfgym.formats.native import load_instance, plain, save
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.problem.fields import CHECKED, Amount, Count, Flag, Many, Share, check_fields, from_fields

VERSION = 1
INDEX = "evaluation.json"


@with_config(CHECKED)
@dataclass(frozen=True)
class Entry:
    """One row to come."""

    instance: str
    instance_hash: str
    method: str
    run: Count  # which of the method's trainings
    seed: Count
    key: str


@dataclass(frozen=True, kw_only=True)
class Plan:
    entries: Many[Entry]
    time_limit: Amount | None
    threads: Count | None
    warm_up: Share
    records: Flag | str  # whether the package's count, or the folder of those that count beside them
    trainings: dict[str, Any]  # by method: for each run, its steps, seconds and learning curve

    def __post_init__(self) -> None:
        check_fields(self)


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()

    def begin(self, plan: Plan, instances: dict[str, Instance]) -> None:
        """The instances are by their hash."""
        for name, instance in instances.items():
            if not (path := self._path("instances", name)).exists():
                save(instance, path)
        write_document(
            self.folder / INDEX, "evaluation", VERSION, {**asdict(plan), "entries": [*map(asdict, plan.entries)]}
        )

    def plan(self) -> Plan:
        if not (self.folder / INDEX).is_file():
            raise InputError(f"{self.folder}: there is no {INDEX} here. `vnfgym evaluate ... -o DIR` writes one.")
        with blaming(self.folder / INDEX):
            return from_fields(Plan, read_document(self.folder / INDEX, "evaluation", VERSION))

    def earlier_plan(self) -> Plan | None:
        """`None` if there is none. A damaged one counts as none, but one from a newer vnfgym must not be replaced."""
        path = self.folder / INDEX
        if not path.is_file():
            return None
        try:
            return from_fields(Plan, read_document(path, "evaluation", VERSION))
        except NewerVersion as error:
            raise InputError(f"{path}: {error}") from None
        except InputError as error:
            warnings.warn(f"{path} is damaged, so the table starts afresh: {error}", stacklevel=4)
            return None

    def instance(self, entry: Entry) -> Instance:
        return replace(load_instance(self._path("instances", entry.instance_hash)), name=entry.instance)

    def keep(self, entry: Entry, job: Job, outcome: Outcome) -> None:
        solution = outcome.solution
        document = {
            **{name: getattr(entry, name) for name in ("instance", "instance_hash", "method", "seed")},
            "options": {name: _shown(value) for name, value in job.method.options.items()},
            **{"time_limit": job.time_limit, "threads": job.threads, **outcome.machine},
            **{"status": outcome.status, "seconds": outcome.seconds, "note": outcome.note},
            "solution": solution and {each.name: plain(getattr(solution, each.name)) for each in fields(solution)},
        }
        path = self._path("runs", entry.key)
        try:
            write_document(path, "result", VERSION, document)
        except NotJson:
            if solution is None:
                raise
            warnings.warn(
                f"{entry.method} on {entry.instance}: its meta is stored as text, since it is not JSON", stacklevel=2
            )
            meta = {str(name): _shown(value) for name, value in solution.meta.items()}
            self.keep(entry, job, replace(outcome, solution=replace(solution, meta=meta)))

    def outcomes(self, plan: Plan, instances: Mapping[str, Instance]) -> dict[int, Outcome]:
        """Those that are here, by their place in the plan. The instances are by name."""
        stored = (self.outcome(entry, instances[entry.instance]) for entry in plan.entries)
        return {place: outcome for place, outcome in enumerate(stored) if outcome is not None}

    def outcome(self, entry: Entry, instance: Instance) -> Outcome | None:
        """`None` if it is missing. One that is damaged, or whose routes the checker refutes, counts as missing."""
        if not (path := self._path("runs", entry.key)).exists():
            return None
        try:
            document = read_document(path, "result", VERSION)
            solution = document["solution"] and from_fields(Solution, document["solution"])
            if solution and solution.routes is not None and check(instance, solution).objective != solution.objective:
                raise InputError("the checker does not confirm its objective")
            machine = {name: document[name] for name in ("versions", "hardware")}
            ending = {name: document[name] for name in ("status", "seconds", "note")}
            limits = (document["time_limit"], document["threads"])
            return Outcome(**ending, solution=solution, machine=machine, limits=limits)
        except NewerVersion as error:
            raise InputError(f"{path}: {error}") from None
        except (InputError, KeyError, TypeError) as error:
            warnings.warn(f"{path} is damaged, and counts as missing: {error}", stacklevel=2)
            return None

    def _path(self, kind: str, name: str) -> Path:
        if not name.isalnum():
            raise InputError(f'{self.folder / INDEX}: "{name}" is not a hash')
        return self.folder / kind / f"{name}.json.xz"


def _shown(value: object) -> object:
    is_plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and abs(value) < 1e308)
    return value if is_plain else repr(value)[:200]
