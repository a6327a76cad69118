"""Measure how near `search` comes to the records on one thread in a short time, and compare it with one-pass methods.

    python benchmarks/search_gaps.py FOLDER

`cost-test` has the usual objective, and `cost-mixed-test` has other terms beside it. Solutions are kept in FOLDER, so
that a stopped benchmark can go on.
"""

from math import inf

import pandas as pd
from stored_runs import load_or_solve

import vnfgym
from vnfgym.catalogue import record

SEARCH_SECONDS = (0.25, 1)
ONE_PASS_METHODS = ("first-fit", "greedy", "amortised", "congestion", "per-request")
ONE_PASS_SECONDS = 10  # none needs as long


def gaps_on(name: str) -> dict[str, float]:
    """Return the gaps to the record of the best one-pass method and of each search, with `inf` for no solution."""

    def objective(method: str, seconds: float) -> float:
        return load_or_solve(name, method, seconds, threads=1).objective or inf

    best = record(name)
    assert best is not None and best.objective
    objectives = {"best one-pass method": min(objective(method, ONE_PASS_SECONDS) for method in ONE_PASS_METHODS)}
    objectives |= {f"search, {seconds} s": objective("search", seconds) for seconds in SEARCH_SECONDS}
    return {label: value / best.objective - 1 for label, value in objectives.items()}


def main() -> None:
    vnfgym.solve("cost/pdh-small", "search", iterations=5)  # load the kernels before anything is timed
    for suite in ("cost-test", "cost-mixed-test"):
        gaps = 100 * pd.DataFrame({name: gaps_on(name) for name in vnfgym.suite(suite)}).T
        solved = gaps.where(gaps < inf)
        print(f"{suite}, percent above the records\n{gaps.round(2).to_string()}")
        print(solved.agg(["count", "mean", "max"]).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
