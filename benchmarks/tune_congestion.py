"""Tune the online heuristic `congestion` on a validation suite, by coordinate descent from its defaults.

    python benchmarks/tune_congestion.py [SUITE]

The suite is `online-validation` by default. Each pass tries every listed value of each option in turn, and keeps the
best. The script prints the mean ratio of the objective to that of `per-request`, the method that gives each request its
cheapest route with no regard for later ones. Lower is better. It ends after a pass that changes nothing.
"""

import functools
import inspect
import sys
from statistics import fmean

import vnfgym
from vnfgym.methods import resolve

# The values to try. docs/methods/online.md says what each option does.
CHOICES = {
    "weight": (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0),
    "steepness": (1, 2, 3, 4, 5, 6, 8, 12),
    "patience": (0, 0.5, 0.75, 1, 1.25, 1.5),
    "threshold": (0.25, 0.5, 0.7, 1, 1.5, 2, 4, 100),
    "opening": (0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2),
}
LEAST_GAIN = 1e-3  # A value must lower the mean ratio by this much to replace another.


def main(suite: str = "online-validation") -> None:
    instances = [vnfgym.load(name) for name in vnfgym.suite(suite)]
    references = [vnfgym.solve(instance, "per-request").objective or 1 for instance in instances]

    @functools.cache
    def mean_ratio(**options: float) -> float:
        objectives = [vnfgym.solve(instance, "congestion", **options).objective or 0 for instance in instances]  # type: ignore[arg-type]
        return fmean(objective / reference for objective, reference in zip(objectives, references, strict=True))

    parameters = inspect.signature(resolve("congestion", {}).function).parameters
    best = {option: parameters[option].default for option in CHOICES}
    print(f"the defaults, {best}: {mean_ratio(**best):.3f}")
    has_opening_costs = any(instance.objective.activation or instance.objective.running for instance in instances)
    before = None
    while best != before:
        before = dict(best)
        for option in CHOICES if has_opening_costs else list(CHOICES)[:-1]:
            ratios = {value: mean_ratio(**{**best, option: value}) for value in CHOICES[option]}
            print(option, {value: round(ratio, 3) for value, ratio in ratios.items()}, flush=True)
            if min(ratios.values()) < mean_ratio(**best) - LEAST_GAIN:
                best[option] = min(ratios, key=lambda value: ratios[value])
    print(f"the best, {best}: {mean_ratio(**best):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
