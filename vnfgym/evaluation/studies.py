"""The papers' comparisons: for each, its methods and the instances that it makes of a network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from vnfgym.catalogue import consolidation, cost
from vnfgym.catalogue.consolidation_family import LOW_LINK_LEVELS, Level
from vnfgym.catalogue.importing import import_network
from vnfgym.catalogue.networks import NetworkLike, named_network, network_names
from vnfgym.evaluation.report_tables import markdown_lines
from vnfgym.methods import solve
from vnfgym.problem import Instance

_MOST_COLUMNS = 6  # a table of more instances has a row for each
# The first seed at which each default network has a solution with long links. On a dense network many seeds have none,
# since a demand with a tight latency limit takes one link, and must run its whole chain at its target.
_SOLVABLE_SEED = 3


class Study(NamedTuple):
    about: str
    networks: tuple[str, ...]  # by default
    instances: Callable[[NetworkLike], Sequence[Instance]]
    methods: Mapping[str, str]


def study_network(word: str) -> NetworkLike:
    """The network of this name, or the one in this file."""
    if word not in network_names("sndlib") and Path(word).expanduser().is_file():
        return import_network(word)
    named_network(word)  # it refuses a name that it does not know
    return word


def start_solvers() -> None:
    """Start the exact methods' process with a tiny solve, so that a study's first run is not charged for that."""
    solve("consolidation/polska-small", "split-path", relaxation=True)


def _at(*levels: Level) -> Callable[[NetworkLike], list[Instance]]:
    """Where links can fill, the demands are turned as in the papers. Elsewhere their direction changes nothing."""
    return lambda network: [consolidation(network, level, paper=level in LOW_LINK_LEVELS) for level in levels]


def _chains(network: NetworkLike) -> list[Instance]:
    variants: dict[str, dict[str, Any]] = {
        "1 function": {},
        "3 in order": {"functions": 3},
        "3 in any order": {"functions": 3, "ordered": False},
    }
    made = {name: consolidation(network, "mh", **options) for name, options in variants.items()}
    return [replace(instance, name=f"{instance.name}, {name}") for name, instance in made.items()]


def with_long_links(network: NetworkLike, seed: int = _SOLVABLE_SEED, **scales: Any) -> Instance:
    """A `cost` instance whose demands have about as few paths as in Table VII of Mouaci et al.

    With the latencies that their text gives, the limits hardly bind, and `path` has to list thousands for each demand.
    """
    instance = cost(network, seed, link_latency=80, other_limit=500, **scales)
    return replace(instance, name=f"{instance.name}-80ms")


def _scaled(network: NetworkLike) -> list[Instance]:
    plain = with_long_links(network)
    scales = [f"{name}_scale" for name in ("latency", "rate", "slots", "capacity")]
    scaled = {scale: with_long_links(network, _SOLVABLE_SEED, **{scale: 1.5}) for scale in scales}
    return [plain, *(replace(instance, name=f"{plain.name}, {scale} 1.5") for scale, instance in scaled.items())]


def _plain(*names: str) -> dict[str, str]:
    return {name: name for name in names}


def _with_relaxations(*names: str) -> dict[str, str]:
    return {**_plain(*names), **{f"{name}, relaxed": f"{name}:relaxation=true" for name in names}}


STUDIES = {
    "formulations": Study(
        "SP against PR",
        ("pdh", "polska", "atlanta"),
        _at("hh", "mh", "lh", "ml", "ll"),
        {
            **_with_relaxations("split-path", "placement-routing"),
            "placement-routing, on HiGHS": "placement-routing:back_end=highs",  # the back end of SP
        },
    ),
    "scalability": Study(
        "SP against PR on the largest networks",
        ("india35", "cost266", "giul39", "janos-us-ca", "pioro40", "germany50"),
        _at("hh", "mh", "lh", "ll"),
        _plain("split-path", "placement-routing"),
    ),
    "inequalities": Study(
        "the effect of each inequality on SP",
        ("pdh", "sun"),
        _at("lh", "ml"),
        {
            "neither": "split-path:vi1=false,vi2=false",
            "VI1": "split-path:vi2=false",
            "VI2": "split-path:vi1=false",
            "both": "split-path",
            "both, and bin packing": "split-path:bin_packing=true",
        },
    ),
    "articulation": Study(
        "the preprocessing on articulation points",
        ("abilene", "france"),
        _at("hh", "mh"),
        {option: f"split-path:articulation={option}" for option in ("none", "bound", "fix")},
    ),
    "chains": Study(
        "one function against three",
        ("pdh",),
        _chains,
        {**_plain("split-path", "placement-routing"), "split-path, collapsed": "split-path:collapse=true"},
    ),
    "paths": Study(
        "path against precedence-flow",
        ("pdh", "di-yuan", "abilene", "polska"),
        lambda network: [with_long_links(network)],
        _with_relaxations("path", "precedence-flow"),
    ),
    "max-paths": Study(
        "how many paths to list",
        ("pdh", "di-yuan"),
        lambda network: [with_long_links(network)],
        {f"{count} paths": f"path:max_paths={count}" for count in (50, 100, 500, 5000)},
    ),
    "sensitivity": Study("each parameter of cost, times 1.5", ("pdh",), _scaled, {"50 paths": "path:max_paths=50"}),
    "matheuristics": Study(
        "the five matheuristics, and SP itself",
        ("sun", "nobel-us"),
        _at("ml", "ll"),
        {
            **_plain("afr-l", "afr-la", "dfr-l", "dfr-la", "afr-dfr", "split-path"),
            "dfr-la, on HiGHS": "dfr-la:back_end=highs",  # the back end of SP
        },
    ),
}


def study_table(results: pd.DataFrame) -> list[str]:
    """The lines of a Markdown table. A cell is the optimum and its time, or the run's own bound and its objective."""
    cells = {(row["method"], row["instance"]): _cell(row) for _, row in results.iterrows()}
    instances = list(results["instance"].unique())
    rows = [["", *(name.partition("/")[2] for name in instances)]]
    rows += [[method, *(cells.get((method, name), "") for name in instances)] for method in results["method"].unique()]
    if len(instances) > _MOST_COLUMNS:
        rows = [list(column) for column in zip(*rows, strict=True)]
    return markdown_lines(rows)


def _cell(row: "pd.Series[Any]") -> str:
    bound, objective = (
        "?" if isnan(value) else f"{value:,.{2 if value < 100 else 0}f}".removesuffix(".00")
        for value in (row["method_bound"], row["objective"])
    )
    if row["status"] == "optimal":
        return f"{objective} ({row['seconds']:.1f} s)"
    if row["status"] not in ("feasible", "unknown"):
        return str(row["status"])
    bound = "?" if bound == "0" else bound  # time ran out before it had one
    if row["method"].endswith("relaxed"):
        return bound
    return objective if bound == "?" else f"{bound} to {objective}"
