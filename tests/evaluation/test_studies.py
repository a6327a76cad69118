import pytest

import vnfgym
from instances import line
from vnfgym import Demand, Function
from vnfgym.evaluation.studies import STUDIES, study_table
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
