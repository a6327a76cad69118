"""Compare the pretrained policies with heuristics, with the hand-made rules, and with their own untrained networks.

    python benchmarks/policies.py FOLDER [PART ...]

The results are kept in FOLDER. The parts are the functions in `PARTS`, and all run by default. Each prints means and
paired differences with 95 % intervals. `anytime` and `online` also draw the figures of docs/results.md into FOLDER.

The controls come from training runs in runs/, made as in docs/methods/policies.md. A missing one is left out.

    runs/FAMILY-imitation, runs/online-first       its first checkpoint is the untrained network
    runs/FAMILY-raw-messages, runs/FAMILY-raw-mlp  a graph network and an MLP that were trained on `features="raw"`
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import vnfgym
from vnfgym.catalogue import online_stream
from vnfgym.catalogue.online_suites import calibrated_loads
from vnfgym.evaluation import format_table, intervals, paired
from vnfgym.plots.comparisons import line_style
from vnfgym.plots.figures import own_axes, save_figure
from vnfgym.workers import cores

RUNS = Path("runs")
TRACES = 10  # for each network and load
REQUESTS = 1000
FIGURE_SIZE = (6.4, 4.0)


def existing(paths: dict[str, Path]) -> dict[str, Path]:
    return {label: path for label, path in paths.items() if path.exists()}


def untrained(run: str) -> dict[str, Path]:
    return existing({"untrained": RUNS / run / "checkpoints" / "step-0.json"})


def evaluate(name: str, instances: Any, methods: dict[str, Any], seconds: float = 120, **options: Any) -> pd.DataFrame:
    """Run each method on one thread. The results folder `name` keeps them, so that no run is made twice."""
    output = Path(sys.argv[1]) / name
    return vnfgym.evaluate(instances, methods, time_limit=seconds, output=output, workers=cores(), threads=1, **options)


def show(title: str, results: pd.DataFrame, reference: str, column: str = "gap_to_best") -> None:
    """Print each method's share of solved runs, its mean of `column` and its excess over the reference's, in %."""
    means = intervals(results, column)[["solved", "mean", "low", "high"]]
    differences = paired(results, reference, column)[["difference", "difference_low", "difference_high"]]
    table = (100 * means.join(differences)).assign(seconds=results.groupby("method")["seconds"].mean())
    print(f"{title}: {column}, and the difference from {reference}\n{format_table(table)}", flush=True)


def one_pass(suite: str) -> None:
    """Compare one pass of each method on an offline suite."""
    family = suite.partition("-")[0]
    heuristic = "congestion" if family == "bandwidth" else "amortised"
    methods = {heuristic: heuristic, **untrained(f"{family}-imitation"), "site-rule": "site-rule"}
    show(suite, evaluate(suite, suite, {**methods, "policy": "policy:samples=0"}), reference="policy")


def cost() -> None:
    one_pass("cost-test")
    one_pass("cost-small")
    methods = {"site-rule": "site-rule", "policy": "policy:samples=0"}  # Five times the instances narrow the interval.
    show("cost-all", evaluate("cost-all", "cost-all", methods), reference="policy")


def consolidation() -> None:
    one_pass("consolidation-test")


def bandwidth() -> None:
    one_pass("bandwidth-test")


def online() -> None:
    """Compare the blocked rate on new traces of each test network, at each of its three loads."""
    loads = {}  # the name of each trace's load
    traces = []
    for network, erlangs_by_name in calibrated_loads().items():
        for load, erlangs in erlangs_by_name.items():
            stream = online_stream(network, load=erlangs)
            for seed in range(TRACES):
                traces.append(replace(stream.trace(REQUESTS, seed=seed), name=f"{network}-{load}-{seed}"))
                loads[traces[-1].name] = load
    methods = {"congestion": "congestion", **untrained("online-first"), "price-rule": "price-rule", "policy": "policy"}
    results = evaluate("online", traces, methods, records=False)
    by_load = 100 * results.pivot_table("blocked_rate", results["instance"].map(loads), "method", sort=False)
    by_load = by_load.loc[["light", "medium", "heavy"]]
    print(format_table(by_load))

    # The traces of one network share its hosts, so they are averaged, and the intervals resample the networks.
    by_network = results.assign(instance=results["instance"].str.rsplit("-", n=2).str[0])
    show("online", by_network, reference="policy", column="blocked_rate")
    changes = 100 * paired(by_network, "congestion", "blocked_rate")[["change", "low", "high"]]
    print(f"the change from congestion, as a mean over the networks\n{format_table(changes)}")

    axes = own_axes(FIGURE_SIZE)
    for index, method in enumerate(("congestion", "price-rule", "policy")):
        axes.plot(by_load[method], marker="o", label=method, **line_style(index))
    axes.set(xlabel="offered load", ylabel="rate blocked, %", ylim=(0, None), title="Blocking against load")
    axes.grid(alpha=0.3)
    axes.legend()
    save_figure(axes, Path(sys.argv[1]) / "blocking.png")


def anytime() -> None:
    """Compare the gap against the time on `cost-test`. Each point is a set of runs with its own limit or samples."""
    runs = {
        "amortised": [("amortised", 120.0)],
        "policy": [(f"policy:decoding=sample,samples={samples}", 120.0) for samples in (0, 3, 15)],
        "search": [("search", seconds) for seconds in (0.25, 1, 3)],
        "policy-search": [("policy-search", seconds) for seconds in (0.25, 1, 3)],
    }
    axes = own_axes(FIGURE_SIZE)
    for index, (label, settings) in enumerate(runs.items()):
        points = []
        for number, (method, seconds) in enumerate(settings):
            results = evaluate(f"anytime-{label}-{number}", "cost-test", {method: method}, seconds)
            [row] = (100 * intervals(results)).to_dict("records")
            points.append((results["seconds"].mean(), row["mean"]))
            print(
                f"{method}, {points[-1][0]:.2f} s: {row['solved']:.0f} % solved, "
                f"{row['mean']:.2f} % ({row['low']:.2f} to {row['high']:.2f})"
            )
        axes.plot(*zip(*points, strict=True), marker="o", label=label, **line_style(index))
    axes.set(xscale="log", yscale="log", title="Gap against time on cost-test")
    axes.set(xlabel="mean seconds on one core", ylabel="mean gap to the best known, %")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    save_figure(axes, Path(sys.argv[1]) / "anytime.png")


def large() -> None:
    """Compare 10 s of `policy-search` with 10 and 30 s of `search`, on networks of 125 to 594 nodes."""
    instances = vnfgym.suite("cost-larger") + vnfgym.suite("cost-backbones")
    short = evaluate("large-10", instances, {"policy-search, 10 s": "policy-search", "search, 10 s": "search"}, 10)
    long = evaluate("large-30", instances, {"search, 30 s": "search"}, 30)
    results = pd.concat([short, long], ignore_index=True)
    best = results.groupby("instance")["best"].transform("min")
    results = results.assign(gap_to_best=results["objective"] / best - 1)
    print(format_table(100 * results.pivot_table("gap_to_best", "instance", "method", sort=False)))
    show("cost-larger and cost-backbones", results, reference="policy-search, 10 s")


def generalisation() -> None:
    """Compare one pass on suites that differ from the training instances in one way each."""
    methods = {"amortised": "amortised", "site-rule": "site-rule", "policy": "policy:samples=0"}
    for change in ("larger", "heavier", "longer", "tighter", "failed", "mixed-test"):
        show(f"cost-{change}", evaluate(change, f"cost-{change}", methods), reference="policy")


def raw_features() -> None:
    """Compare a graph network with an MLP, where neither sees an estimate of ours."""
    for family in ("consolidation", "bandwidth"):
        methods = existing({"MLP": RUNS / f"{family}-raw-mlp", "graph network": RUNS / f"{family}-raw-messages"})
        if len(methods) == 2:
            show(f"{family}, raw", evaluate(f"raw-{family}", f"{family}-test", methods), reference="graph network")


PARTS = (cost, consolidation, bandwidth, online, anytime, large, generalisation, raw_features)

if __name__ == "__main__":
    for part in PARTS:
        if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            part()
