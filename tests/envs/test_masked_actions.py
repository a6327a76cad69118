"""What a masked action costs, in an environment and in a method made of an agent."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import vnfgym
from instances import line
from playing import ENVS, first_allowed, make
from vnfgym import Budget, Demand, Function, InputError, Node, Objective, as_method, solve

DEMANDS = [Demand(name, "A", "C", rate, ["F"]) for name, rate in (("big", 2), ("small", 1))]
MUST_SERVE = line("ABC", DEMANDS, [Function("F", hosts=["B"])])
MAY_REJECT = replace(MUST_SERVE, objective=Objective(install=1, rejection=5))


def first_masked(observation):
    return int(np.argmin(observation["action_mask"]))


def first_step(env_id, instance, act, **options):
    env = make(env_id, instance, **options)
    return env.step(act(env.reset(seed=0)[0]))


@pytest.mark.parametrize("env_id", ENVS)
def test_a_masked_action_costs_a_rejection_only_when_asked_and_where_that_has_a_price(env_id):
    rejected = first_step(env_id, MAY_REJECT, lambda observation: len(observation["action_mask"]) - 1)
    _, reward, _, _, info = first_step(env_id, MAY_REJECT, first_masked, masked="reject")
    assert (reward, info["masked"], info["dropped"]) == (rejected[1], True, False)
    _, reward, _, _, info = first_step(env_id, MAY_REJECT, first_masked)
    assert reward < rejected[1] - 1
    assert info["dropped"]
    assert first_step(env_id, MUST_SERVE, first_masked, masked="reject")[4]["dropped"]
    envs = gym.make_vec(env_id, 2, instances=MAY_REJECT, masked="reject")
    actions = envs.reset(seed=0)[0]["action_mask"].argmin(axis=1)
    assert envs.step(actions)[1].tolist() == [rejected[1]] * 2


def test_an_unknown_way_to_take_masked_actions_is_refused():
    with pytest.raises(InputError, match="masked"):
        make(ENVS[0], MAY_REJECT, masked="ignore")


@pytest.mark.parametrize("env_id", ENVS)
def test_a_method_takes_masked_actions_as_rejections_and_its_row_counts_them(env_id):
    [row] = vnfgym.evaluate(MAY_REJECT, [as_method(first_masked, env_id)]).itertuples()
    assert (row.status, row.objective, row.note) == ("feasible", 15, "2 masked actions were taken as rejections")


def test_one_masked_action_does_not_void_an_online_trace():
    actions = iter([first_masked])
    solution = solve("online/polska-0", as_method(lambda seen: next(actions, first_allowed)(seen), ENVS[2]))
    assert (solution.status, solution.meta["masked_actions"], solution.meta["saw_future"]) == ("feasible", 1, False)


def test_an_agent_that_finds_nothing_is_told_the_demand_or_the_limit():
    for instance, options in ((MUST_SERVE, {}), (MAY_REJECT, {"masked": "drop"})):
        solution = solve(instance, as_method(first_masked, ENVS[2], **options))
        assert solution.meta["reason"] == "the agent took a masked action, which dropped demand big"
    no_room = replace(MUST_SERVE, nodes=[Node(name, slots=0) for name in "ABC"])
    assert solve(no_room, as_method(first_allowed, ENVS[2])).meta["reason"].endswith("dead end on demand big")
    assert "limit of steps" in solve(no_room, as_method(first_allowed, "Search-v0", steps=2)).meta["reason"]
    late = as_method(first_allowed, ENVS[2])(MUST_SERVE, Budget(time_limit=1e-9))
    assert late.status == "unknown"
    assert late.meta["reason"] == "the time limit of 1e-09 s ran out before a solution was found"
