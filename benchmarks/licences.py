"""`auto` against `locate-route` on germany50, with 60 s each. Capacities stay those of 11 licences."""

from dataclasses import replace

import vnfgym

if __name__ == "__main__":
    tightest = vnfgym.load("bandwidth/germany50-r11")
    print("| Licences | `locate-route` | `auto` | Ratio | Bound | Proven gap |\n|---|---|---|---|---|---|")
    for count in (11, 13, 16, 20, 25, 32, 40):
        instance = replace(tightest, functions=[replace(f, max_sites=count) for f in tightest.functions])
        located, found = (vnfgym.solve(instance, name, time_limit=60) for name in ("locate-route", "auto"))
        ratio = (found.objective or 0) / (located.objective or 1)
        cells = (
            f"{located.objective:,.1f} | {found.objective:,.1f} | {ratio:.4f} | {found.bound:,.1f} | {found.gap:.2%}"
        )
        print(f"| {count} | {cells} |", flush=True)
