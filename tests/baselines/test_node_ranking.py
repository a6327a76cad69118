import networkx as nx
import numpy as np
import pytest

from vnfgym import Demand, Function, Instance, Link, Node, Objective, Rules, solve
from vnfgym.baselines.heuristics.node_ranking import grc_scores


def test_grc_is_a_personalised_pagerank():
    rng = np.random.default_rng(0)
    graph = nx.petersen_graph()
    nx.set_edge_attributes(graph, {ends: rng.uniform(1, 9) for ends in graph.edges}, "weight")
    cpu = rng.uniform(1, 9, len(graph))
    expected = nx.pagerank(graph, 0.85, dict(enumerate(cpu)), tol=1e-10)
    assert grc_scores(cpu, nx.to_numpy_array(graph)) == pytest.approx(list(expected.values()), abs=1e-4)


def three_nodes(rate):
    """By NRM, A scores 9 * 10, B 2 * 14 and C 8 * 4. The link to C is thin."""
    needs = [{"cpu": 1}, {"cpu": 2}]
    return Instance(
        nodes=[Node("A", cpu=9), Node("B", cpu=2), Node("C", cpu=8)],
        links=[Link("A", "B", capacity=10), Link("B", "C", capacity=4)],
        functions=[Function("F")],
        demands=[Demand("d", None, None, 1, ["F", "F"], rates=[0, rate, 0], needs=needs, conflicts=[["F", "F"]])],
        rules=Rules(paths="walk"),
        objective=Objective(rejection=1),
    )


def test_nrm_gives_the_best_node_to_the_largest_function():
    assert solve(three_nodes(rate=3), "nrm").routes["d"].path == ("C", "B", "A")


def test_in_two_stages_a_request_is_lost_if_no_path_joins_its_hosts():
    assert solve(three_nodes(rate=5), "nrm").routes["d"] is None
    assert solve(three_nodes(rate=5), "nrm", two_stage=False).routes["d"].path == ("A", "B")
