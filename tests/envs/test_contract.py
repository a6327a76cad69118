"""What every environment owes to Gymnasium, to SB3 and to its users."""

import copy
import os
import pickle
import subprocess
import sys
import warnings
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import vnfgym
from instances import line, tiny
from playing import ENVS, PRICE, SITE, at_random, finish, first_allowed, make, play, same_observations
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective

every_id = pytest.mark.parametrize("env_id", [*ENVS, SITE, PRICE])
discrete_ids = pytest.mark.parametrize("env_id", [*ENVS, SITE])
routing_ids = pytest.mark.parametrize("env_id", ENVS)


@pytest.mark.parametrize("instances", ["cost-train", "consolidation-train", "cost/pdh-0", line(), tiny(3)], ids=str)
@every_id
def test_gymnasiums_checker_has_nothing_to_say(env_id, instances):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(env_id, instances))


@every_id
def test_extreme_values_stay_inside_the_space(env_id):
    instance = line(
        [Node("A", cpu=0), Node("B", cpu=1e-3, activation_cost=1e12), Node("C")],
        [Demand("vast", "A", "C", 4e10, ["F"], max_latency=0), Demand("slight", "C", "A", 1e-9, ["F", "G"])],
        [Function("F", capacity=1e-3, install_cost=0), Function("G", cpu_per_rate=1, max_sites=1)],
        objective=Objective(install=1, activation=1, utilisation=1, bandwidth=1),
    )
    env = make(env_id, instance)
    episode = play(env)
    assert episode.last["complete"]
    assert all(observation in env.observation_space for observation in episode.observations)


@pytest.mark.parametrize(
    ("demands", "complete"),
    [([], True), ([Demand("d", "A", "A", 1, [])], True), ([Demand("d", "A", "C", 9, ["F"])], False)],
    ids=["no demands", "nowhere to go", "too large"],
)
@routing_ids
def test_an_episode_with_no_decision_has_one_step(env_id, demands, complete):
    env = make(env_id, line(demands=demands, link={"capacity": 5}))
    episode = play(env)
    assert [observation["action_mask"].sum() for observation in episode.observations] == [1, 1]
    assert all(observation in env.observation_space for observation in episode.observations)
    assert episode.last["complete"] == complete
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("demands", "complete"),
    [([], True), ([Demand("d", "A", "A", 1, [])], True), ([Demand("d", "A", "C", 9, ["F"])], False)],
    ids=["no demands", "nowhere to go", "too large"],
)
@pytest.mark.parametrize("env_id", [SITE, PRICE])
def test_an_episode_with_nothing_to_choose_ends_properly(env_id, demands, complete):
    env = make(env_id, line(demands=demands, link={"capacity": 5}))
    episode = play(env)
    assert all(observation in env.observation_space for observation in episode.observations)
    assert episode.last["complete"] == complete
    assert (sum(episode.rewards) == 0) == complete
    with pytest.raises(gym.error.ResetNeeded):
        env.step(first_allowed(episode.observations[0]))


@pytest.mark.parametrize("env_id", [SITE, PRICE])
def test_ids_are_not_taken_for_indices(env_id):
    def objectives(ids):
        nodes = [Node(name, activation_cost=cost) for name, cost in zip(ids, (5, 1, 7, 0), strict=True)]
        reachable = replace(line(nodes[:3]), nodes=nodes)
        cut_off = replace(reachable, demands=[Demand("d", ids[0], ids[3], 1, ["F"])])
        priced = replace(cut_off, objective=Objective(rejection=9))
        return [play(make(env_id, each)).last["solution"].objective for each in (reachable, cut_off, priced)]

    found = objectives(["10", "3", "700", "5"])
    assert found == objectives("0123")
    assert found[0] > 0 and found[1:] == [None, 9]


@pytest.mark.parametrize("env_id", [SITE, PRICE])
def test_links_of_4e9_are_shared_as_links_of_4_are(env_id):
    for unit in (1, 1e9):
        instance = Instance(
            nodes=list("ABD"),
            links=[Link(*ends, capacity=4 * unit) for ends in ("AD", "AB", "BD")],
            functions=[Function("F")],
            demands=[Demand(f"d{index}", "A", "D", 1.5 * unit, []) for index in range(3)],
            objective=Objective(bandwidth=1),
        )
        assert play(make(env_id, instance), first_allowed).last["solution"].objective == pytest.approx(6 * unit)


@every_id
def test_one_node_and_nothing_else(env_id):
    env = make(env_id, Instance(nodes=["A"], links=[], functions=[], demands=[Demand("d", "A", "A", 1, [])]))
    assert play(env).last["solution"].objective == 0


@routing_ids
def test_the_same_masked_action_at_every_step_ends_the_episode_with_one_warning(env_id):
    env = make(env_id, "cost/pdh-0")
    with pytest.warns(UserWarning, match="action_mask") as caught:
        episode = play(env, lambda _: env.action_space.n - 1)
    assert len(caught) == 1
    assert [(info["masked"], info["dropped"]) for info in episode.infos] == [(True, True)] * 24
    assert (episode.last["complete"], episode.last["solution"].status) == (False, None)


