import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from sb3_contrib import MaskablePPO

import vnfgym
from exhaustive import offline_seeds, solved_tiny
from instances import line, routes, tiny
from playing import allowed, at_random, do, finish, first_allowed, make, play, same_observations
from vnfgym import Demand, Function, InputError, Instance, Node, Objective, Unsupported

ID = "vnfgym/Search-v0"
PRICED = line([Node("A", activation_cost=5), Node("B", activation_cost=3), Node("C", activation_cost=9)])


@pytest.mark.parametrize(
    "instances", ["cost-train", "consolidation-train", "cost/pdh-0", line(), tiny(offline_seeds(1)[0])], ids=str
)
def test_gymnasiums_checker_has_nothing_to_say(instances):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make(ID, instances))


@pytest.mark.parametrize("seed", offline_seeds(40))
def test_any_play_returns_minus_the_scaled_objective_of_a_checked_solution(seed):
    instance, optimum, _ = solved_tiny(seed)
    env = make(ID, instance, steps=20)
    episode = play(env, seed=seed)
    assert all(observation in env.observation_space for observation in episode.observations)
    if episode.last["complete"]:
        objective = vnfgym.check(instance, episode.last["solution"]).objective
        assert -sum(episode.rewards) * episode.last["scale"] == pytest.approx(objective)
        assert objective >= optimum * (1 - 1e-9)
    else:
        assert (episode.last["solution"].status, sum(episode.rewards) < -1 + 1e-9) == ("unknown", True)


def test_moving_a_site_is_rewarded_with_what_it_saves_and_a_bad_move_can_be_undone():
    env = make(ID, PRICED)
    _, info = env.reset(seed=0, options={"start": routes(d=("ABC", [0]))})
    assert (info["best"], "close A" in allowed(env)) == (6, False)
    assert do(env, "lift A")[1] == pytest.approx(-6 / info["scale"])
    assert allowed(env) == {"open B", "open C", "undo"}
    observation, reward, _, _, info = do(env, "open B")
    assert (info["best"], reward) == (4, pytest.approx(2 / info["scale"]))
    assert do(env, "lift B", "open C")[1] == 0
    active = env.columns["nodes"].index("active")
    assert do(env, "undo")[0]["nodes"][:, active].tolist() == observation["nodes"][:, active].tolist() == [0, 1, 0]


def test_an_agent_that_closes_the_idlest_site_and_undoes_what_fails_beats_random_play():
    env = make(ID, "cost/polska-2", steps=24)
    nodes, search = env.columns["nodes"], env.columns["search"]
    tried = set()

    def act(observation):
        meanings, state = env.action_meanings(), observation["search"]
        if state[search.index("cost_rose")] or state[search.index("overload_rose")]:
            return meanings.index("undo")
        for node in np.argsort(observation["nodes"][:, nodes.index("hosted")]):
            if (meaning := f"close {env.instance.nodes[node].id}") in allowed(env) - tried:
                tried.add(meaning)
                return meanings.index(meaning)
        return meanings.index("polish")

    assert play(env, act).last["best"] < play(env).last["best"]


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"]
)
def test_a_copy_and_a_restored_state_continue_identically(duplicate):
    env = make(ID, "cost/pdh-0", steps=8)
    observation, _ = env.reset(seed=5)
    observation, *_ = env.step(first_allowed(observation))
    twin, state = duplicate(env), env.get_state()
    one, other = (finish(each, observation, at_random(1)) for each in (env, twin))
    again = finish(env, env.set_state(state), at_random(1))
    assert same_observations(one.observations, other.observations)
    assert same_observations(one.observations, again.observations)


@pytest.mark.parametrize(
    "instance",
    [
        line(demands=[]),
        Instance(nodes=["A"], links=[], functions=[], demands=[Demand("d", "A", "A", 1, [])]),
        line(
            [Node("A", cpu=0), Node("B", cpu=1e-3, activation_cost=1e12), Node("C")],
            [Demand("vast", "A", "C", 4e10, ["F"], max_latency=0), Demand("slight", "C", "A", 1e-9, ["F", "G"])],
            [Function("F", capacity=1e-3, install_cost=0), Function("G", cpu_per_rate=1, max_sites=1)],
            objective=Objective(install=1, activation=1, utilisation=1, bandwidth=1),
        ),
    ],
    ids=["no demands", "one node", "extreme values"],
)
def test_odd_instances_stay_inside_the_space(instance):
    env = make(ID, instance, steps=6)
    episode = play(env)
    assert episode.last["complete"]
    assert all(observation in env.observation_space for observation in episode.observations)


def test_the_users_own_features_and_rewards():
    def spare_slots(view):
        return np.minimum(view.slots - view.slots_used, 100)

    env = make(
        ID, "cost/pdh-0", steps=3, features={"nodes": ["open", spare_slots]}, reward=lambda change: -change.activation
    )
    episode = play(env)
    assert episode.observations[0]["nodes"].shape == (11, 2)
    assert -sum(episode.rewards) == vnfgym.check(env.instance, episode.last["solution"]).terms["activation"]


def test_a_masked_action_wastes_its_step_and_a_picture_shows_the_sites():
    env = make(ID, PRICED, render_mode="rgb_array")
    env.reset(seed=0, options={"start": routes(d=("ABC", [0]))})
    before = env.render()
    assert env.step(env.action_meanings().index("close A"))[4]["masked"]
    assert np.array_equal(before, env.render())
    do(env, "lift A", "open B")
    assert not np.array_equal(before, env.render())


def test_what_it_cannot_do_is_refused():
    with pytest.raises(Unsupported, match="arrival"):
        make(ID, line(demands=[Demand("late", "A", "C", 1, ["F"], arrival=2)]))
    with pytest.raises(InputError, match="start: this is not a valid solution"):
        make(ID, line()).reset(options={"start": routes(d=("AC", [0]))})
    with pytest.raises(InputError, match="Use dense, sparse or a function"):
        make(ID, line(), reward="acceptance")


def test_a_stock_agent_trains_on_it_and_enters_evaluate():
    env = gym.make(ID, instances="cost/pdh-small", steps=8)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)

    def agent(observation):
        return model.predict(observation, action_masks=observation["action_mask"], deterministic=True)[0]

    results = vnfgym.evaluate("cost/pdh-small", [vnfgym.as_method(agent, ID, steps=8), "random:env=Search-v0"])
    assert results["status"].tolist() == ["feasible"] * 2
