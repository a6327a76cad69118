"""Tune the two options of the greedy heuristic `amortised` by a grid search on the suite `cost-validation`.

    python benchmarks/tune_amortised.py

For each setting the script prints the mean ratio of its cost to that of the method `greedy`, over the instances that
every setting solves, and the number of instances that it solves.
"""

from itertools import product

import vnfgym

# `share`: the part of a function instance's cost that is charged by use. The rest is charged when it is added.
SHARES = (0.6, 0.8, 0.9, 0.95, 1)
# `activation`: the part of a node's activation cost that a route pays.
ACTIVATIONS = (0.03, 0.06, 0.1, 0.2, 0.3)


def main() -> None:
    methods = [f"amortised:share={share},activation={activation}" for share, activation in product(SHARES, ACTIVATIONS)]
    results = vnfgym.evaluate("cost-validation", ["greedy", *methods], progress=True)
    costs = results.pivot(index="instance", columns="method", values="objective")
    solved_by_all = costs.dropna()
    print(f"{len(solved_by_all)} of {len(costs)} instances")
    ratios = solved_by_all.div(solved_by_all["greedy"], axis=0).mean().to_frame("ratio")
    print(ratios.assign(solved=costs.count()).sort_values("ratio").round(3))


if __name__ == "__main__":
    main()
