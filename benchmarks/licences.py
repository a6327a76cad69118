"""Compare the default method `auto` with the published heuristic `locate-route` under limits on licences.

    python benchmarks/licences.py

A function with n licences may run on at most n nodes. The network is germany50, and its capacities stay those of the
instance with 11 licences. The script prints a Markdown table of the bandwidth that each method uses, and of the lower
bound that `auto` proves.
"""

from dataclasses import replace

import vnfgym

LICENCES = (11, 13, 16, 20, 25, 32, 40)
SECONDS = 60  # the time limit of one run


def main() -> None:
    base = vnfgym.load("bandwidth/germany50-r11")
    print("| Licences | `locate-route` | `auto` | Ratio | Bound | Proven gap |\n|---|---|---|---|---|---|")
    for licences in LICENCES:
        instance = replace(base, functions=[replace(function, max_sites=licences) for function in base.functions])
        published = vnfgym.solve(instance, "locate-route", time_limit=SECONDS)
        auto = vnfgym.solve(instance, "auto", time_limit=SECONDS)
        ratio = (auto.objective or 0) / (published.objective or 1)
        print(
            f"| {licences} | {published.objective:,.1f} | {auto.objective:,.1f} | {ratio:.4f} "
            f"| {auto.bound:,.1f} | {auto.gap:.2%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
