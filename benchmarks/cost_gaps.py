"""Compare the default method `auto`, the local search `search` and the exact model `compact` on the suite `cost-test`.

    python benchmarks/cost_gaps.py FOLDER

`auto` and `compact` get 60 s for each instance, and `search` gets 1 s. The script prints how far each objective is
above the lower bound that `auto` proved. Solutions are kept in FOLDER, so that a stopped benchmark can go on.
"""

from math import inf

import pandas as pd
from stored_runs import load_or_solve

import vnfgym

SECONDS = {"auto": 60, "search": 1, "compact": 60}


def gaps_on(name: str) -> dict[str, float | None]:
    """Return each method's gap to the bound of `auto` (`inf` with no solution), and that of `compact` to its own."""
    solutions = {method: load_or_solve(name, method, seconds) for method, seconds in SECONDS.items()}
    bound = solutions["auto"].bound or 1
    gaps = {method: (solution.objective or inf) / bound - 1 for method, solution in solutions.items()}
    return {**gaps, "compact's own": solutions["compact"].gap}


def main() -> None:
    rows = [{"instance": name, **gaps_on(name)} for name in vnfgym.suite("cost-test")]
    gaps = 100 * pd.DataFrame(rows).set_index("instance").astype(float)
    print("Percent above auto's bound\n" + gaps.round(2).to_string())
    finite_gaps = gaps.replace(inf, None).astype(float)
    print(finite_gaps.describe().round(2).to_string())
    wins = (gaps["search"] <= gaps["compact"]) & (gaps["search"] < inf)
    print(f"search in 1 s is at least as good as compact in 60 s on {wins.sum()} of {len(wins)}")


if __name__ == "__main__":
    main()
