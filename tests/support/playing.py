"""Playing episodes in the tests."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np

import vnfgym  # noqa: F401  (registers the environments)

ENVS = ["vnfgym/Hop-v0", "vnfgym/Place-v0", "vnfgym/Route-v0"]


class Episode(NamedTuple):
    observations: list
    rewards: list
    infos: list

    @property
    def last(self):
        return self.infos[-1]


def make(env_id, instances, **options):
    return gym.make(env_id, instances=instances, **options).unwrapped


def at_random(seed):
    rng = np.random.default_rng(seed)
    return lambda observation: rng.choice(np.flatnonzero(observation["action_mask"]))


def first_allowed(observation):
    return int(np.argmax(observation["action_mask"]))


def finish(env, observation, act):
    episode, done = Episode([observation], [], []), False
    while not done:
        observation, reward, done, truncated, info = env.step(act(observation))
        assert not truncated
        for collected, item in zip(episode, (observation, reward, info), strict=True):
            collected.append(item)
    return episode


def play(env, act=None, seed=0, **options):
    return finish(env, env.reset(seed=seed, options=options)[0], act or at_random(seed))


def do(env, *meanings):
    """Take actions by their meanings, each of which must be allowed. Returns the last step."""
    for meaning in meanings:
        action = env.action_meanings().index(meaning)
        assert env.action_masks()[action], f"{meaning} is masked"
        step = env.step(action)
    return step


def allowed(env):
    return {meaning for meaning, flag in zip(env.action_meanings(), env.action_masks(), strict=True) if flag}


def same_observations(one, other):
    return len(one) == len(other) and all(
        a.keys() == b.keys() and all(np.array_equal(a[key], b[key]) for key in a)
        for a, b in zip(one, other, strict=True)
    )
