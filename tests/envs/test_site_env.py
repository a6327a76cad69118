"""Site-v0. `test_contract.py` has what it shares with the other environments."""

from dataclasses import replace

import numpy as np
import pytest

import vnfgym
from exhaustive import offline_seeds, solved_tiny
from instances import line, sample
from playing import SITE, allowed, do, finish, make, play
from vnfgym import Demand, Function, InputError, Node, check
from vnfgym.catalogue import record
from vnfgym.engine.local_search.completion import Completion
from vnfgym.envs import actions_of


def three_functions(slots=None):
    nodes = [Node("A", activation_cost=50), Node("B", activation_cost=10, slots=slots), Node("C", activation_cost=50)]
    return line(nodes, [Demand("d", "A", "C", 1, list("FGH"))], [Function(name) for name in "FGH"])


def started(instance, **options):
    env = make(SITE, instance, **options)
    env.reset(seed=0)
    return env


def test_opening_pays_the_activation_and_finishing_the_rest_less_what_went_unused():
    functions = [Function(name, capacity=0.5, install_cost={"A": 2, "B": 1, "C": 2}) for name in "FGH"]
    env = started(replace(three_functions(), functions=functions))
    steps = [do(env, meaning) for meaning in ("open A", "open B", "finish")]
    info = steps[-1][-1]
    assert [reward * info["scale"] for _, reward, *_ in steps] == pytest.approx([-50, -10, 50 - 6])
    assert (info["solution"].objective, info["added"]) == (16, 0)


def test_routes_keep_to_the_open_nodes_even_if_another_is_cheaper():
    assert do(started(three_functions()), "open C", "finish")[-1]["solution"].objective == 53


def test_finishing_is_masked_while_the_sites_are_surely_too_few():
    env = started(three_functions(slots=2))
    do(env, "open B")
    assert allowed(env) == {"open A", "open C"}
    assert do(env, "open A", "finish")[-1]["solution"].objective == 53


def test_the_engine_opens_what_is_missing_and_the_agent_pays():
    env = started(three_functions(slots=2), lookahead=False)
    rewards = [do(env, "open B")[1]]
    _, reward, done, _, info = do(env, "finish")
    assert (done, info["complete"], info["added"]) == (True, True, 1)
    assert -(sum(rewards) + reward) * info["scale"] == pytest.approx(info["solution"].objective)
    assert info["solution"].objective in (53, 63)


def test_the_engine_takes_back_some_of_the_nodes_that_it_added(monkeypatch):
    """Each failed repair opens twice the nodes of the one before, which overshoots."""
    names = vnfgym.suite("consolidation-wide-validation")[4:12]

    def objectives():
        infos = [do(started(name, lookahead=False, rounds=16), "finish")[-1] for name in names]
        return np.array([info["solution"].objective for info in infos])

    taken_back = objectives()
    monkeypatch.setattr(Completion, "_take_back_nodes", lambda *_: None)
    kept = objectives()
    assert (taken_back <= kept).all()
    assert taken_back.sum() < kept.sum()


def test_a_function_that_needs_one_instance_does_not_get_one_on_every_open_node():
    """F and G have one host each, so both nodes are needed. Each demand could run H on either."""
    functions = [Function("F", hosts=["A"]), Function("G", hosts=["C"]), Function("H", install_cost=5)]
    demands = [Demand(f"d{i}", *"AC"[:: (-1) ** i], 1, ["FG"[i % 2], "H"]) for i in range(12)]
    assert do(started(line("ABC", demands, functions)), "open A", "open C", "finish")[-1]["solution"].objective == 7


def test_each_licensed_function_has_a_turn_of_its_own():
    functions = [Function("F", max_sites=1), Function("G"), Function("H", max_sites=1)]
    env = started(replace(three_functions(), functions=functions))
    do(env, "open G on B", "finish", "open F on A")
    assert (env.current_functions, allowed(env)) == (["F"], {"finish"})
    observation, *_ = do(env, "finish")
    assert observation["functions"][:, env.columns["functions"].index("is_current")].tolist() == [0, 0, 1]
    assert do(env, "open H on C", "finish")[-1]["solution"].routes["d"].stages == (0, 1, 2)


def test_the_same_masked_action_at_every_step_ends_the_episode_with_one_warning():
    with pytest.warns(UserWarning, match="action_mask") as caught:
        episode = play(make(SITE, "cost/pdh-small", rounds=4), lambda _: 0)
    assert len(caught) == 1
    assert episode.last["complete"]


def test_a_methods_time_limit_cuts_the_repair_short():
    """These rounds would take days."""
    found = vnfgym.solve("cost/polska-small", "random", env=SITE, rounds=10**9, time_limit=1)
    assert found.status == "feasible" or "time limit" in found.meta["reason"]


def test_an_online_instance_is_refused():
    with pytest.raises((InputError, vnfgym.Unsupported), match="arriv"):
        make(SITE, "online/polska-small").reset()


@pytest.mark.parametrize("reward", ["dense", "sparse"])
def test_any_play_solves_a_tiny_instance_that_has_a_solution_and_returns_minus_its_objective(reward):
    solved = 0
    for seed in offline_seeds(60):
        instance, optimum, _ = solved_tiny(seed)
        env = make(SITE, instance, reward=reward, lookahead=seed % 2 == 0, rounds=16)
        episode = play(env, seed=seed)
        assert all(observation in env.observation_space for observation in episode.observations), seed
        assert episode.last["complete"] == (optimum is not None), seed
        if optimum is not None:
            objective = check(instance, episode.last["solution"]).objective
            assert -sum(episode.rewards) * episode.last["scale"] == pytest.approx(objective, abs=1e-9), seed
            assert objective >= optimum * (1 - 1e-9)
            solved += 1
    assert solved > 20


def test_the_mask_never_keeps_an_agent_from_finishing_with_an_optimums_sites():
    for seed in offline_seeds(60):
        instance, _, solutions = solved_tiny(seed)
        if solutions:
            env = started(instance, rounds=16)
            for action in actions_of(env, solutions[0]):
                env.step(action)
            opened = {node for nodes in env.open_sites.values() for node in nodes}
            assert opened == {node for node, _ in check(instance, solutions[0]).counts}, seed


@pytest.mark.parametrize("name", sample([*vnfgym.suite("cost-test"), *vnfgym.suite("consolidation-test")], every=29))
def test_random_play_ends_in_a_valid_solution(name):
    assert play(make(SITE, name)).last["complete"]


def test_a_records_sites_give_nearly_its_objective():
    instance = vnfgym.load("cost/polska-0")
    best = record(instance)
    env = make(SITE, instance)
    observation, _ = env.reset(seed=0)
    actions = iter(actions_of(env, best))
    found = finish(env, observation, lambda _: next(actions)).last
    assert found["added"] == 0
    assert np.isclose(found["solution"].objective, best.objective, rtol=0.05)
