"""What a user can plug into any environment: a mask, a reward that sees the loads, raw features, and an expert."""

import gymnasium as gym
import numpy as np
import pytest

import vnfgym
from exhaustive import solved_tiny
from instances import line, routes
from playing import ENVS, PRICE, SITE, allowed, finish, first_allowed, make, play, same_observations
from vnfgym import Demand, InputError, Node, Objective, check
from vnfgym.envs import actions_of

HOP, PLACE, ROUTE = ENVS
SEARCH = "vnfgym/Search-v0"
EVERY_ID = [*ENVS, SEARCH, SITE, PRICE]
BRIEF = {SEARCH: {"steps": 3, "rounds": 1}, SITE: {"rounds": 4}}


def cheap_nodes_only(view):
    return view.activation_cost < 5


@pytest.mark.parametrize(("env_id", "verb"), [(PLACE, "place F on"), (SITE, "open")])
def test_a_mask_narrows_the_actions(env_id, verb):
    instance = line([Node("A", activation_cost=9), Node("B", activation_cost=1), Node("C", activation_cost=9)])
    env = make(env_id, instance, mask=cheap_nodes_only)
    observation, _ = env.reset(seed=0)
    assert allowed(env) == {f"{verb} B"}
    assert np.array_equal(observation["action_mask"], env.action_masks())


def test_an_action_that_the_users_mask_forbids_counts_as_masked():
    env = make(PLACE, line([Node("A", activation_cost=9), "B", "C"]), mask=cheap_nodes_only)
    env.reset(seed=0)
    info = env.step(0)[-1]
    assert (info["masked"], info["dropped"]) == (True, True)


@pytest.mark.parametrize("env_id", EVERY_ID)
def test_a_mask_that_allows_everything_changes_nothing_and_one_that_allows_nothing_still_ends(env_id):
    def played(mask):
        return play(make(env_id, "cost/pdh-small", mask=mask, **BRIEF.get(env_id, {})))

    plain, free = played(None), played(lambda view: np.ones_like(view.action_mask))
    assert same_observations(plain.observations, free.observations)
    closed = played(lambda view: np.zeros_like(view.action_mask))
    assert {int(seen["action_mask"].sum()) for seen in closed.observations[:-1]} == {int(env_id != PRICE)}


def test_masked_prices_stay_at_their_bases():
    masked = play(make(PRICE, "cost/polska-0", mask=lambda view: np.zeros_like(view.action_mask)))
    env = make(PRICE, "cost/polska-0")
    assert masked.rewards == play(env, first_allowed).rewards != play(env).rewards


@pytest.mark.parametrize("mask", [lambda view: view.rate, lambda view: view.action_mask * 0.5, "cheap"])
def test_a_wrong_mask_is_refused(mask):
    with pytest.raises(InputError, match="mask: expected"):
        make(PLACE, line(), mask=mask).reset()


@pytest.mark.parametrize("env_id", [*ENVS, SITE, PRICE])
def test_a_reward_sees_the_loads_that_the_checker_finds(env_id):
    demands = [Demand("d", "A", "C", 2, ["F"]), Demand("e", "B", "C", 3, ["F"])]
    instance = line(demands=demands, link={"capacity": 10})
    episode = play(make(env_id, instance, reward=lambda change: change.state.arc_fullness.max(axis=1)))
    assert episode.rewards[-1] == max(check(instance, episode.last["solution"]).arc_loads.values()) / 10 == 0.5


@pytest.mark.parametrize("env_id", EVERY_ID)
def test_raw_features_are_fewer_and_change_no_episode(env_id):
    full, raw = (make(env_id, "cost/pdh-small", features=each, **BRIEF.get(env_id, {})) for each in (None, "raw"))
    one, other = play(full), play(raw)
    assert one.rewards == other.rewards
    assert all(observation in raw.observation_space for observation in other.observations)
    assert len(raw.columns["nodes"]) < len(full.columns["nodes"])
    kept = [full.columns["nodes"].index(name) for name in raw.columns["nodes"]]
    assert np.array_equal(one.observations[1]["nodes"][:, kept], other.observations[1]["nodes"])


def replayed(env, solution):
    observation, _ = env.reset(seed=0)
    actions = actions_of(env, solution)
    remaining = iter(actions)
    episode = finish(env, observation, lambda _: next(remaining))
    assert len(episode.rewards) == len(actions)
    assert not any(info["masked"] for info in episode.infos)
    return episode.last["solution"]


def test_the_actions_of_an_optimum_reach_its_objective_in_hop():
    reached = 0
    for seed in range(100):
        instance, optimum, solutions = solved_tiny(seed)
        if solutions and instance.rules.paths == "simple":
            assert replayed(make(HOP, instance), solutions[0]).objective == pytest.approx(optimum), seed
            reached += 1
    assert reached > 20


@pytest.mark.parametrize("env_id", [HOP, PLACE, SITE, PRICE])
def test_the_actions_of_a_solution_lead_to_its_host_though_another_is_cheaper(env_id):
    nodes = [Node("A", activation_cost=1), Node("B", activation_cost=1), Node("C", activation_cost=3)]
    env = gym.make(env_id, instances=line(nodes, objective=Objective(activation=1)))
    assert replayed(env, routes(d=("ABC", [2]))).objective == 3


@pytest.mark.parametrize("env_id", [ROUTE, SEARCH])
def test_elsewhere_they_come_nearer_to_it_than_random_play(env_id):
    env = make(env_id, "cost/polska-small", **({"steps": 12} if env_id == SEARCH else {}))
    best = vnfgym.solve("cost/polska-small", "search", iterations=50)
    assert replayed(env, best).objective < np.mean(
        [play(env, seed=seed).last["solution"].objective for seed in range(3)]
    )


def test_a_solution_of_another_instance_is_refused():
    env = make(PLACE, line())
    env.reset()
    with pytest.raises(InputError, match="solution: it is not valid"):
        actions_of(env, routes(other=("AB", [0])))
