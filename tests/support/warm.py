"""Compiles one half of the kernels. Left to the tests, each of their two processes would compile them all."""

import sys

import vnfgym

# The second half starts after the linters, and the two then end at about the same time.
HALVES = {
    "methods": [("cost/pdh-small", "auto"), ("bandwidth/polska-r2-small", "site-rule")],
    "environments": [
        *(("cost/pdh-small", f"random:env={name}-v0") for name in ("Hop", "Place", "Route", "Price")),
        ("bandwidth/polska-r2-small", "column-generation:gap=1"),
        ("online/polska-small", "hindsight:sweeps=1"),
    ],
}

if __name__ == "__main__":
    for instance, method in HALVES[sys.argv[1]]:
        vnfgym.solve(instance, method, time_limit=2)
