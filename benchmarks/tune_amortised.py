"""The cost of `amortised` at each setting, as a ratio to `greedy`'s, on the validation instances that all solve."""

from itertools import product

import vnfgym

SHARES = (0.6, 0.8, 0.9, 0.95, 1)
ACTIVATIONS = (0.03, 0.06, 0.1, 0.2, 0.3)

if __name__ == "__main__":
    methods = [f"amortised:share={share},activation={part}" for share, part in product(SHARES, ACTIVATIONS)]
    results = vnfgym.evaluate("cost-validation", ["greedy", *methods], progress=True)
    costs = results.pivot(index="instance", columns="method", values="objective")
    solved_by_all = costs.dropna()
    print(f"{len(solved_by_all)} of {len(costs)} instances")
    ratios = solved_by_all.div(solved_by_all["greedy"], axis=0).mean().to_frame("ratio")
    print(ratios.assign(solved=costs.count()).sort_values("ratio").round(3))
