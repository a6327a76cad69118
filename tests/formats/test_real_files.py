"""Files that other people wrote, which are not part of the project. The counts are those published with them."""

from math import fsum

import networkx as nx
import pytest

import vnfgym
from instances import ROOT, THOROUGH
from vnfgym import InputError, import_network

REAL = ROOT.parent / "shared" / "real"
pytestmark = pytest.mark.skipif(not REAL.is_dir(), reason="the files are not here")

# The files; then nodes, linked pairs, connected parts, demands and their total.
READINGS = [
    ("sndlib-geant.txt", 22, 36, 1, 462, 2999992),
    ("sndlib-geant.xml", 22, 36, 1, 462, 2999992),
    ("sndlib-germany50.txt", 50, 88, 1, 662, 2365),
    ("sndlib-ta1.txt", 24, 51, 1, 396, 10127249),
    ("sndlib-ta1.xml", 24, 51, 1, 396, 10127249),
    ("sndlib-ta2.txt", 65, 108, 1, 1869, 31419014),
    ("sndlib-zib54.txt", 54, 80, 1, 1501, 12230),
    ("sndlib-polska.txt", 12, 18, 1, 66, 9943),
    ("sndlib-janos-us.txt", 26, 42, 1, 650, 80000),
    ("sndlib-doc-example.txt", 5, 8, 1, 3, 203),
    ("sndlib-abilene.xml", 12, 15, 1, 132, 3000002),
    ("sndlib-germany50.txt demands=matrix-germany50-200401.txt", 50, 88, 1, 2103, 7137.961471),
    ("sndlib-geant.xml demands=matrix-geant-20050505-1415.xml", 22, 36, 1, 449, 61422.64619),
    ("zoo-Interoute.graphml", 110, 146, 1, 0, 0),
    ("zoo-Garr201201.graphml", 61, 75, 1, 0, 0),
    ("zoo-Ntt.graphml", 47, 63, 16, 0, 0),
    ("zoo-Nsfcnet.graphml", 10, 10, 2, 0, 0),
    ("zoo-Cogentco.gml", 197, 243, 1, 0, 0),
    ("zoo-Zamren.gml", 36, 34, 2, 0, 0),
    ("coordsim-triangle.graphml", 3, 3, 1, 0, 0),
    ("deepcoord-abilene.graphml", 11, 14, 1, 0, 0),
    ("virne-Waxman100.gml", 100, 500, 1, 0, 0),
    ("virne-CSTNet.gml", 27, 36, 1, 0, 0),
    ("topohub-polska.json", 12, 18, 1, 66, 9943),
    ("xlron-nsfnet-directed.json demands=xlron-nsfnet-matrix.csv", 14, 22, 1, 181, 999),
    (
        "sfc-abilene-links.csv nodes=sfc-abilene-nodes.csv "
        "demands=sfc-abilene-demands.csv functions=sfc-abilene-functions.csv",
        12,
        15,
        1,
        40,
        281,
    ),
    ("optical-german-links.csv nodes=optical-german-nodes.csv demands=optical-german-demands.csv", 17, 25, 1, 111, 442),
]


def read(files, **options):
    network, *others = files.split()
    return import_network(
        REAL / network, **{k: REAL / v for k, v in (other.split("=") for other in others)}, quiet=True, **options
    )


@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: reading[0][:45])
def test_it_has_the_published_counts(reading):
    instance = read(reading[0])
    graph = nx.Graph(vnfgym.to_networkx(instance))
    total = fsum(demand.rate for demand in instance.demands)
    assert (
        len(graph),
        len(graph.edges),
        nx.number_connected_components(graph),
        len(instance.demands),
        total,
    ) == pytest.approx(reading[1:])


@pytest.mark.skipif(not THOROUGH, reason="it takes minutes")
@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: reading[0][:45])
def test_with_the_cost_family_it_is_served_or_the_reason_is_given(reading):
    instance = read(reading[0], family="cost")
    found = vnfgym.solve(instance, time_limit=5)
    found = vnfgym.solve(instance) if found.status == "unknown" else found
    assert found.routes is not None or found.meta["reason"]


def test_the_readings_that_are_easy_to_get_wrong():
    assert {link.capacity for link in read("sndlib-abilene.xml").links} == {9920, 2480}
    assert sum(link.capacity is None for link in read("sndlib-ta2.txt").links) == 37
    assert sum(node.cpu == 0 for node in read("deepcoord-abilene.graphml").nodes) == 4
    assert sorted(arc.capacity for arc in read("coordsim-triangle.graphml").arcs) == [512] + [1024] * 5
    assert {622, 1000} <= {link.capacity for link in read("zoo-Garr201201.graphml").links}
    assert {link.capacity for link in read("zoo-Nsfcnet.graphml").links} == {1000, 2488.32, None}
    assert {link.latency for link in read("virne-Waxman100.gml").links} == {0}
    chained = read(READINGS[-2][0])
    assert (chained.nodes[0].position, chained.functions[0].cpu_per_rate) == ((-84.3833, 33.75), 111)
    assert {link.capacity for link in chained.links} == {100}
    assert read(READINGS[-1][0]).links[0].latency == 1.22159614


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ("sndlib-geant.xml demands=matrix-geant-20050504-1500.xml", "holds no demands"),
        ("labelled-matrix-23.csv", "this is a traffic matrix"),
        ("sndlib-geant.xml demands=labelled-matrix-23.csv", "for 23 nodes, but the network has 22"),
    ],
)
def test_the_two_that_get_a_message(files, message):
    with pytest.raises(InputError, match=message):
        read(files, family="cost")
