"""On `cost-test`: the proven gaps of `auto` in 60 s, and `search` in 1 s against `compact` in 60 s."""

from math import inf

import pandas as pd
from stored_runs import run

import vnfgym

if __name__ == "__main__":
    rows = []
    for name in vnfgym.suite("cost-test"):
        auto, search, compact = run(name, "auto", 60), run(name, "search", 1), run(name, "compact", 60)
        costs = {str(each.method): (each.objective or inf) / (auto.bound or 1) - 1 for each in (auto, search, compact)}
        rows.append({"instance": name, **costs, "compact's own": compact.gap})
    gaps = 100 * pd.DataFrame(rows).set_index("instance").astype(float)
    wins = (gaps["search"] <= gaps["compact"]) & (gaps["search"] < inf)
    print("Percent above auto's bound\n" + gaps.round(2).to_string())
    print(gaps.replace(inf, None).astype(float).describe().round(2).to_string())
    print(f"search in 1 s is at least as good as compact in 60 s on {wins.sum()} of {len(wins)}")
