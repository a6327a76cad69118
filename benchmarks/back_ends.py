"""Compare the solver back ends (CP-SAT, SCIP and HiGHS) under each published method, to choose the method's default.

    python benchmarks/back_ends.py [GROUP ...]

A group has methods of one paper and instances of that paper's kind. By default all groups run, with 2 threads. For
each, the script prints a table whose cells are a proven optimum and its time, or else a bound and an objective, and
then the total seconds of each method.

These instances differ from those on which `vnfgym study` compares the methods, so the defaults are not tuned on those.
"""

import sys
from typing import NamedTuple

import vnfgym
from vnfgym.catalogue import bandwidth, online, random_graph
from vnfgym.evaluation.studies import start_solvers, study_table, with_long_links


class Group(NamedTuple):
    """Methods, each of which runs on each instance with each back end."""

    methods: tuple[str, ...]
    instances: list[vnfgym.Instance]
    seconds: float  # the time limit of one run
    back_ends: tuple[str, ...] = ("cp-sat", "scip", "highs")


def consolidation_instances(*names: str) -> list[vnfgym.Instance]:
    return [vnfgym.load(f"consolidation/{name}") for name in names]


# SCIP is far behind on the small instances, so the groups with larger ones leave it out.
WITHOUT_SCIP = ("cp-sat", "highs")

GROUPS = {
    "formulations": Group(
        ("split-path", "placement-routing"),
        consolidation_instances(
            "nobel-us-hh", "nobel-germany-mh", "nobel-us-lh", "di-yuan-ml-paper", "abilene-ll-paper"
        ),
        seconds=10,
    ),
    "larger-formulations": Group(
        ("split-path", "placement-routing"),
        consolidation_instances("newyork-hh", "newyork-mh", "nobel-eu-lh"),
        seconds=15,
        back_ends=WITHOUT_SCIP,
    ),
    "matheuristics": Group(
        ("afr-la", "dfr-la"),
        consolidation_instances("sun-hl-paper", "nobel-us-hl-paper", "atlanta-ll-paper"),
        seconds=25,
        back_ends=WITHOUT_SCIP,
    ),
    "paths": Group(
        ("path", "precedence-flow"),
        [with_long_links(name, seed=4) for name in ("pdh", "abilene", "polska")],
        seconds=10,
    ),
    "columns": Group(
        ("column-generation:dive=false,close=false", "column-generation:close=false"),
        [bandwidth(name, hosts=hosts) for name, hosts in (("polska", 6), ("nobel-us", 7), ("geant", 11))],
        seconds=10,
    ),
    "larger-columns": Group(
        ("column-generation:dive=false,close=false",),
        [bandwidth(name, hosts=hosts) for name, hosts in (("cost266", 18), ("pioro40", 20), ("germany50", 22))],
        seconds=30,
        back_ends=WITHOUT_SCIP,
    ),
    "tours": Group(
        ("path-tour",),
        [online(random_graph(200, 0.032, seed), seed, load=None, requests=5) for seed in (3, 4)],
        seconds=20,
    ),
}


def with_back_end(method: str, back_end: str) -> str:
    """Add the option to a method's name, which has the form "name" or "name:option=value,option=value"."""
    separator = "," if ":" in method else ":"
    return f"{method}{separator}back_end={back_end}"


def compare(group: Group) -> None:
    methods = {
        f"{method}, {back_end}": with_back_end(method, back_end)
        for method in group.methods
        for back_end in group.back_ends
    }
    results = vnfgym.evaluate(group.instances, methods, time_limit=group.seconds, threads=2, records=False)
    print("\n".join(study_table(results)), end="\n\n", flush=True)
    total_seconds = results.groupby("method", sort=False)["seconds"].sum()
    print(total_seconds.round(1).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    start_solvers()  # so that the first run is not charged for starting the solvers' process
    for name in sys.argv[1:] or GROUPS:
        compare(GROUPS[name])
