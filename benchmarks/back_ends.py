"""Each paper's method on each back end, on the paper's own kind of instance, with 2 threads.

A cell is the optimum and its time, or the run's bound and objective. The arguments name groups; by default all.
No instance is one on which a study compares the methods.
"""

import sys
from typing import NamedTuple

import vnfgym
from vnfgym.catalogue import bandwidth, online, random_graph
from vnfgym.evaluation.studies import start_solvers, study_table, with_long_links


class Group(NamedTuple):
    methods: tuple[str, ...]
    instances: list[vnfgym.Instance]
    seconds: float
    back_ends: tuple[str, ...] = ("cp-sat", "scip", "highs")


def consolidations(*names: str) -> list[vnfgym.Instance]:
    return [vnfgym.load(f"consolidation/{name}") for name in names]


GROUPS = {
    "formulations": Group(
        ("split-path", "placement-routing"),
        consolidations("nobel-us-hh", "nobel-germany-mh", "nobel-us-lh", "di-yuan-ml-paper", "abilene-ll-paper"),
        10,
    ),
    # SCIP is far behind on the small instances, so the groups with larger ones leave it out.
    "larger-formulations": Group(
        ("split-path", "placement-routing"),
        consolidations("newyork-hh", "newyork-mh", "nobel-eu-lh"),
        15,
        ("cp-sat", "highs"),
    ),
    "matheuristics": Group(
        ("afr-la", "dfr-la"),
        consolidations("sun-hl-paper", "nobel-us-hl-paper", "atlanta-ll-paper"),
        25,
        ("cp-sat", "highs"),
    ),
    "paths": Group(
        ("path", "precedence-flow"), [with_long_links(name, seed=4) for name in ("pdh", "abilene", "polska")], 10
    ),
    "columns": Group(
        ("column-generation:dive=false,close=false", "column-generation:close=false"),
        [bandwidth(name, hosts=hosts) for name, hosts in (("polska", 6), ("nobel-us", 7), ("geant", 11))],
        10,
    ),
    "larger-columns": Group(
        ("column-generation:dive=false,close=false",),
        [bandwidth(name, hosts=hosts) for name, hosts in (("cost266", 18), ("pioro40", 20), ("germany50", 22))],
        30,
        ("cp-sat", "highs"),
    ),
    "tours": Group(
        ("path-tour",), [online(random_graph(200, 0.032, seed), seed, load=None, requests=5) for seed in (3, 4)], 20
    ),
}

if __name__ == "__main__":
    start_solvers()
    for name in sys.argv[1:] or GROUPS:
        group = GROUPS[name]
        methods = {
            f"{method}, {back_end}": f"{method}{',' if ':' in method else ':'}back_end={back_end}"
            for method in group.methods
            for back_end in group.back_ends
        }
        results = vnfgym.evaluate(group.instances, methods, time_limit=group.seconds, threads=2, records=False)
        print("\n".join(study_table(results)), end="\n\n", flush=True)
        print(results.groupby("method", sort=False)["seconds"].sum().round(1).to_string(), end="\n\n", flush=True)