@every_id
def test_the_mask_is_offered_both_ways_and_no_array_is_reused(env_id):
    env, kept = make(env_id, "cost/pdh-small"), []

    def act(observation):
        assert np.array_equal(env.action_masks(), observation["action_mask"])
        kept.append(copy.deepcopy(observation))
        return first_allowed(observation)

    episode = play(env, act)
    assert same_observations(kept, episode.observations[:-1])

    def vandal(observation):
        action = first_allowed(observation)
        for array in observation.values():
            array[...] = 1
        return action

    assert play(env, vandal).rewards == episode.rewards


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["deepcopy", "pickle"]
)
@every_id
def test_a_copy_after_three_steps_continues_identically(env_id, duplicate):
    env = gym.make(env_id, instances="cost-train")
    observation, _ = env.reset(seed=5)
    for _ in range(3):
        observation, *_ = env.step(first_allowed(observation))
    twin = duplicate(env)
    one, other = (finish(each, observation, at_random(1)) for each in (env, twin))
    assert same_observations([*one.observations, env.reset()[0]], [*other.observations, twin.reset()[0]])
    assert (one.rewards, one.infos) == (other.rewards, other.infos)
    if env_id in ENVS:
        assert len(type(env.unwrapped)._kernel.signatures) == 1


@every_id
def test_a_state_can_be_restored_many_times_and_after_another_episode(env_id):
    env = make(env_id, ["cost/pdh-small", "cost/france-small"], reward="amortised" if env_id in ENVS else "dense")
    observation, _ = env.reset(seed=0, options={"instance": "cost/france-small"})
    observation, *_ = env.step(first_allowed(observation))
    state = env.get_state()
    first = finish(env, observation, at_random(2))
    for _ in range(2):
        play(env, instance="cost/pdh-small")
        again = finish(env, env.set_state(state), at_random(2))
        assert same_observations(first.observations, again.observations)
        assert (first.rewards, first.infos) == (again.rewards, again.infos)
    with pytest.raises(InputError, match="state"):
        make(env_id, line()).set_state(state)


@every_id
def test_padding_adds_only_zeros(env_id):
    small = vnfgym.load("consolidation/polska-small")
    alone, padded = (
        make(env_id, source).reset(seed=0, options={"instance": small})[0]
        for source in (small, [small, "cost/france-small"])
    )
    for name in alone.keys() - {"action_mask"}:
        corner = tuple(map(slice, alone[name].shape))
        assert np.array_equal(padded[name][corner], alone[name]), name
        assert np.count_nonzero(padded[name]) == np.count_nonzero(alone[name]), name


@every_id
def test_features_do_not_depend_on_the_units(env_id):
    instance = vnfgym.load("cost/polska-small")
    rescaled = replace(
        instance,
        links=[replace(link, latency=8 * link.latency) for link in instance.links],
        functions=[replace(function, capacity=1024 * function.capacity) for function in instance.functions],
        demands=[
            replace(d, rate=1024 * d.rate, max_latency=d.max_latency and 8 * d.max_latency) for d in instance.demands
        ],
        objective=Objective(install=64, activation=64),
    )
    assert same_observations(*(play(make(env_id, version)).observations for version in (instance, rescaled)))


@every_id
def test_vector_environments_return_what_single_ones_do(env_id):
    instances = [line(demands=[Demand(f"d{i}", "A", "C", 1 + i, ["F"]) for i in range(count)]) for count in (2, 5)]
    singles = [play(make(env_id, instance), first_allowed, seed=seed) for seed, instance in enumerate(instances)]
    vector = gym.vector.SyncVectorEnv([partial(gym.make, env_id, instances=instance) for instance in instances])
    assert vector.metadata["autoreset_mode"] == gym.vector.AutoresetMode.NEXT_STEP
    (observations, _), returns, ended = vector.reset(seed=0), np.zeros(2), {}
    while len(ended) < 2:
        observations, rewards, done, _, infos = vector.step(first_allowed(observations))
        returns += rewards
        for index in np.flatnonzero(done):
            ended.setdefault(index, (returns[index], infos["solution"][index]))
    assert [ended[0], ended[1]] == [(pytest.approx(sum(s.rewards)), s.last["solution"]) for s in singles]


@every_id
def test_meanings_survive_saving_and_another_hash_seed(env_id, tmp_path):
    links = [Link("hub", name) for name in ("2", "10", "b")]
    instance = Instance(
        nodes=["hub", "2", "10", "b"],
        links=links,
        functions=[Function("F")],
        demands=[Demand("d", "hub", "10", 1, ["F"])],
    )
    vnfgym.save(instance, tmp_path / "hub.json")
    env = make(env_id, instance)
    env.reset(seed=0)
    script = (
        f"import gymnasium, vnfgym; env = gymnasium.make({env_id!r}, instances='hub.json'); "
        "env.reset(seed=0); print(env.unwrapped.action_meanings())"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env={**os.environ, "PYTHONHASHSEED": "77"}, text=True
    )
    assert printed.strip() == str(env.action_meanings())
    assert len(env.action_meanings()) == len(env.action_masks())
    assert any("10" in meaning for meaning in env.action_meanings())


@every_id
def test_rendering_shows_the_episode_as_it_goes(env_id):
    env = make(env_id, "cost/pdh-small", render_mode="rgb_array", **({"trials": 0} if env_id == PRICE else {}))
    frames = []

    def act(observation):
        if len(frames) < 2:
            frames.append(env.render())
        return first_allowed(observation)

    play(env, act)
    frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((600, 800, 3), "uint8")}
    assert len({frame.tobytes() for frame in frames}) == 3


@pytest.mark.parametrize("action", [-1, 10**6, 0.5, [0, 0], None, "0"])
@discrete_ids
def test_an_action_outside_the_space_is_refused(env_id, action):
    env = make(env_id, line())
    env.reset(seed=0)
    with pytest.raises(InputError, match="action: expected a whole number"):
        env.step(action)


@every_id
def test_an_instance_larger_than_the_padding_is_refused(env_id):
    with pytest.raises(InputError, match="cost/pdh-0 needs nodes=11"):
        make(env_id, line()).reset(options={"instance": "cost/pdh-0"})
