"""Price-v0. `test_contract.py` has what it shares with the other environments, and `test_prices.py` its base prices."""

from dataclasses import replace

import numpy as np
import pytest

import vnfgym
from instances import line, tiny
from playing import PRICE, first_allowed, make, play, same_observations
from vnfgym import Demand, Function, InputError, Instance, Link, Node, Objective, check
from vnfgym.catalogue import online_stream
from vnfgym.envs import PriceEpisodes


def setting(env, **values):
    """Returns an agent that sets these prices, given by their meanings with _ for each space."""

    def act(_):
        action = np.zeros(env.action_space.shape)
        for meaning, value in values.items():
            action[env.action_meanings().index(meaning.replace("_", " "))] = value
        return action

    return act


@pytest.mark.parametrize("name", ["cost/polska-0", "bandwidth/polska-r2-small", "online/polska-small"])
def test_zero_plays_the_base_heuristic_of_the_released_price_steering(name):
    instance = vnfgym.load(name)
    released = PriceEpisodes(span=1)
    seen = released.begin([instance], 1, 0)
    while len(released.playing):
        size = sum(array.size for key, array in seen.items() if key.startswith("live_"))
        seen = released.step(np.zeros((1, size)))[0]
    assert play(make(PRICE, instance), first_allowed).last["solution"].routes == released.solution(0).routes


@pytest.mark.parametrize("reward", ["dense", "sparse"])
def test_a_complete_episode_returns_minus_its_checked_objective_over_the_scale(reward):
    complete = 0
    for seed in range(100):
        env = make(PRICE, tiny(seed), reward=reward)
        episode = play(env, seed=seed)
        assert all(observation in env.observation_space for observation in episode.observations), seed
        if episode.last["complete"]:
            objective = check(env.instance, episode.last["solution"]).objective
            assert -sum(episode.rewards) * episode.last["scale"] == pytest.approx(objective, abs=1e-9), seed
            complete += 1
        else:
            assert any(info["dropped"] for info in episode.infos), seed
    assert complete > 40


def test_a_price_moves_the_function_to_the_node_that_it_names():
    env = make(PRICE, line([Node(name, activation_cost=10) for name in "ABC"]))
    for stage, node in enumerate("ABC"):
        solution = play(env, setting(env, **{f"opening_of_{node}": -1})).last["solution"]
        assert solution.routes["d"].stages == (stage,)


def requests(*rows, capacity=1.0):
    """One link, and requests over it given as (rate, arrival, duration)."""
    demands = [Demand(f"d{n}", "A", "B", r, [], arrival=a, duration=d) for n, (r, a, d) in enumerate(rows)]
    return line("AB", demands, link={"capacity": capacity}, objective=Objective(rejection=1))


@pytest.mark.parametrize(("arrival", "served"), [(5, 4), (4.9, 3)])
def test_resources_are_freed_exactly_when_requests_leave(arrival, served):
    env = make(PRICE, requests((0.1, 0, 5), (0.2, 0, 5), (0.3, 0, 5), (0.6, arrival, 1), capacity=0.6))
    routes = play(env, setting(env, threshold=1)).last["solution"].routes
    assert sum(route is not None for route in routes.values()) == served


def test_the_observation_has_the_known_load_over_the_current_requests_stay():
    """The last request stays from 2 to 10. Of the others, 0.2 is there until 3 and 0.4 until 6."""
    env = make(PRICE, requests((0.2, 0, 3), (0.4, 1, 5), (0.1, 2, 8)))
    last = play(env, setting(env, threshold=1)).observations[2]
    arc = dict(zip(env.columns["arcs"], last["arcs"][0], strict=True))
    expected = [0.6, 0.1, (0.2 * 1 + 0.4 * 2) / 2, (0.2 * 1 + 0.4 * 4) / 8]
    assert [arc[name] for name in ("used", "demand_share", "early_stay", "whole_stay")] == pytest.approx(expected)


def test_online_nothing_tells_of_later_requests():
    trace = online_stream("polska", load=60).trace(40, seed=0)
    heavier = [replace(demand, rate=3 * demand.rate, duration=1) for demand in trace.demands[21:30]]
    other_future = replace(trace, demands=[*trace.demands[:21], *heavier])
    one, other = (play(make(PRICE, instance)) for instance in (trace, other_future))
    assert same_observations(one.observations[:21], other.observations[:21])
    assert one.rewards[:21] == other.rewards[:21]
    assert not same_observations(one.observations[21:22], other.observations[21:22])


def test_a_stream_gives_each_episode_new_requests_that_its_seed_names():
    stream = online_stream("polska", load=25)
    env = make(PRICE, stream, horizon=6, span=2)
    _, info = env.reset(seed=0)
    assert env.instance.demands == stream.trace(6, info["stream_seed"]).demands
    assert len(play(env, seed=1).rewards) == 3
    assert env.instance.demands != stream.trace(6, info["stream_seed"]).demands


def test_an_arcs_prices_turn_a_request_away_from_it():
    instance = Instance(
        nodes=list("ABCD"),
        links=[Link(*ends, capacity=2) for ends in ("AB", "BD", "AC", "CD")],
        functions=[Function("F")],
        demands=[Demand("d", "A", "D", 1, [], arrival=1, duration=1)],
        objective=Objective(rejection=100),
    )
    env = make(PRICE, instance)
    for dear, path in (("B", "ACD"), ("C", "ABD")):
        act = setting(env, **{f"toll_of_A_->_{dear}": 0.5, f"crowding_of_A_->_{dear}": 0.5})
        assert "".join(play(env, act).last["solution"].routes["d"].path) == path


@pytest.mark.parametrize("action", [0, [0.0], None, "0", "nan"])
def test_a_wrong_action_is_refused_and_changes_nothing(action):
    env = make(PRICE, "cost/pdh-small")
    env.reset(seed=0)
    with pytest.raises(InputError, match=r"action.*: expected"):
        env.step(np.full(env.action_space.shape, np.nan) if action == "nan" else action)
    after = env.step(np.zeros(env.action_space.shape))[0]
    assert same_observations([after], play(env, first_allowed).observations[1:2])
