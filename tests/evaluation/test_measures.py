"""Acceptance, revenue, energy and peak use in the results and the report."""

import pytest

import vnfgym
from instances import line
from vnfgym import Demand, Function, Node, Objective

# d takes cpu 3 on A and 4 on C, with a rate of 5 over the two hops between. e finds no memory.
INSTANCE = line(
    [Node("A", cpu=6, resources={"memory": 10}, running_cost=2), "B", Node("C", cpu=5)],
    functions=[Function("F", hosts=["A"]), Function("G", hosts=["C"])],
    demands=[
        Demand("d", "A", "C", 5, ["F", "G"], needs=[{"cpu": 3}, {"cpu": 4}], duration=10, value=100),
        Demand("e", "A", "C", 1, ["F"], needs=[{"memory": 11}], arrival=1),
    ],
    link={"capacity": 20},
    objective=Objective(rejection=1, running=3),
)


def test_the_measures_of_a_trace_worked_by_hand(tmp_path):
    results = vnfgym.evaluate(INSTANCE, ["congestion", "path-tour"], output=tmp_path)
    expected = {"acceptance": 0.5, "revenue": 120, "revenue_over_cost": 120 / 170, "energy": 20}
    expected |= {"peak_cpu": 0.8, "peak_memory": 0, "link_peak": 0.25}
    assert results.loc[0, list(expected)].to_dict() == pytest.approx(expected)
    assert results.loc[1, list(expected)].isna().all()  # `path-tour` refuses the instance
    page = vnfgym.evaluation.report(tmp_path).read_text("utf-8")
    assert "Revenue over cost" in page and "Peak memory, %" in page and "0.7059" in page


def test_a_users_metric_replaces_the_measure_of_its_name():
    results = vnfgym.evaluate(INSTANCE, ["congestion"], metrics={"energy": lambda instance, solution: 7})
    assert results["energy"].tolist() == [7]


def test_results_of_version_1_have_no_new_column():
    assert "acceptance" not in vnfgym.evaluate("online/polska-small", ["congestion"])
