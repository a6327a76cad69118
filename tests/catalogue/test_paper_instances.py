"""The `-paper` instances are those of Addis, Carello and Gao: their capacities and their results fit them."""

import csv
from collections import Counter
from itertools import pairwise
from math import inf

import networkx as nx
import numpy as np
import pytest
import topohub
from scipy.optimize import linprog
from scipy.sparse import block_array, csr_array, eye_array, kron

import vnfgym
from instances import ROOT
from vnfgym.catalogue import consolidation, record
from vnfgym.catalogue.consolidation_family import published_capacities

RESULTS = list(csv.DictReader((ROOT / "benchmarks" / "published.csv").read_text().splitlines()))
SNDLIB_FILES = ROOT.parent / "shared" / "real"


def least_link_capacity(instance):
    """The least capacity of every arc that carries all demands if they may be split, or the largest demand if greater.

    It is a linear program with a commodity for each source: minimise u, where each arc carries at most u.
    """
    place = {node.id: index for index, node in enumerate(instance.nodes)}
    nodes, arcs, largest = len(place), len(instance.arcs), max(demand.rate for demand in instance.demands)
    leaving = np.zeros((nodes, arcs))
    for index, arc in enumerate(instance.arcs):
        leaving[place[arc.source], index], leaving[place[arc.target], index] = 1, -1
    supply = np.zeros((nodes, nodes))
    for demand in instance.demands:
        supply[place[demand.source], place[demand.source]] += demand.rate / largest
        supply[place[demand.source], place[demand.target]] -= demand.rate / largest
    solved = linprog(
        [0] * (nodes * arcs) + [1],
        A_ub=block_array([[kron(np.ones((1, nodes)), eye_array(arcs)), csr_array(-np.ones((arcs, 1)))]]),
        b_ub=np.zeros(arcs),
        A_eq=block_array([[kron(eye_array(nodes), csr_array(leaving)), csr_array((nodes * nodes, 1))]]),
        b_eq=supply.ravel(),
    )
    assert solved.success
    return largest * max(1, solved.fun)


@pytest.mark.parametrize("network", published_capacities())
def test_the_published_link_capacity_is_the_least_that_carries_the_turned_demands(network):
    """The papers define it so."""
    instance, published = vnfgym.load(f"consolidation/{network}-hl-paper"), published_capacities()[network].link_low
    assert {link.capacity for link in instance.links} == {published}
    assert published * (1 - 0.012) <= least_link_capacity(instance) <= published * (1 + 1e-7)


def test_it_is_not_for_the_demands_as_sndlib_lists_them():
    assert least_link_capacity(vnfgym.load("consolidation/janos-us-hl")) == pytest.approx(4379, abs=1)
    assert published_capacities()["janos-us"].link_low == 7624


@pytest.mark.skipif(not SNDLIB_FILES.exists(), reason="SNDlib's files are not here")
@pytest.mark.parametrize(("network", "published"), [("ta1", 819_678), ("ta2", 1_311_190), ("zib54", 528)])
def test_the_three_other_networks_come_from_sndlibs_own_files(network, published):
    instance = consolidation(vnfgym.import_network(SNDLIB_FILES / f"sndlib-{network}.txt"), "hl", paper=True)
    assert instance.links[0].capacity == published
    assert least_link_capacity(instance) == pytest.approx(published, rel=0.012)


def test_a_network_gets_the_published_capacities_by_its_content_and_not_by_its_name():
    copy = consolidation(vnfgym.load("consolidation/sun-hh"), "ll", paper=True)
    assert (copy.functions[0].capacity, copy.links[0].capacity) == (35, 53)
    thinned = consolidation("ta1", "hh", paper=True)
    assert "none of the papers' networks" in " ".join(thinned.meta["notes"])


def test_the_suite_has_the_instances_that_the_papers_report():
    assert sorted(vnfgym.suite("consolidation-paper")) == sorted(row["instance"] for row in RESULTS)
    assert len(RESULTS) == 48


@pytest.mark.parametrize("row", RESULTS, ids=lambda row: row["instance"])
def test_no_record_contradicts_the_papers(row):
    best = record(row["instance"])
    assert best.status != "infeasible"
    assert (best.objective or inf) >= float(row["bound"] or 0)
    assert best.bound <= float(row["best"] or inf)


def test_the_records_that_beat_the_papers_meet_the_papers_own_constraints():
    """From TopoHub's data and the papers' capacities, with neither the catalogue's instance nor the checker."""
    records = {row["instance"]: (record(row["instance"]), float(row["best"] or inf)) for row in RESULTS}
    better = {name: best for name, (best, published) in records.items() if (best.objective or inf) < published}
    assert better
    for name, best in better.items():
        network, level, _ = name.removeprefix("consolidation/").rsplit("-", 2)
        data = topohub.get(f"sndlib/{network}")
        names = {str(node["id"]): node["name"] for node in data["nodes"]}
        listed = list(names.values())
        graph = nx.Graph((names[str(edge["source"])], names[str(edge["target"])]) for edge in data["edges"])
        wanted = [
            (sorted((names[str(source)], names[str(target)]), key=listed.index), rate)
            for source, row in data["graph"]["demands"].items()
            for target, rate in row.items()
        ]
        by_arc, by_site = Counter(), Counter()
        for route, (ends, rate) in zip(best.routes.values(), wanted, strict=True):
            assert [route.path[0], route.path[-1]] == ends
            assert nx.is_simple_path(graph, list(route.path))
            by_arc.update(dict.fromkeys(pairwise(route.path), rate))
            by_site[route.path[route.stages[0]]] += rate
        capacities = published_capacities()[network]
        assert max(by_arc.values()) <= capacities.link_low
        assert (
            max(by_site.values()) <= {"hl": inf, "ml": capacities.service_medium, "ll": capacities.service_low}[level]
        )
        assert len(by_site) == best.objective
