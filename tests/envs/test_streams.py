import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import vnfgym
from instances import line, tiny
from playing import ENVS, at_random, first_allowed, make, same_observations
from vnfgym import Demand, InputError, Objective, Stream, Unsupported, online_statistics
from vnfgym.catalogue import online_stream
from vnfgym.envs import supply

STREAM = online_stream("polska", load=25)


def serving(seed):
    """At random, but it rejects only if it must."""
    rng = np.random.default_rng(seed)
    return lambda seen: rng.choice(np.flatnonzero(seen["action_mask"][:-1]).tolist() or [len(seen["action_mask"]) - 1])


def run(env, act, **options):
    observation, first = env.reset(seed=0, options=options)
    observations, rewards, ended = [observation], [], (False, False)
    while not any(ended):
        observation, reward, *ended, info = env.step(act(observation))
        observations.append(observation)
        rewards.append(reward)
    return observations, rewards, tuple(ended), {**first, **info}


@pytest.mark.parametrize("env_id", ENVS)
def test_a_stream_gives_the_episode_of_its_trace_but_is_truncated(env_id, monkeypatch):
    monkeypatch.setattr(supply, "WINDOW", 7)
    env = make(env_id, STREAM, horizon=120)
    seen, rewards, ended, info = run(env, serving(0))
    trace = STREAM.trace(120, info["stream_seed"])
    assert (ended, info["requests"], info["complete"]) == ((False, True), 120, True)
    assert seen[-1]["demand"].any()  # the next request is there to bootstrap from

    # This draws the number that a stream's reset takes as its seed, so that the candidates are shuffled alike.
    sampler = vnfgym.Sampler(lambda rng: (rng.integers(2**62), trace)[1], **env._sizes._asdict())
    whole, whole_rewards, whole_ended, whole_info = run(make(env_id, sampler), serving(0))
    assert whole_ended == (True, False)
    assert same_observations(seen[:-1], whole[:-1])
    assert rewards == pytest.approx(whole_rewards)
    after = online_statistics(trace, whole_info["solution"], warm_up=0)
    assert 0 < after.blocked == pytest.approx(info["blocked"])
    assert (info["blocked_rate"], info["objective"]) == pytest.approx(
        (after.blocked_rate, whole_info["solution"].objective)
    )


@pytest.mark.parametrize("seed", range(40))
def test_a_moving_window_keeps_every_rule(seed, monkeypatch):
    """Instances, licences and peaks too must carry over from one window to the next."""
    monkeypatch.setattr(supply, "WINDOW", 2)
    full = tiny(seed, demands=12)
    full = replace(full, demands=[replace(d, arrival=1 + i // 2) for i, d in enumerate(full.demands)])
    stream = Stream(full, lambda rng, number, time: full.demands[number : number + 3], chain=3)
    env = make("vnfgym/Place-v0", [stream, full])
    one, other = (run(env, first_allowed, instance=each) for each in (stream, full))
    assert same_observations(one[0], other[0])
    assert one[2] == (True, False)  # a stream that ends is terminated


def test_after_all_departures_nothing_is_held_and_no_array_has_grown():
    """benchmarks/endless.py does this with a million requests."""

    def draw(rng, number, time):
        last = Demand("last", "Gdansk", "Gdansk", 1, [], arrival=time + 1e6)
        return STREAM.draw(rng, number, time) if number < 6000 else [last] * (time < 1e6)

    env, act, sizes = make("vnfgym/Place-v0", replace(STREAM, draw=draw), horizon=None), serving(0), []
    observation, engine = env.reset(seed=0)[0], env._episodes.engine
    while env.demand.id != "last":
        observation = env.step(act(observation))[0]
        sizes.append(sum(array.nbytes for array in (*engine.problem, *engine.state)))
    assert engine.state.header["served"][0] > 2000
    for held in (engine.state.node_loads, engine.state.arcs, engine.state.pools):
        assert not (held["load"].any() or held["users"].any())
    assert sizes[-1] < 1.2 * sizes[len(sizes) // 4]


def test_a_copy_goes_on_with_the_same_requests(monkeypatch):
    monkeypatch.setattr(supply, "WINDOW", 5)
    env = make("vnfgym/Route-v0", STREAM, horizon=None)
    observation = env.reset(seed=0)[0]
    snapshot, twin = env.get_state(), pickle.loads(pickle.dumps(env))

    def onward(player):
        seen, act = [observation], at_random(1)
        for _ in range(300):
            seen.append(player.step(act(seen[-1]))[0])
        return seen

    first = onward(env)
    env.set_state(snapshot)
    assert same_observations(first, onward(twin))
    assert same_observations(first, onward(env))


def test_the_sparse_reward_is_paid_at_the_truncation():
    dense, sparse = (
        run(make("vnfgym/Route-v0", STREAM, horizon=9, reward=r), serving(0))[1] for r in ("dense", "sparse")
    )
    assert sparse == pytest.approx([0] * 8 + [sum(dense)])


def test_online_candidates_differ():
    seen = run(make("vnfgym/Route-v0", "online/germany50-0"), serving(0))[0]
    assert np.mean([observation["action_mask"][:-1].sum() for observation in seen]) > 3.5


@pytest.mark.parametrize(
    ("drawn", "message"),
    [
        ([Demand("a", "A", "C", 1, [], arrival=2), Demand("b", "A", "C", 1, [], arrival=1)], "request 1 arrives at 1"),
        ([Demand("a", "A", "C", 1, ["F", "F"])], "request 0 has a chain of 2, but the stream declares 1"),
        ([Demand("a", "A", "Z", 1, [])], 'no node "Z"'),
        (["a"], "drew a str"),
    ],
)
def test_a_bad_request_is_named(drawn, message):
    stream = Stream(line(objective=Objective(rejection=1)), lambda rng, number, time: drawn[number:], chain=1)
    with pytest.raises(InputError, match=message):
        make("vnfgym/Hop-v0", stream).reset()


def test_what_needs_a_whole_instance_says_so():
    with pytest.raises(InputError, match=r"is a stream.*trace\(requests\)"):
        vnfgym.evaluate(STREAM, "greedy")
    with pytest.raises(Unsupported, match="arrival"):
        gym.make("vnfgym/Search-v0", instances=STREAM)
