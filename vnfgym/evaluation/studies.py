"""The comparisons of methods that `vnfgym study` reruns from the papers on the `consolidation` and `cost` problems.

A study runs a few methods on a few instances, and gives a table. Most are from Addis, Carello and Gao, who compare two
ILP formulations, split-path (SP) and placement-routing (PR), and matheuristics on top of SP. The studies `paths`,
`max-paths` and `sensitivity` are from Mouaci, Gourdin, Ljubić and Perrot. `docs/papers.md` has the results.

The `consolidation` problem minimises the number of copies of a function. Its level, such as "ml", is the function's
capacity (high, medium or low), then the links' capacity (high or low). The `cost` problem minimises the cost of
installing functions and activating nodes, under latency limits.

A method is written as `name:option=value,...`, and its option `back_end` chooses the ILP solver. The studies that give
curves are in `sweeps.py`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vnfgym.catalogue import consolidation, cost
from vnfgym.catalogue.consolidation_family import LOW_LINK_LEVELS, Level
from vnfgym.catalogue.importing import import_network
from vnfgym.catalogue.network_input import NetworkLike
from vnfgym.catalogue.networks import named_network, network_names
from vnfgym.evaluation.table_formats import markdown_lines
from vnfgym.methods import solve
from vnfgym.problem import Instance

_MAX_INSTANCE_COLUMNS = 6  # A table of more instances is transposed.
# The first seed at which `with_long_links` gives a feasible instance on every default network of the studies. On a
# dense network many seeds do not. Its links take 80 ms, so a demand with a limit of 100 ms can cross only one. No
# function may run at a demand's source, so the target must then have room for the demand's whole chain of functions.
_SOLVABLE_SEED = 3
_SENSITIVITY_FACTOR = 1.5  # by which the study `sensitivity` raises each parameter


class Study(NamedTuple):
    """A comparison of methods."""

    about: str  # a few words for the table's heading
    networks: tuple[str, ...]  # those that it runs on unless the user names others
    instances: Callable[[NetworkLike], Sequence[Instance]]  # makes its instances of one network
    methods: Mapping[str, str]  # by their label in the table


def study_network(name_or_file: str) -> NetworkLike:
    """Return the network in this file, or else the name itself, once it is known to be a network's name."""
    if name_or_file not in network_names("sndlib") and Path(name_or_file).expanduser().is_file():
        return import_network(name_or_file)
    named_network(name_or_file)  # raises `InputError` for an unknown name
    return name_or_file


def start_solvers() -> None:
    """Start the child process in which ILP solvers run, so that a study's first run does not pay for that."""
    # Any quick solve will do. This is the LP relaxation of SP on a small instance of the catalogue.
    solve("consolidation/polska-small", "split-path", relaxation=True)


def _consolidation_at(*levels: Level) -> Callable[[NetworkLike], list[Instance]]:
    """Return a function that makes a network's `consolidation` instances at these levels."""

    def instances(network: NetworkLike) -> list[Instance]:
        # `paper` directs each demand from the lower to the higher node index, as the papers do. That matters only where
        # links can fill, which is at the levels with a low link capacity.
        return [consolidation(network, level, paper=level in LOW_LINK_LEVELS) for level in levels]

    return instances


def _chain_variants(network: NetworkLike) -> list[Instance]:
    """Return a `consolidation` instance with one function, and two with three functions."""
    variants = {
        "1 function": consolidation(network, "mh"),
        "3 in order": consolidation(network, "mh", functions=3),
        "3 in any order": consolidation(network, "mh", functions=3, ordered=False),
    }
    return [replace(instance, name=f"{instance.name}, {label}") for label, instance in variants.items()]


def with_long_links(network: NetworkLike, seed: int = _SOLVABLE_SEED, **scales: Any) -> Instance:
    """Return a `cost` instance whose demands have about as few feasible paths as in Table VII of Mouaci et al.

    With the link latencies that their text gives, the latency limits hardly bind, and the method `path` has to list
    thousands of paths for each demand. So here every link takes 80 ms, and the kind of traffic that would have no limit
    gets one of 500 ms. `scales` are further options of `cost`.
    """
    instance = cost(network, seed, link_latency=80, other_limit=500, **scales)
    return replace(instance, name=f"{instance.name}-80ms")


def _scaled_variants(network: NetworkLike) -> list[Instance]:
    """Return a `cost` instance, and one more for each parameter, in which that parameter alone is raised."""
    base = with_long_links(network)
    instances = [base]
    # These multiply the latency limits, the demands' rates, the copies that a node may run, and a copy's capacity.
    for scale in ("latency_scale", "rate_scale", "slots_scale", "capacity_scale"):
        scaled = with_long_links(network, _SOLVABLE_SEED, **{scale: _SENSITIVITY_FACTOR})
        instances.append(replace(scaled, name=f"{base.name}, {scale} {_SENSITIVITY_FACTOR}"))
    return instances


def _by_own_name(*methods: str) -> dict[str, str]:
    """Return the methods, each labelled with its own name."""
    return {method: method for method in methods}


def _with_relaxations(*methods: str) -> dict[str, str]:
    """Return the methods, and then the LP relaxation of each."""
    relaxations = {f"{method}, relaxed": f"{method}:relaxation=true" for method in methods}
    return _by_own_name(*methods) | relaxations


