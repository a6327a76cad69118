"""An evaluation into a folder that holds one already extends its table.

A row is replaced only by one for the same instance content, method name, training and seed.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from vnfgym.evaluation.names import distinct_names
from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.store import Entry, Plan, Store
from vnfgym.problem import InputError, Instance

EARLIER = " (earlier)"  # after the name of a method that has changed since these rows of it were made


class KeptRows(NamedTuple):
    """The rows of earlier evaluations that a new one does not replace. They come first in the folder's table."""

    entries: list[Entry]
    outcomes: list[Outcome]
    instances: dict[str, Instance]
    trainings: dict[str, Any]

    def before(self, plan: Plan) -> Plan:
        return replace(plan, entries=[*self.entries, *plan.entries], trainings={**self.trainings, **plan.trainings})


def kept_rows(store: Store, plan: Plan, is_unchanged: Callable[[Entry], bool]) -> KeptRows:
    """`is_unchanged` says whether the plan's method of an entry's name would make the same run as the entry's."""
    kept = KeptRows([], [], {}, {})
    earlier = store.earlier_plan()
    if earlier is None:
        return kept
    replaced = set(map(_row_of, plan.entries))
    instance_names = _instance_names(earlier, plan)
    by_hash: dict[str, Instance | None] = {}
    for old in earlier.entries:
        method = old.method if old.method in plan.trainings else old.method.removesuffix(EARLIER)
        entry = replace(old, method=method, instance=instance_names[old.instance, old.instance_hash])
        if _row_of(entry) in replaced:
            continue
        if entry.instance_hash not in by_hash:
            by_hash[entry.instance_hash] = _stored_instance(store, entry)
        instance = by_hash[entry.instance_hash]
        if instance is None or (outcome := store.outcome(entry, instance)) is None:
            continue
        if method not in plan.trainings:
            entry = replace(entry, method=old.method)
        elif not is_unchanged(entry):
            entry = replace(entry, method=method + EARLIER)
        kept.entries.append(entry)
        kept.outcomes.append(outcome)
        kept.instances[entry.instance] = instance
        known = kept.trainings.setdefault(entry.method, [])
        known += earlier.trainings[old.method][len(known) :]
    _warn_of_differences(store, earlier, plan, kept)
    return kept


def _row_of(entry: Entry) -> tuple[str, str, int, int]:
    return entry.instance_hash, entry.method, entry.run, entry.seed


def _instance_names(earlier: Plan, plan: Plan) -> Mapping[tuple[str, str], str]:
    """For each earlier name and hash: the plan's name for that content, or else one that the plan does not use."""
    new, old = (
        list(dict.fromkeys((entry.instance, entry.instance_hash) for entry in each.entries)) for each in (plan, earlier)
    )
    new_names = {content: name for name, content in reversed(new)}
    others = [(name, content) for name, content in old if content not in new_names]
    free_names = distinct_names([name for name, _ in new + others])[len(new) :]
    shared = {(name, content): new_names[content] for name, content in old if content in new_names}
    return shared | {pair: pair[0] for pair in new} | dict(zip(others, free_names, strict=True))


def _stored_instance(store: Store, entry: Entry) -> Instance | None:
    try:
        return store.instance(entry)
    except InputError as error:
        warnings.warn(f"The earlier rows of {entry.instance} are left out: {error}", stacklevel=4)
        return None


def _warn_of_differences(store: Store, earlier: Plan, plan: Plan, kept: KeptRows) -> None:
    for method in plan.trainings:
        if method + EARLIER in kept.trainings and method + EARLIER not in earlier.trainings:
            warnings.warn(
                f"{store.folder}: {method}, its limits or its libraries have changed. "
                f'Its rows that are not run again stay in the table as "{method}{EARLIER}".',
                stacklevel=4,
            )
    unlike = [
        entry.method
        for entry, outcome in zip(kept.entries, kept.outcomes, strict=True)
        if outcome.limits != (plan.time_limit, plan.threads)
    ]
    if unlike:
        warnings.warn(
            f"{store.folder}: the table keeps runs of {', '.join(dict.fromkeys(unlike))} "
            "that had another time limit or number of threads.",
            stacklevel=4,
        )
