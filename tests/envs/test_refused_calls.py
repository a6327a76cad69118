"""A call that is refused leaves every episode as it was: its twin, which never had the call, plays on the same."""

import gymnasium as gym
import numpy as np
import pytest

import vnfgym
from instances import line, routes
from playing import ENVS, make, same_observations
from vnfgym import InputError, Sampler, Unsupported

SEARCH = "vnfgym/Search-v0"
SOURCE = ["cost/pdh-small", "cost/polska-small"]
REFUSALS = (InputError, Unsupported, gym.error.Error)


def options_of(env_id):
    return {"steps": 3, "rounds": 1} if env_id == SEARCH else {}


def play_on(env, steps=5):
    """With the reset that follows, which shows the state of the generators."""
    observations = []
    for _ in range(steps):
        observations.append(env.step(env.action_masks().argmax(axis=-1))[0])
    return [*observations, env.reset()[0]]


def assert_unchanged_by(calls, env, twin, steps=5):
    for each in (env, twin):
        each.reset(seed=0)
        each.step(each.action_masks().argmax(axis=-1))
    for call in calls:
        with pytest.raises(REFUSALS):
            call()
    assert same_observations(play_on(env, steps), play_on(twin, steps))


@pytest.mark.parametrize("env_id", [*ENVS, SEARCH])
def test_a_batch(env_id):
    envs, twin = (gym.make_vec(env_id, 2, instances=SOURCE, **options_of(env_id)) for _ in range(2))
    calls = [
        lambda: envs.reset(options={"instance": [SOURCE[0], "typo"]}),
        lambda: envs.reset(seed=7, options={"instance": [None, "cost/germany50-0"]}),  # which is too large
        lambda: envs.reset(options={"instances": [None, SOURCE[0]]}),
        lambda: envs.reset(seed=[1, -1]),
        lambda: envs.reset(options={"start": [None, routes(d=("ABC", [1]))]}),
        lambda: envs.step([envs.action_masks()[0].argmax(), -1]),
        lambda: envs.step([envs.action_masks()[0].argmax(), 0.5]),
    ]
    assert_unchanged_by(calls, envs, twin)


@pytest.mark.parametrize("env_id", [ENVS[2], SEARCH])
def test_a_single_environment_is_not_even_seeded(env_id):
    env, twin = (make(env_id, SOURCE, **options_of(env_id)) for _ in range(2))
    calls = [
        lambda: env.reset(seed=7, options={"instance": "typo"}),
        lambda: env.reset(seed=7, options={"start": routes(d=("ABC", [1]))}),
    ]
    assert_unchanged_by(calls, env, twin, steps=1)


def test_a_sampler_that_fails_for_the_second_environment_leaves_the_first():
    draws = iter([vnfgym.load(SOURCE[0])] * 2 + [line(), None] + [line()] * 99)
    sampler = Sampler(lambda _: next(draws), nodes=20, arcs=99, functions=20, chain=9)
    envs = gym.make_vec(ENVS[1], 2, instances=sampler)
    twin = gym.make_vec(ENVS[1], 2, instances=Sampler(lambda _: line(), nodes=20, arcs=99, functions=20, chain=9))
    envs.reset(seed=0)
    twin.reset(seed=0, options={"instance": SOURCE[0]})
    with pytest.raises(InputError, match="drew a NoneType"):
        envs.reset(seed=1)
    assert same_observations(play_on(envs), play_on(twin))


def test_a_search_batch_with_an_ended_episode_steps_none():
    envs = gym.make_vec(SEARCH, 2, instances=line(), steps=1, autoreset_mode="Disabled")
    actions = envs.reset(seed=0)[0]["action_mask"].argmax(axis=1)
    envs.step(actions)
    envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert envs.step(actions)[2].all()
