"""`congestion` on `online-validation`: its objective as a ratio to the per-request optimum's, one option at a time."""

import inspect
from statistics import fmean

import vnfgym
from vnfgym.methods import resolve

CHOICES = {
    "weight": (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0),
    "steepness": (1, 2, 3, 4, 5, 6, 8, 12),
    "patience": (0, 0.5, 0.75, 1, 1.25, 1.5),
    "threshold": (0.25, 0.5, 1, 2, 4, 100),
}

if __name__ == "__main__":
    instances = [vnfgym.load(name) for name in vnfgym.suite("online-validation")]
    references = [vnfgym.solve(instance, "per-request").objective or 1 for instance in instances]

    def ratio(options: dict[str, float]) -> float:
        objectives = (vnfgym.solve(each, "congestion", **options).objective or 0 for each in instances)  # type: ignore[arg-type]
        return fmean(objective / reference for objective, reference in zip(objectives, references, strict=True))

    parameters = inspect.signature(resolve("congestion", {}).function).parameters
    best = {name: parameters[name].default for name in CHOICES}
    print(f"the defaults, {best}: {ratio(best):.3f}")
    for name, values in CHOICES.items():
        print(name, {value: round(ratio({**best, name: value}), 3) for value in values})
