from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

from instances import line
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective


def test_parts_may_be_classes_dicts_or_bare_ids_and_numbers_may_be_numpys():
    spelt_out = line([Node("1"), Node("2", slots=2)], [Demand("d", "1", "2", 3.0, ("F",))])
    brief = Instance(
        nodes=[1, {"id": np.int64(2), "slots": np.float64(2)}],
        links=[Link(1, 2)],
        functions=(Function(name) for name in "F"),
        demands=[{"id": "d", "source": 1, "target": 2, "rate": np.int32(3), "chain": ["F"]}],
    )
    assert brief == spelt_out


def test_an_instance_is_frozen_and_a_changed_copy_is_checked_again():
    with pytest.raises(FrozenInstanceError):
        line().name = "other"
    with pytest.raises(InputError, match=r'links\[1\].target: no node "C"'):
        replace(line(), nodes=["A", "B"])


def test_changing_the_lists_that_made_it_does_not_change_it():
    chain, costs = ["F"], dict.fromkeys("ABC", 1)
    instance = line(demands=[Demand("d", "A", "C", 1, chain)], functions=[Function("F", install_cost=costs)])
    chain.append("G")
    costs["A"] = -1
    assert (instance.demands[0].chain, instance.functions[0].install_cost["A"]) == (("F",), 1)


def test_a_string_is_not_taken_for_a_chain_of_letters():
    with pytest.raises(InputError, match=r'demands\[0\].chain: expected a list, got "FF"'):
        line(demands=[Demand("d", "A", "C", 1, "FF")])


@pytest.mark.parametrize(
    ("given", "weights"),
    [({}, (1, 1, 0, 0, 0, 0)), ({"rejection": 2}, (0, 0, 0, 0, 0, 2)), (Objective(latency=1), (0, 0, 0, 1, 0, 0))],
)
def test_only_an_empty_objective_means_deployment_cost(given, weights):
    assert line(objective=given).objective.weights == weights
