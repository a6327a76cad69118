from dataclasses import replace
from itertools import islice
from math import inf, isnan

import pytest

import vnfgym
from instances import ROOT, line
from vnfgym import Demand, Function
from vnfgym.evaluation.studies import STUDIES, study_network, study_table, with_long_links
from vnfgym.evaluation.sweeps import SWEEPS
from vnfgym.evaluation.tour_sweeps import largest_within
from vnfgym.methods import resolve


@pytest.mark.parametrize("name", STUDIES)
def test_its_methods_exist_and_its_instances_differ(name):
    study = STUDIES[name]
    assert all(resolve(method, {}) for method in study.methods.values())
    instances = [instance for network in study.networks for instance in study.instances(network)]
    assert len({instance.name for instance in instances}) == len(instances) > 1


def test_a_cell_says_what_was_proven():
    demands = [Demand(f"d{index}", "A", "C", 6, ["F"]) for index in range(3)]
    instance = line(demands=demands, functions=[Function("F", capacity=10, max_per_node=1)], name="mine/line")
    methods = {
        "exact": "split-path",
        "relaxed": "split-path:relaxation=true,vi2=false",
        "heuristic": "afr-l",
        "no": "path",
    }
    header, _, exact, *rest = study_table(vnfgym.evaluate(instance, methods))
    assert (header, exact[:13]) == ("|  | line |", "| exact | 3 (")
    assert rest == ["| relaxed | 1.80 |", "| heuristic | 3 |", "| no | unsupported |"]


@pytest.mark.parametrize("name", SWEEPS)
def test_a_sweep_asks_only_for_methods_and_options_that_exist(name):
    asked = set()

    def solve(instance, method):
        asked.add(resolve(method, {}).name)
        found = vnfgym.solve(replace(instance, demands=instance.demands[:1]), "greedy")
        meta = {"out_of_time": False, "routing_seconds": 1.0}
        return replace(found, status="optimal", seconds=len(instance.nodes) / 20, meta=meta)

    points = list(islice(SWEEPS[name].points(solve, ["topozoo/Napnet"]), 8))
    assert asked
    assert len({(point.panel, point.x, point.series) for point in points}) == 8


def test_the_largest_network_in_a_time_follows_the_power_law_between_two_measurements():
    sizes, times = [100, 200, 400, 800], [0.25, 1, 4, inf]  # the time grows with the square of the size
    assert [largest_within(seconds, sizes, times) for seconds in (0.25, 2.25)] == [100, 300]
    assert all(isnan(largest_within(seconds, sizes, times)) for seconds in (0.1, 5))


def test_a_study_takes_a_network_from_a_file():
    path = ROOT / "tests/samples/network.txt"
    instances = STUDIES["scalability"].instances(study_network(str(path)))
    assert [len(instance.demands) for instance in instances] == [len(vnfgym.import_network(path).demands)] * 4


def test_with_long_links_path_lists_every_path_on_a_dense_network(tmp_path):
    """With the family's own latencies a demand of pdh has over 5,000 paths, and the model is restricted."""
    model = vnfgym.solve(with_long_links("pdh"), "path", mps=tmp_path / "model.mps").meta["model"]
    assert model["exact"]
    assert 0.5 * 872 < model["most_paths"] < 2 * 872  # Table VII of Mouaci et al.


@pytest.mark.parametrize("network", STUDIES["paths"].networks)
def test_the_instances_with_long_links_have_solutions(network):
    """At seed 0 pdh and di-yuan have none, and a study of them would compare nothing."""
    assert vnfgym.solve(with_long_links(network), "search", iterations=20, threads=1).status == "feasible"
