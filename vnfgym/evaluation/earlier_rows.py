"""Decides which rows of earlier evaluations stay in a folder's table when a new evaluation writes to that folder.

An evaluation's `Plan` has an `Entry` for each row. An earlier row is replaced only by a new row for the same instance
content, method name, training and seed. All others are kept, but may be renamed so that they are not confused with the
new ones: a method that has changed becomes `NAME (earlier)`, and another instance of the same name becomes `NAME #2`.

A learned method may have been trained several times, and an entry's `run` is the index of its training.
`Plan.trainings` has every method's name as a key, learned or not, with a list that has a dict of facts, such as the
training time, for each `run`. An `Outcome` says how a row's run ended, and the `Store` reads the folder's files.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from vnfgym.evaluation.names import distinct_names
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.problem import InputError, Instance

_EARLIER_SUFFIX = " (earlier)"

_NameAndHash = tuple[str, str]  # an instance's name in the table, and the hash of its content


class KeptRows(NamedTuple):
    """The rows of earlier evaluations that the new one does not replace."""

    entries: list[Entry]
    outcomes: list[Outcome]  # one for each entry
    instances: dict[str, Instance]  # by name
    trainings: dict[str, Any]  # as in `Plan.trainings`

    def followed_by(self, plan: Plan) -> Plan:
        """Return the plan of the folder's whole table: these rows first, and then those of `plan`."""
        return replace(plan, entries=[*self.entries, *plan.entries], trainings={**self.trainings, **plan.trainings})


def find_kept_rows(store: Store, plan: Plan, is_current: Callable[[Entry], bool]) -> KeptRows:
    """Return the folder's finished rows that the new `plan` does not replace.

    `is_current(entry)` says whether an earlier entry was run with the same code, options and limits as the method that
    has its name in the new plan.
    """
    kept = KeptRows([], [], {}, {})
    earlier_plan = store.read_plan_if_usable()  # `None` if it is missing or damaged
    if earlier_plan is None:
        return kept
    new_methods = plan.trainings.keys()
    new_rows = {_row_identity(entry) for entry in plan.entries}
    instance_names = _new_instance_names(earlier_plan, plan)
    instances_by_hash: dict[str, Instance | None] = {}  # `None` for one whose file cannot be read

    for old in earlier_plan.entries:
        # A row of `NAME (earlier)` is compared as one of `NAME`, so that a new row can replace it, and so that it gets
        # its name back if the method is changed back. The exception is a new method called `NAME (earlier)` itself.
        method = old.method if old.method in new_methods else old.method.removesuffix(_EARLIER_SUFFIX)
        entry = replace(old, method=method, instance=instance_names[old.instance, old.instance_hash])
        if _row_identity(entry) in new_rows:
            continue

        if entry.instance_hash not in instances_by_hash:
            instances_by_hash[entry.instance_hash] = _read_instance_or_warn(store, entry)
        instance = instances_by_hash[entry.instance_hash]
        if instance is None:
            continue
        outcome = store.read_outcome(entry, instance)
        if outcome is None:  # The run never ended, or its file is damaged.
            continue

        if method not in new_methods:
            entry = replace(entry, method=old.method)  # No new method has this name, so any suffix stays.
        elif not is_current(entry):
            entry = replace(entry, method=method + _EARLIER_SUFFIX)
        kept.entries.append(entry)
        kept.outcomes.append(outcome)
        kept.instances[entry.instance] = instance
        # Rows of the old `NAME` and of the old `NAME (earlier)` may now have the same name, and so one list of
        # trainings. Each entry's `run` indexes that list, so it is extended to the length of the longer old list.
        trainings = kept.trainings.setdefault(entry.method, [])
        trainings.extend(earlier_plan.trainings[old.method][len(trainings) :])

    _warn_of_differences(store, earlier_plan, plan, kept)
    return kept


def _row_identity(entry: Entry) -> tuple[str, str, int, int]:
    """Return what a new row must share with an earlier row to replace it."""
    return entry.instance_hash, entry.method, entry.run, entry.seed


def _new_instance_names(earlier_plan: Plan, plan: Plan) -> dict[_NameAndHash, str]:
    """Return the name that each earlier instance gets in the new table.

    If the new plan has an instance of the same content, it is that instance's name. Otherwise the instance keeps its
    own name, with a number after it if the new plan uses that name.
    """
    new_instances = _instances_of(plan)
    first_name_by_hash: dict[str, str] = {}
    for name, instance_hash in new_instances:
        first_name_by_hash.setdefault(instance_hash, name)

    names = {(name, instance_hash): name for name, instance_hash in new_instances}
    only_earlier = []
    for name, instance_hash in _instances_of(earlier_plan):
        if instance_hash in first_name_by_hash:
            names.setdefault((name, instance_hash), first_name_by_hash[instance_hash])
        else:
            only_earlier.append((name, instance_hash))

    # `distinct_names` numbers the later of two equal names, so the new instances go first and keep theirs.
    all_names = distinct_names([name for name, _ in new_instances + only_earlier])
    names.update(zip(only_earlier, all_names[len(new_instances) :], strict=True))
    return names


def _instances_of(plan: Plan) -> list[_NameAndHash]:
    """Return the plan's instances in order, each once."""
    return list(dict.fromkeys((entry.instance, entry.instance_hash) for entry in plan.entries))


def _read_instance_or_warn(store: Store, entry: Entry) -> Instance | None:
    try:
        return store.read_instance(entry)
    except InputError as error:
        warnings.warn(f"The earlier rows of {entry.instance} are left out: {error}", stacklevel=4)
        return None


def _warn_of_differences(store: Store, earlier_plan: Plan, plan: Plan, kept: KeptRows) -> None:
    """Warn of methods that have just been renamed, and of kept runs that had other limits than the new ones."""
    for method in plan.trainings:
        renamed = method + _EARLIER_SUFFIX
        if renamed in kept.trainings and renamed not in earlier_plan.trainings:
            warnings.warn(
                f"{store.folder}: {method}, its limits or its libraries have changed. "
                f'Its rows that are not run again stay in the table as "{renamed}".',
                stacklevel=4,
            )
    with_other_limits = [
        entry.method
        for entry, outcome in zip(kept.entries, kept.outcomes, strict=True)
        if outcome.limits != (plan.time_limit, plan.threads)
    ]
    if with_other_limits:
        warnings.warn(
            f"{store.folder}: the table keeps runs of {', '.join(dict.fromkeys(with_other_limits))} "
            "that had another time limit or number of threads.",
            stacklevel=4,
        )
