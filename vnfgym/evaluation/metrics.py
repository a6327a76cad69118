"""A user's own columns in the results of an evaluation. A *metric* is a function of an instance and a solution.

Metrics are computed in the calling process from the finished runs, so a new or changed one repeats no run. An output
folder keeps their values by each run's key, so that `load_results` and the report have them without the user's code.
"""

import warnings
from collections.abc import Callable, Collection, Mapping
from math import isfinite
from numbers import Real

import numpy as np

from vnfgym.evaluation.outcomes import Outcome
from vnfgym.evaluation.store import MetricValues, Plan
from vnfgym.problem import InputError, Instance, Solution

Metrics = Mapping[str, Callable[[Instance, Solution], float]]
MetricColumns = dict[str, dict[int, float]]  # by name, the values by the index of the plan's entry


def checked_metrics(metrics: Metrics | None, taken: Collection[str]) -> Metrics:
    """Return the argument `metrics`, or raise an error if it is not a dict of functions whose names are not `taken`."""
    if metrics is None:
        return {}
    if not isinstance(metrics, Mapping):
        raise InputError('metrics: expected a dict from a name to a function, such as {"peak": peak_load}')
    for name, metric in metrics.items():
        if not isinstance(name, str) or not name or name in taken:
            raise InputError(f"metrics: {name!r} cannot name a column. Use text that the results do not use already.")
        if not callable(metric):
            raise InputError(f"metrics.{name}: expected a function of an instance and a solution, got {metric!r}")
    return metrics


def measure(
    metrics: Metrics, plan: Plan, instances: Mapping[str, Instance], outcomes: Mapping[int, Outcome]
) -> MetricColumns:
    """Return each metric's value on each run that has routes.

    A metric that fails gives no value and a warning, since an error here would lose all the runs.
    """
    columns: MetricColumns = {name: {} for name in metrics}
    for name, metric in metrics.items():
        failures = []
        for index, outcome in outcomes.items():
            if outcome.solution is None or outcome.solution.routes is None:
                continue
            entry = plan.entries[index]
            try:
                value = metric(instances[entry.instance], outcome.solution)
                if value is not None:
                    columns[name][index] = _as_number(value)
            except Exception as error:
                failures.append(f"{entry.method} on {entry.instance}: {type(error).__name__}: {error}")
        if failures:
            warnings.warn(f"metrics.{name} has no value in {len(failures)} row(s). First, {failures[0]}", stacklevel=3)
    return columns


def _as_number(value: object) -> float:
    if not isinstance(value, Real | np.bool_) or not isfinite(value):
        raise ValueError(f"expected a finite number or None, got {value!r}")
    return float(value)


def by_key(columns: MetricColumns, plan: Plan) -> MetricValues:
    """Return the values as a folder stores them."""
    return {
        name: {plan.entries[index].key: value for index, value in values.items()} for name, values in columns.items()
    }


def by_entry(stored: MetricValues, plan: Plan) -> MetricColumns:
    """Return a folder's values for the entries of a plan."""
    keys = [entry.key for entry in plan.entries]
    return {
        name: {index: values[key] for index, key in enumerate(keys) if key in values} for name, values in stored.items()
    }
