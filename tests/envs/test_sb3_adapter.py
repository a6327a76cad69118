"""`make_sb3_env`, against what SB3 expects of a `VecEnv`."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import DummyVecEnv

from instances import line
from playing import ENVS, make, same_observations
from vnfgym import InputError
from vnfgym.agents import make_sb3_env

BOTH_KINDS = [ENVS[1], "vnfgym/Search-v0"]
SOURCE = [replace(line(nodes), name=nodes) for nodes in ("ABC", "ABCD")]
OTHER = replace(line("AB"), name="other")


@pytest.mark.parametrize("env_id", BOTH_KINDS)
def test_a_step_does_not_write_over_the_observation_that_sb3_has_yet_to_store(env_id):
    envs = make_sb3_env(env_id, 2, instances="cost/pdh-small", copy=False)
    held = envs.reset()
    before = {name: array.copy() for name, array in held.items()}
    after = envs.step(held["action_mask"].argmax(axis=1))[0]
    assert same_observations([held], [before])
    assert not same_observations([held], [after])


@pytest.mark.parametrize("options", [[{}, {"instance": OTHER}], [{"instance": OTHER}, {}], {"instance": OTHER}])
@pytest.mark.parametrize("env_id", BOTH_KINDS)
def test_each_environment_takes_its_own_options_for_one_reset(env_id, options):
    seen = []
    for envs in (DummyVecEnv([partial(make, env_id, SOURCE)] * 2), make_sb3_env(env_id, 2, instances=SOURCE)):
        envs.seed(0)
        envs.set_options(options)
        seen.append([(envs.reset(), [info["instance"] for info in envs.reset_infos]) for _ in range(2)])
    for (theirs, their_names), (ours, our_names) in zip(*seen, strict=True):
        assert our_names == their_names
        assert same_observations([ours], [theirs])
    assert "other" in seen[1][0][1]


def test_a_wrong_option_of_any_environment_is_refused():
    envs = make_sb3_env(ENVS[2], 2, instances=SOURCE)
    envs.set_options([{}, {"instanse": OTHER}])
    with pytest.raises(InputError, match='Did you mean "instance"'):
        envs.reset()


@pytest.mark.parametrize("env_id", BOTH_KINDS)
def test_attributes_are_those_of_one_environment(env_id):
    envs, single = make_sb3_env(env_id, 2, instances=SOURCE), make(env_id, SOURCE)
    envs.set_options([{"instance": instance} for instance in SOURCE])
    masks = envs.reset()["action_mask"]
    for name in ("action_space", "observation_space", "columns", "render_mode"):
        assert envs.get_attr(name) == [getattr(single, name)] * 2
    assert envs.get_attr("instance", 1) == SOURCE[1:]
    assert np.array_equal([own() for own in envs.get_attr("action_masks")], masks)
    assert not envs.has_attr("nothing")


def test_episode_returns_reach_the_log(tmp_path):
    model = MaskablePPO("MultiInputPolicy", make_sb3_env(ENVS[2], 2, instances=line()), n_steps=4, batch_size=8)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(8).logger.close()
    log = dict(zip(*(row.split(",") for row in (tmp_path / "progress.csv").read_text().split()), strict=True))
    assert float(log["rollout/ep_len_mean"]) == 1
    assert float(log["rollout/ep_rew_mean"]) < 0
