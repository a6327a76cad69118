"""The folder in which an evaluation stores its runs, so that it can be resumed, extended and checked again.

    evaluation.json          the plan, which lists the rows of the folder's table
    metrics.json             the values of the user's own metrics, if there were any
    instances/HASH.json.xz   an instance, under the hash of its content
    runs/KEY.json.xz         one run: its solution, options, library versions and hardware

Every file is written atomically, so killing the evaluation at any moment loses only the runs that are under way.

A run is one method on one instance with one seed, and its `Outcome` says how it ended. The checker is `check`, which
verifies a solution's routes and computes its objective. `read_document` and `write_document` take a file's kind and
format version. The first verifies those two, and the second stores them in the file.

Among the fields' types, a `Count` is a whole number from 0, an `Amount` any number from 0, and `Many` a sequence.
`from_fields(cls, dict)` builds a validated dataclass, and `plain` turns a value into dicts and lists.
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
from vnfgym.problem.fields import CHECKED, Amount, Count, Flag, Many, Real, Share, check_fields, checked, from_fields

_FORMAT_VERSION = 1  # of the plan's file and the runs' files
_PLAN_FILE = "evaluation.json"
_METRICS_FILE = "metrics.json"
_MAX_REPR_LENGTH = 200  # of a value that is stored as text, because JSON cannot hold it

MetricValues = dict[str, dict[str, float]]  # by a metric's name, its values by the key of the run


@with_config(CHECKED)  # so that `Plan` validates the fields of its entries too
@dataclass(frozen=True)
class Entry:
    """One planned row of the table: a method on an instance with a seed."""

    instance: str  # its name in the table
    instance_hash: str  # the hash of the instance's content, which names its file
    method: str  # its name in the table
    run: Count  # the index of the training, for a learned method that was trained several times
    seed: Count
    key: str  # a hash of all that the run depends on, which names its file


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The rows that an evaluation is to produce, and its settings."""

    entries: Many[Entry]
    time_limit: Amount | None  # the seconds of each run; `None` is no limit
    threads: Count | None  # of each run
    warm_up: Share  # where requests arrive over time, the share of them, the earliest, that statistics leave out
    # Whether gaps are also measured against the package's records, which are its best known solutions and bounds. The
    # path of a folder means yes, and adds the records in that folder.
    records: Flag | str
    trainings: dict[str, Any]  # for every method, a list with the steps, seconds and learning curve of each training

    def __post_init__(self) -> None:
        check_fields(self)  # against their types, since a plan may come from a damaged file


