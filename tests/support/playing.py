"""Playing episodes in the tests."""

from typing import NamedTuple

import gymnasium as gym
import numpy as np

import vnfgym  # noqa: F401  (registers the environments)

ENVS = ["vnfgym/Hop-v0", "vnfgym/Place-v0", "vnfgym/Route-v0"]
SITE = "vnfgym/Site-v0"
PRICE = "vnfgym/Price-v0"


class Episode(NamedTuple):
    observations: list
    rewards: list
    infos: list

    @property
    def last(self):
        return self.infos[-1]


def make(env_id, instances, **options):
    return gym.make(env_id, instances=instances, **options).unwrapped


def sets_prices(observation):
    return "resources" in observation


def at_random(seed):
    rng = np.random.default_rng(seed)

    def act(observation):
        mask = observation["action_mask"]
        return rng.uniform(-1, 1, mask.shape) if sets_prices(observation) else rng.choice(np.flatnonzero(mask))

    return act


def first_allowed(observation):
    """Also for a batch. In Price-v0 it gives the base prices."""
    mask = observation["action_mask"]
    return np.zeros(mask.shape) if sets_prices(observation) else np.argmax(mask, axis=-1)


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
