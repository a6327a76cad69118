"""Compare the pretrained policies with heuristics, and with controls: an untrained network, and an MLP.

    python benchmarks/policies.py FOLDER [PART ...]

The results are kept in FOLDER. The parts are `cost`, `others`, `generalisation`, `search` and `sampling`, and all run
by default. Each prints tables of means with confidence intervals.

The controls come from training runs in runs/, for which docs/policies.md has the commands. A missing one is left out.

    runs/NAME                  its first checkpoint is the untrained network, where NAME is as in `controls`
    runs/NAME-mlp              an MLP that was trained in place of the graph network
    runs/cost-imitation        the policy for `cost` after imitation alone
    runs/cost-seed-1, -seed-2  the policy for `cost`, trained with other seeds
"""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

import vnfgym
from vnfgym.evaluation import format_table, intervals
from vnfgym.workers import cores

RUNS = Path("runs")


def controls(name: str, options: str = "") -> dict[str, Any]:
    """Return the controls that exist, as methods with these options. `name` is a family, or "search-" and a family."""
    first_run = RUNS / ("cost-imitation" if name == "cost" else name)  # the policy for `cost` begins with imitation
    paths = {"untrained network": first_run / "checkpoints" / "step-0.json", "MLP": RUNS / f"{name}-mlp"}
    return {label: f"{path}{options}" for label, path in paths.items() if path.exists()}


def one_pass_methods(family: str) -> dict[str, Any]:
    """Return the methods that route each demand once and never try again: heuristics, controls and the policy."""
    heuristics = {"random choice": "random:env=Route-v0", "greedy": "greedy", "amortised": "amortised"}
    return {**heuristics, **controls(family, ":samples=0"), "policy": "policy:samples=0"}


def evaluate(subfolder: str, suite: str, methods: dict[str, Any], seconds: float = 60) -> pd.DataFrame:
    return vnfgym.evaluate(suite, methods, time_limit=seconds, output=Path(sys.argv[1]) / subfolder, workers=cores())


def show(title: str, results: pd.DataFrame, column: str = "gap_to_best") -> None:
    """Print each method's share of solved instances and its mean of `column`, in per cent, and its time."""
    table = 100 * intervals(results, column)[["solved", "mean", "low", "high"]]
    table = table.assign(seconds=vnfgym.summarise(results)["seconds"])
    print(f"{title}: {column}, %\n{format_table(table)}", flush=True)


def cost() -> None:
    """Compare one pass of each method on the family `cost`, the policies of other trainings included."""
    paths = [*RUNS.glob("cost-imitation"), *sorted(RUNS.glob("cost-seed-*"))]
    other_trainings = {path.name: f"{path}:samples=0" for path in paths}
    show("cost-test", evaluate("cost", "cost-test", {**one_pass_methods("cost"), **other_trainings}))


def others() -> None:
    """Compare the methods on the other three families."""
    methods = {**one_pass_methods("consolidation"), "with retries": "policy"}
    show("consolidation-test", evaluate("consolidation", "consolidation-test", methods))

    methods = {**one_pass_methods("bandwidth"), "congestion": "congestion", "with retries": "policy"}
    show("bandwidth-test", evaluate("bandwidth", "bandwidth-test", methods), "gap")

    heuristics = {"random choice": "random:env=Route-v0", "per-request": "per-request", "congestion": "congestion"}
    methods = {**heuristics, **controls("online"), "policy": "policy"}
    show("online-test", evaluate("online", "online-test", methods), "blocked_rate")


def generalisation() -> None:
    """Compare the methods on suites that differ from the training instances in one way each."""
    methods = {"amortised": "amortised", "policy": "policy:samples=0", **controls("cost", ":samples=0")}
    for change in ("larger", "heavier", "longer", "tighter", "failed"):
        show(f"cost-{change}", evaluate(change, f"cost-{change}", methods))


def search(moves: int = 200, seconds: float = 2) -> None:
    """Compare local search with and without a policy that guides it: with half as many moves, then in equal time."""
    half = moves // 2  # one move is one iteration
    for family in ("cost", "consolidation"):
        suite = f"{family}-test"
        methods = {
            "search": f"search:iterations={moves}",
            "search, half": f"search:iterations={half}",
            "policy-search, half": f"policy-search:iterations={half}",
            "search from policy, half": f"search:iterations={half},start=policy",
        }
        for label, control in controls(f"search-{family}", f":iterations={half},start=policy").items():
            methods[f"{label}, half"] = control
        show(f"{suite}, {moves} moves", evaluate(f"moves-{family}", suite, methods))

        methods = {"search": "search", "policy-search": "policy-search"}
        show(f"{suite} in {seconds} s", evaluate(f"timed-{family}", suite, methods, seconds))


def sampling() -> None:
    """Compare two ways for the policy to use 10 s: sampling episodes afresh, and sampling near the best so far."""
    methods = {
        f"{label}, refine": control for label, control in controls("cost", ":decoding=refine").items() if label != "MLP"
    }
    methods["policy"] = "policy:decoding=sample"
    methods["policy, refine"] = "policy:decoding=refine"
    show("cost-test in 10 s", evaluate("sampling", "cost-test", methods, seconds=10))


if __name__ == "__main__":
    chosen = sys.argv[2:]
    for part in (cost, others, generalisation, search, sampling):
        if not chosen or part.__name__ in chosen:
            part()
