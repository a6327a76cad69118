"""The pretrained policies beside their controls. Arguments: a folder for the results, then any parts to run.

Controls that need training are looked for in runs/: `cost-seed-1`, `cost-seed-2`, `cost-imitation` and `NAME-mlp`, and
the untrained networks in `NAME`. docs/policies.md has the commands. One that is missing is left out.
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import vnfgym
from vnfgym.evaluation import format_table, intervals
from vnfgym.workers import cores

RUNS = Path("runs")


def controls(family: str, options: str = "") -> dict[str, Any]:
    first = RUNS / ("cost-imitation" if family == "cost" else family)
    found = {"untrained network": first / "checkpoints" / "step-0.json", "MLP": RUNS / f"{family}-mlp"}
    return {name: f"{path}{options}" for name, path in found.items() if path.exists()}


def run(name: str, suite: str | list[str], methods: dict[str, Any], seconds: float = 60) -> pd.DataFrame:
    return vnfgym.evaluate(suite, methods, time_limit=seconds, output=Path(sys.argv[1]) / name, workers=cores())


def show(title: str, results: pd.DataFrame, column: str = "gap_to_best") -> None:
    table = 100 * intervals(results, column)[["solved", "mean", "low", "high"]]
    print(
        f"{title}: {column}, %\n{format_table(table.assign(seconds=vnfgym.summarise(results)['seconds']))}", flush=True
    )


def one_pass(family: str) -> dict[str, Any]:
    baselines = {"random choice": "random:env=Route-v0", "greedy": "greedy", "amortised": "amortised"}
    return {**baselines, **controls(family, ":samples=0"), "policy": "policy:samples=0"}


def cost() -> None:
    paths = [*RUNS.glob("cost-imitation"), *sorted(RUNS.glob("cost-seed-*"))]
    others = {path.name: f"{path}:samples=0" for path in paths}
    show("cost-test", run("cost", "cost-test", {**one_pass("cost"), **others}))


def sampling() -> None:
    methods = {"policy": "policy:decoding=sample", "policy, refine": "policy:decoding=refine"}
    untrained = {
        f"{name}, refine": path for name, path in controls("cost", ":decoding=refine").items() if name != "MLP"
    }
    show("cost-test in 10 s", run("sampling", "cost-test", {**untrained, **methods}, 10))


def others() -> None:
    show(
        "consolidation-test",
        run("consolidation", "consolidation-test", {**one_pass("consolidation"), "with retries": "policy"}),
    )
    flow = {"congestion": "congestion", "with retries": "policy"}
    show("bandwidth-test", run("bandwidth", "bandwidth-test", {**one_pass("bandwidth"), **flow}), "gap")
    online = {"random choice": "random:env=Route-v0", "per-request": "per-request", "congestion": "congestion"}
    show(
        "online-test",
        run("online", "online-test", {**online, **controls("online"), "policy": "policy"}),
        "blocked_rate",
    )


def generalisation() -> None:
    methods = {"amortised": "amortised", "policy": "policy:samples=0", **controls("cost", ":samples=0")}
    for change in ("larger", "heavier", "longer", "tighter", "failed"):
        show(f"cost-{change}", run(change, f"cost-{change}", methods))


def search(moves: int = 200, seconds: float = 2) -> None:
    """One move is one iteration of `search`."""
    for family in ("cost", "consolidation"):
        methods = {"search": f"search:iterations={moves}", "search, half": f"search:iterations={moves // 2}"}
        methods["policy-search, half"] = f"policy-search:iterations={moves // 2}"
        methods["search from policy, half"] = f"search:iterations={moves // 2},start=policy"
        guides = controls(f"search-{family}", f":iterations={moves // 2},start=policy")
        methods |= {f"{name}, half": guide for name, guide in guides.items()}
        show(f"{family}-test, {moves} moves", run(f"moves-{family}", f"{family}-test", methods))
        timed = {name: name for name in ("search", "policy-search")}
        show(f"{family}-test in {seconds} s", run(f"timed-{family}", f"{family}-test", timed, seconds))


if __name__ == "__main__":
    for part in (cost, others, generalisation, search, sampling):
        if part.__name__ in sys.argv[2:] or not sys.argv[2:]:
            part()
