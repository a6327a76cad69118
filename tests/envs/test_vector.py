"""The native vector environments, against Gymnasium's own loop over single ones."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.vector import AutoresetMode

import vnfgym
from instances import line, routes, tiny
from playing import ENVS, PRICE, SITE, same_observations, sets_prices
from vnfgym import InputError, Sampler
from vnfgym.catalogue import online_stream
from vnfgym.envs import supply

MIXED = [*(tiny(seed, demands=1 + seed % 4) for seed in range(12)), "cost/pdh-small", "consolidation/polska-small"]


def rate(view):
    return np.log(1 + view.rate)


def actions_for(observation, rng, careless=0.0):
    mask = observation["action_mask"]
    if sets_prices(observation):
        return rng.uniform(-1, 1, mask.shape).astype(np.float32)
    return (rng.random(mask.shape) * (mask | (rng.random((len(mask), 1)) < careless))).argmax(axis=1)


def assert_same(one, other):
    if isinstance(one, dict):
        unset = {key for name in one for key in (name, f"_{name}") if not np.any(one.get(f"_{name}", True))}
        assert one.keys() - unset == other.keys()  # ours keeps a key that no environment has this time
        for key in other:
            assert_same(one[key], other[key])
    elif isinstance(one, tuple) or (isinstance(one, np.ndarray) and one.dtype == object):
        for a, b in zip(one, other, strict=True):
            assert_same(a, b)
    elif isinstance(one, np.ndarray):
        assert one.dtype == other.dtype
        np.testing.assert_array_equal(one, other)
    else:
        assert one == other


def compare(env_id, mode, turns, count=7, copy=True, **options):
    """Returns how many episodes ended."""
    native = gym.make_vec(env_id, count, threads=3, autoreset_mode=mode, copy=copy, **options)
    looped = gym.make_vec(env_id, count, "sync", {"autoreset_mode": mode}, **options)
    assert (native.observation_space, native.action_space) == (looped.observation_space, looped.action_space)
    assert native.metadata["autoreset_mode"] == mode
    (latest, theirs), rng, ended = (each.reset(seed=5) for each in (native, looped)), np.random.default_rng(0), 0
    for _ in range(turns):
        assert_same(latest, theirs)
        assert np.array_equal(native.action_masks(), latest[0]["action_mask"])
        actions = actions_for(latest[0], rng, careless=0.02)
        latest, theirs = native.step(actions), looped.step(actions)
        ended += (over := latest[2] | latest[3]).sum()
        if mode == AutoresetMode.DISABLED and over.any():
            assert_same(latest, theirs)
            latest, theirs = (each.reset(options={"reset_mask": over}) for each in (native, looped))
    return ended


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", ENVS)
def test_it_gives_exactly_the_episodes_of_single_environments(env_id, mode):
    assert compare(env_id, mode, 120, instances=MIXED, reward="amortised") > 20


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize(("env_id", "mode"), list(zip(ENVS, AutoresetMode, strict=True)))
def test_so_it_does_without_copies_and_nobody_can_write_to_them(env_id, mode):
    assert compare(env_id, mode, 60, copy=False, instances=MIXED, features={"demand": ["*", rate]}) > 10
    with pytest.raises(ValueError, match="read-only"):
        gym.make_vec(env_id, 2, instances=line(), copy=False).reset()[0]["nodes"][:] = 0


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("mode", AutoresetMode)
def test_so_does_search(mode):
    assert compare("vnfgym/Search-v0", mode, 8, count=3, instances="cost/pdh-small", steps=3, rounds=1) >= 6


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("mode", AutoresetMode)
def test_so_do_sites_and_prices(mode):
    offline = [instance for instance in MIXED[:12] if not instance.online]
    assert compare(SITE, mode, 15, count=3, instances=offline, rounds=2) >= 6
    assert compare(PRICE, mode, 15, count=4, instances=[*MIXED[:4], "cost/pdh-small"]) >= 6


def test_prices_stay_apart_where_many_environments_share_one_trace():
    trace = online_stream("polska", load=40).trace(12, seed=0)
    assert compare(PRICE, AutoresetMode.SAME_STEP, 14, count=33, instances=trace) == 33


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("env_id", [*ENVS, SITE, PRICE])
def test_a_users_mask_and_reward_work_on_a_batch_as_on_one(env_id):
    def mask(view):
        return (np.arange(view.action_mask.shape[1]) + view.slots_used.sum(axis=1, keepdims=True)) % 3 > 0

    def reward(change):
        return change.state.load.sum(axis=1)

    offline = [instance for instance in MIXED[:12] if not instance.online]
    assert compare(env_id, AutoresetMode.SAME_STEP, 20, count=3, instances=offline, mask=mask, reward=reward) > 3


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("env_id", ENVS)
def test_also_with_streams_samplers_and_a_users_functions(env_id, monkeypatch):
    monkeypatch.setattr(supply, "WINDOW", 3)
    streams = [online_stream("polska", load=25), "online/pdh-small"]
    assert compare(env_id, AutoresetMode.SAME_STEP, 60, instances=streams, horizon=5) > 5
    sampler = Sampler(lambda rng: tiny(int(rng.integers(99)), demands=2), nodes=8, arcs=40, functions=4, chain=4)
    options = {"reward": lambda change: -change.install, "features": {"demand": ["*", rate]}, "order": "random"}
    assert compare(env_id, AutoresetMode.NEXT_STEP, 60, instances=sampler, reuse=3, **options) > 10


def test_many_threads_on_full_instances_change_nothing():
    seen = []
    for threads in (1, 4):
        envs, rng = gym.make_vec(ENVS[2], 40, instances="cost/pdh-0", threads=threads), np.random.default_rng(0)
        seen.append([envs.reset(seed=0)[0]])
        for _ in range(60):
            seen[-1].append(envs.step(actions_for(seen[-1][-1], rng))[0])
    assert same_observations(*seen)  # which also shows that no array was written again


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_does_not_write_to_the_original(duplicate):
    envs = gym.make_vec(ENVS[1], 3, instances="cost/pdh-small")
    actions = envs.reset(seed=0)[0]["action_mask"].argmax(axis=1)
    assert_same(duplicate(envs).step(actions), envs.step(actions))


def test_each_environment_can_be_given_its_instance():
    names = vnfgym.suite("cost-small")[:3]
    assert gym.make_vec(ENVS[2], 3, instances=names).reset(options={"instance": names})[1]["instance"].tolist() == names


def test_reuse_draws_a_new_instance_once_in_so_many_episodes():
    drawn = []
    env = gym.make(
        ENVS[2], instances=Sampler(lambda _: drawn.append(0) or line(), nodes=3, arcs=4, functions=1, chain=1), reuse=5
    )
    for _ in range(11):
        env.reset()
    assert len(drawn) == 3


def test_bad_input_is_refused_by_name():
    envs = gym.make_vec(ENVS[2], 2, instances=line(), autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([0, 0])
    actions = envs.reset(seed=0)[0]["action_mask"].argmax(axis=1)
    for call, message in [
        (lambda: envs.step([0]), "expected 2 whole numbers"),
        (lambda: envs.step([0.0, 0.0]), "expected 2 whole numbers"),
        (lambda: envs.step([0, 9]), r"actions\[1\]: expected a whole number from 0 to 8"),
        (lambda: envs.reset(seed=[1]), "seed: expected one for each"),
        (lambda: envs.reset(options={"reset_mask": [1, 0]}), "reset_mask: expected 2 booleans"),
        (lambda: gym.make_vec(ENVS[2], 2, candidate=3), 'Did you mean "candidates"'),
        (lambda: gym.make_vec(ENVS[2], 2, autoreset_mode="SameSteps"), 'Did you mean "SameStep"'),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert envs.step(actions)[2].all()
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(actions)


def test_each_search_can_be_given_its_instance_and_its_start():
    instances = [replace(line("ABC"), name="three"), replace(line("ABCD"), name="four")]
    envs = gym.make_vec("vnfgym/Search-v0", 2, instances=instances, steps=1)
    options = {"instance": instances[::-1], "start": [routes(d=("ABCD", [2])), None]}
    assert envs.reset(options=options)[1]["instance"].tolist() == ["four", "three"]
    assert envs.get_attr("best_solution")[0].routes == options["start"][0].routes
    envs.step(envs.action_masks().argmax(axis=1))
    assert envs.step([-1, -1])[4]["_instance"].all()  # They restart, with no options left over and no need of actions.


@pytest.mark.filterwarnings("ignore:Masked actions")
@pytest.mark.parametrize("mode", AutoresetMode)
def test_numeric_info_is_that_of_single_environments(mode):
    instances = [*MIXED[:6], online_stream("polska", load=25)]
    assert compare(ENVS[2], mode, 30, instances=instances, horizon=3, info="numeric") > 10


@pytest.mark.parametrize("env_id", [*ENVS, "vnfgym/Search-v0"])
def test_numeric_info_always_has_the_same_keys_and_torch_takes_them(env_id):
    options = {"steps": 2} if "Search" in env_id else {}
    envs = gym.make_vec(env_id, 2, instances=line(), info="numeric", **options)
    infos = [envs.reset(seed=0)[1]]
    while not infos[-1]["complete"].all():
        infos.append(envs.step(envs.action_masks().argmax(axis=1))[4])
    types = [{name: torch.from_dlpack(array).dtype for name, array in info.items()} for info in infos]
    assert types[1:] == types[:-1]
    assert infos[-1]["best" if options else "objective"].tolist() == [vnfgym.solve(line(), "greedy").objective] * 2