# SP runs on the solver HiGHS by default. A method that is labelled "on HiGHS" has another default solver, and is run a
# second time on HiGHS, for a fair comparison with SP.
STUDIES = {
    "formulations": Study(
        about="SP against PR",
        networks=("pdh", "polska", "atlanta"),
        instances=_consolidation_at("hh", "mh", "lh", "ml", "ll"),
        methods={
            **_with_relaxations("split-path", "placement-routing"),
            "placement-routing, on HiGHS": "placement-routing:back_end=highs",
        },
    ),
    "scalability": Study(
        about="SP against PR on the largest networks",
        networks=("india35", "cost266", "giul39", "janos-us-ca", "pioro40", "germany50"),
        instances=_consolidation_at("hh", "mh", "lh", "ll"),
        methods=_by_own_name("split-path", "placement-routing"),
    ),
    "inequalities": Study(
        about="the effect of each inequality on SP",
        networks=("pdh", "sun"),
        instances=_consolidation_at("lh", "ml"),
        # The paper has two valid inequalities. VI1 ties the load of a copy to whether it is open. VI2 bounds the number
        # of copies from below, by the total load divided by a copy's capacity.
        methods={
            "neither": "split-path:vi1=false,vi2=false",
            "VI1": "split-path:vi2=false",
            "VI2": "split-path:vi1=false",
            "both": "split-path",
            # This takes VI2's bound from packing the demands into copies, which can give a higher one.
            "both, and bin packing": "split-path:bin_packing=true",
        },
    ),
    "articulation": Study(
        about="the preprocessing on articulation points",
        networks=("abilene", "france"),
        instances=_consolidation_at("hh", "mh"),
        # A demand with both ends in one biconnected component must be served inside it. "bound" adds the lower bound on
        # the copies that follows from this, and "fix" also opens those copies on the articulation points.
        methods={option: f"split-path:articulation={option}" for option in ("none", "bound", "fix")},
    ),
    "chains": Study(
        about="one function against three",
        networks=("pdh",),
        instances=_chain_variants,
        methods={
            **_by_own_name("split-path", "placement-routing"),
            # This places only one function, and then puts the other two on the same nodes.
            "split-path, collapsed": "split-path:collapse=true",
        },
    ),
    "paths": Study(
        about="path against precedence-flow",
        networks=("pdh", "di-yuan", "abilene", "polska"),
        instances=lambda network: [with_long_links(network)],
        # `path` is the paper's ILP, which chooses among paths that are listed in advance. `precedence-flow` is our
        # reconstruction of the ILP on arc flows with which the paper compares it.
        methods=_with_relaxations("path", "precedence-flow"),
    ),
    "max-paths": Study(
        about="how many paths to list",
        networks=("pdh", "di-yuan"),
        instances=lambda network: [with_long_links(network)],
        methods={f"{count} paths": f"path:max_paths={count}" for count in (50, 100, 500, 5000)},
    ),
    "sensitivity": Study(
        about=f"each parameter of cost, times {_SENSITIVITY_FACTOR}",
        networks=("pdh",),
        instances=_scaled_variants,
        methods={"50 paths": "path:max_paths=50"},
    ),
    "matheuristics": Study(
        about="the five matheuristics, and SP itself",
        networks=("sun", "nobel-us"),
        instances=_consolidation_at("ml", "ll"),
        methods={
            # The first part of a name says how a first solution is found: `afr` routes with a copy open on every node,
            # and `dfr` raises the number of copies until all demands fit. Local branching then improves it, within a
            # limit on the changes to the copies' locations (`l`), or also to the demands' assignments (`la`).
            # `afr-dfr` runs `afr-la` and then `dfr-la`, and keeps the better.
            **_by_own_name("afr-l", "afr-la", "dfr-l", "dfr-la", "afr-dfr", "split-path"),
            "dfr-la, on HiGHS": "dfr-la:back_end=highs",
        },
    ),
}


def study_table(results: pd.DataFrame) -> list[str]:
    """Return the lines of a Markdown table of a study's results, with a cell for each method and instance."""
    cells = {(run["method"], run["instance"]): _cell(run) for _, run in results.iterrows()}
    instances = list(results["instance"].unique())
    names_without_family = [name.partition("/")[2] for name in instances]  # "cost/pdh-3" becomes "pdh-3".
    rows = [["", *names_without_family]]
    for method in results["method"].unique():
        rows.append([method, *(cells.get((method, instance), "") for instance in instances)])
    if len(instances) > _MAX_INSTANCE_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return markdown_lines(rows)


def _cell(run: "pd.Series[Any]") -> str:
    """Return a proven optimum with its time, as in "2 (1.5 s)", or the run's bound and objective, as in "2 to 6".

    A relaxation shows only its bound, and a run without a bound only its objective. "?" is a missing value. A run that
    failed or proved infeasibility shows its status.
    """
    objective = _format_value(run["objective"])
    if run["status"] == "optimal":
        return f"{objective} ({run['seconds']:.1f} s)"
    if run["status"] not in ("feasible", "unknown"):
        return str(run["status"])

    bound = _format_value(run["method_bound"])  # the run's own lower bound
    if bound == "0":  # Time ran out before the method had a bound.
        bound = "?"
    if run["method"].endswith("relaxed"):  # the label that `_with_relaxations` gives
        return bound
    return objective if bound == "?" else f"{bound} to {objective}"


def _format_value(value: float) -> str:
    if isnan(value):
        return "?"
    decimals = 2 if value < 100 else 0
    return f"{value:,.{decimals}f}".removesuffix(".00")
