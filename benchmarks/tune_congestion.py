"""Tune the online heuristic `congestion` on the suite `online-validation`, by varying one option at a time.

    python benchmarks/tune_congestion.py

For each value the script prints the mean ratio of the objective to that of `per-request`, the method that gives each
request its cheapest route with no regard for later ones. Lower is better. The other options keep their defaults.
"""

import inspect
from statistics import fmean
from typing import Any

import vnfgym
from vnfgym.methods import resolve

# The values to try. docs/online.md says what each option does.
CHOICES = {
    "weight": (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0),
    "steepness": (1, 2, 3, 4, 5, 6, 8, 12),
    "patience": (0, 0.5, 0.75, 1, 1.25, 1.5),
    "threshold": (0.25, 0.5, 1, 2, 4, 100),
}


def main() -> None:
    instances = [vnfgym.load(name) for name in vnfgym.suite("online-validation")]
    references = [vnfgym.solve(instance, "per-request").objective or 1 for instance in instances]

    def mean_ratio(options: dict[str, Any]) -> float:
        objectives = [vnfgym.solve(instance, "congestion", **options).objective or 0 for instance in instances]
        return fmean(objective / reference for objective, reference in zip(objectives, references, strict=True))

    parameters = inspect.signature(resolve("congestion", {}).function).parameters
    defaults = {option: parameters[option].default for option in CHOICES}
    print(f"the defaults, {defaults}: {mean_ratio(defaults):.3f}")
    for option, values in CHOICES.items():
        print(option, {value: round(mean_ratio({**defaults, option: value}), 3) for value in values})


if __name__ == "__main__":
    main()