class Store:
    """Reads and writes the files of one evaluation folder."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()
        self._plan_path = self.folder / _PLAN_FILE

    def write_plan(self, plan: Plan, instances_by_hash: Mapping[str, Instance]) -> None:
        """Write the plan, and those of its instances that are not stored yet."""
        for instance_hash, instance in instances_by_hash.items():
            path = self._path("instances", instance_hash)
            if not path.exists():
                save(instance, path)
        document = {**asdict(plan), "entries": [asdict(entry) for entry in plan.entries]}
        write_document(self._plan_path, "evaluation", _FORMAT_VERSION, document)

    def read_plan(self) -> Plan:
        """Return the folder's plan, or raise `InputError` if it is missing or damaged."""
        if not self._plan_path.is_file():
            raise InputError(f"{self.folder}: there is no {_PLAN_FILE} here. `vnfgym evaluate ... -o DIR` writes one.")
        with blaming(self._plan_path):  # puts the file's name before any error's message
            return from_fields(Plan, read_document(self._plan_path, "evaluation", _FORMAT_VERSION))

    def read_plan_if_usable(self) -> Plan | None:
        """Return the folder's plan, or `None` if it is missing or damaged.

        A plan from a newer vnfgym raises `InputError`, so that it is not overwritten.
        """
        if not self._plan_path.is_file():
            return None
        try:
            return from_fields(Plan, read_document(self._plan_path, "evaluation", _FORMAT_VERSION))
        except NewerVersion as error:
            raise InputError(f"{self._plan_path}: {error}") from None
        except InputError as error:
            warnings.warn(f"{self._plan_path} is damaged, so the table starts afresh: {error}", stacklevel=4)
            return None

    def read_metrics(self) -> MetricValues:
        """Return the stored values of the user's metrics. A damaged file has none, and gives a warning."""
        path = self.folder / _METRICS_FILE
        if not path.exists():
            return {}
        try:
            document = read_document(path, "metrics", _FORMAT_VERSION)
            values: MetricValues = checked(dict[str, dict[str, Real]], document.get("values"), "values")
        except NewerVersion as error:
            raise InputError(f"{path}: {error}") from None
        except InputError as error:
            warnings.warn(f"{path} is damaged, so give the metrics to `evaluate` again: {error}", stacklevel=3)
            return {}
        return values

    def write_metrics(self, values: MetricValues) -> None:
        write_document(self.folder / _METRICS_FILE, "metrics", _FORMAT_VERSION, {"values": values})

    def read_instance(self, entry: Entry) -> Instance:
        """Return the entry's instance, under its name in the table."""
        return replace(load_instance(self._path("instances", entry.instance_hash)), name=entry.instance)

    def write_outcome(self, entry: Entry, job: Job, outcome: Outcome) -> None:
        """Store one run. If its solution's `meta` is not JSON, that is stored as text, with a warning."""
        path = self._path("runs", entry.key)
        try:
            write_document(path, "result", _FORMAT_VERSION, _run_document(entry, job, outcome))
        except NotJson:
            solution = outcome.solution
            if solution is None:
                raise
            warnings.warn(
                f"{entry.method} on {entry.instance}: its meta is stored as text, since it is not JSON", stacklevel=2
            )
            meta = {str(name): _scalar_or_repr(value) for name, value in solution.meta.items()}
            self.write_outcome(entry, job, replace(outcome, solution=replace(solution, meta=meta)))

    def read_outcomes(self, plan: Plan, instances_by_name: Mapping[str, Instance]) -> dict[int, Outcome]:
        """Return the stored outcomes of the plan's entries, by the entry's index."""
        outcomes = {}
        for index, entry in enumerate(plan.entries):
            outcome = self.read_outcome(entry, instances_by_name[entry.instance])
            if outcome is not None:
                outcomes[index] = outcome
        return outcomes

    def read_outcome(self, entry: Entry, instance: Instance) -> Outcome | None:
        """Return the entry's stored outcome, or `None` if it is missing, damaged or not confirmed by the checker."""
        path = self._path("runs", entry.key)
        if not path.exists():
            return None
        try:
            return _checked_outcome(read_document(path, "result", _FORMAT_VERSION), instance)
        except NewerVersion as error:
            raise InputError(f"{path}: {error}") from None
        except (InputError, KeyError, TypeError) as error:
            warnings.warn(f"{path} is damaged, and counts as missing: {error}", stacklevel=2)
            return None

    def _path(self, subfolder: str, name: str) -> Path:
        if not name.isalnum():  # The name may come from a plan file, and must not lead out of the folder.
            raise InputError(f'{self._plan_path}: "{name}" is not a hash')
        return self.folder / subfolder / f"{name}.json.xz"


def _run_document(entry: Entry, job: Job, outcome: Outcome) -> dict[str, Any]:
    """Return the content of a run's file."""
    solution = None
    if outcome.solution is not None:
        solution = {field.name: plain(getattr(outcome.solution, field.name)) for field in fields(outcome.solution)}
    return {
        "instance": entry.instance,
        "instance_hash": entry.instance_hash,
        "method": entry.method,
        "seed": entry.seed,
        "options": {name: _scalar_or_repr(value) for name, value in job.method.options.items()},
        "time_limit": job.time_limit,
        "threads": job.threads,
        **outcome.machine,  # "versions" and "hardware"
        "status": outcome.status,
        "seconds": outcome.seconds,
        "note": outcome.note,
        "solution": solution,
    }


def _checked_outcome(document: Mapping[str, Any], instance: Instance) -> Outcome:
    """Return the outcome in a run's file. Raise `InputError` if the checker does not find the same objective."""
    solution = document["solution"] and from_fields(Solution, document["solution"])  # `None` for a failed run
    if solution and solution.routes is not None and check(instance, solution).objective != solution.objective:
        raise InputError("the checker does not confirm its objective")
    return Outcome(
        machine={"versions": document["versions"], "hardware": document["hardware"]},
        status=document["status"],
        seconds=document["seconds"],
        note=document["note"],
        limits=(document["time_limit"], document["threads"]),
        solution=solution,
    )


def _scalar_or_repr(value: object) -> object:
    """Return the value if it is a JSON scalar, and otherwise the start of its `repr`."""
    is_finite_float = isinstance(value, float) and abs(value) < 1e308  # JSON has no NaN or infinity.
    if value is None or isinstance(value, str | int) or is_finite_float:
        return value
    return repr(value)[:_MAX_REPR_LENGTH]
