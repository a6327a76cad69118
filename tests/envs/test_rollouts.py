"""The public names with which a trainer is written."""

import numpy as np
import pytest

import vnfgym
from instances import line
from playing import ENVS, PRICE, SITE, first_allowed, make
from vnfgym import InputError
from vnfgym.envs import concatenate_observations, make_rollout_env, objective_scale


@pytest.mark.parametrize("env_id", [*ENVS, "vnfgym/Search-v0", SITE, PRICE])
def test_each_episode_of_a_rollout_environment_is_that_of_a_single_one(env_id):
    """The episodes end at different steps, so a row that went to the wrong episode would change its return."""
    instances = [line("ABC"), vnfgym.load("cost/pdh-small")]
    options = {"steps": 3, "rounds": 1} if env_id.endswith("Search-v0") else {}
    rollouts = make_rollout_env(env_id, options)
    observations = rollouts.begin(instances, copies=2, seed=5)
    returns = np.zeros(4)
    while len(rollouts.playing):
        playing = rollouts.playing
        observations, rewards = rollouts.step(first_allowed(observations))
        returns[playing] += rewards

    env = make(env_id, instances, **options)
    for episode, objective in enumerate(rollouts.objectives()):
        instance = instances[episode // 2]
        observation, info = env.reset(seed=5 + episode % 2, options={"instance": instance})
        assert info["scale"] == objective_scale(instance)
        total, terminated = 0.0, False
        while not terminated:
            observation, reward, terminated, _, info = env.step(first_allowed(observation))
            total += reward
        assert returns[episode] == pytest.approx(total)
        assert rollouts.solution(episode).routes == info["solution"].routes
        assert objective == (pytest.approx(info["solution"].objective) if info["complete"] else np.inf)


@pytest.mark.parametrize("actions", [[0], [0, 99], [0, -1], [0.0, 1.0]])
def test_a_rollout_environment_refuses_actions_that_its_kernel_could_not_take(actions):
    rollouts = make_rollout_env("Route-v0", {})
    rollouts.begin([line()], copies=2, seed=0)
    with pytest.raises(InputError, match="actions"):
        rollouts.step(np.array(actions))


def test_batches_of_different_sizes_are_padded_with_zeros():
    batches = [{"node_mask": np.ones((1, 2), np.int8)}, {"node_mask": np.ones((2, 3), np.int8)}]
    assert concatenate_observations(batches)["node_mask"].tolist() == [[1, 1, 0], [1, 1, 1], [1, 1, 1]]
