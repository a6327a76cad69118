"""Environments, constructions and names are those of the release. `tests/support/release.py` recorded them."""

from dataclasses import MISSING, fields

import pytest

from release import (
    case_name,
    episode_cases,
    observe_episode,
    observe_interface,
    observe_solution,
    recorded,
    solution_cases,
    tiny_instances,
)


@pytest.mark.parametrize("case", list(episode_cases()), ids=lambda case: case_name(*case))
def test_an_episode_is_observed_masked_and_rewarded_as_released(case):
    now, released = observe_episode(*case), recorded("episodes")[case_name(*case)]
    for exact in ("layout", "masks", "ends"):
        assert now[exact] == released[exact]
    assert now["scale"] == pytest.approx(released["scale"], rel=1e-9)
    assert now["rewards"] == pytest.approx(released["rewards"], rel=1e-6, abs=1e-9)
    # Features are single precision, and each sum has up to some thousand terms.
    assert now["features"] == pytest.approx(released["features"], rel=0, abs=1e-4)


@pytest.mark.parametrize(("method", "source"), solution_cases())
def test_a_construction_gives_the_released_solution(method, source):
    now, released = observe_solution(method, source), recorded("solutions")[f"{method} {source}"]
    assert (now["status"], now["routes"]) == (released["status"], released["routes"])
    if released["routes"] is not None:
        assert now["objective"] == pytest.approx(released["objective"], rel=1e-9)


def test_no_recorded_case_was_dropped():
    assert {case_name(*case) for case in episode_cases()} == set(recorded("episodes"))
    assert {" ".join(case) for case in solution_cases()} == set(recorded("solutions"))


@pytest.mark.parametrize(
    ("kind", "parts"),
    [
        ("Node", lambda instance: instance.nodes),
        ("Link", lambda instance: instance.links),
        ("Function", lambda instance: instance.functions),
        ("Demand", lambda instance: instance.demands),
        ("Rules", lambda instance: [instance.rules]),
        ("Objective", lambda instance: [instance.objective]),
    ],
)
def test_the_tiny_instances_use_every_released_rule(kind, parts):
    """A rule that none of them used could change unnoticed."""
    used = {
        field.name
        for instance in tiny_instances().values()
        for part in parts(instance)
        for field in fields(part)
        if field.default is MISSING or getattr(part, field.name) != field.default
    }
    assert set(recorded("interface")["parameters"][f"vnfgym.{kind}"]) - used <= {"position"}


@pytest.fixture(scope="module")
def interface():
    return observe_interface()


def test_every_released_name_and_flag_is_still_there(interface):
    assert set(recorded("interface")["names"]) - set(interface["names"]) == set()


def test_every_released_suite_has_the_same_instances(interface):
    assert {name: interface["suites"].get(name) for name in recorded("interface")["suites"]} == (
        recorded("interface")["suites"]
    )


@pytest.mark.parametrize("name", recorded("interface")["parameters"])
def test_a_released_call_still_means_the_same(name, interface):
    now, released = interface["parameters"][name], recorded("interface")["parameters"][name]

    def positional(parameters):
        return [key for key, parameter in parameters.items() if parameter["kind"].startswith("POSITIONAL")]

    assert positional(now)[: len(positional(released))] == positional(released)
    for key, parameter in released.items():
        assert key in now
        # Each method's back end is the one that measures best, which changes its speed and not its model.
        if parameter["default"] != "required" and key != "back_end":
            assert now[key]["default"] == parameter["default"], key
    added = [parameter for key, parameter in now.items() if key not in released]
    assert all(parameter["default"] != "required" or parameter["kind"].startswith("VAR") for parameter in added)
