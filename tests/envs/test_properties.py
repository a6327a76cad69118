"""What must hold on every instance, tried on seeded tiny ones that mix all the rules."""

from dataclasses import replace

import numpy as np
import pytest

from exhaustive import all_routes, solved_tiny, solved_tiny_v2
from instances import tiny, tiny_v2
from playing import ENVS, allowed, do, make, play, same_observations
from vnfgym import check

VARIANTS = [(env_id, {}) for env_id in ENVS] + [(env_id, {"lookahead": False}) for env_id in ENVS[:2]]
SOLVED = {tiny: solved_tiny, tiny_v2: solved_tiny_v2}


@pytest.fixture(params=SOLVED, ids=["version 1", "version 2"])
def draw(request):
    return request.param


@pytest.mark.parametrize(("env_id", "options"), VARIANTS)
def test_allowed_actions_break_no_rule_and_the_return_is_the_objective(draw, env_id, options):
    complete = 0
    for seed in range(250):
        instance = draw(seed, demands=seed % 7 or None)
        env = make(env_id, instance, **options)
        episode = play(env, seed=seed)
        report = check(instance, episode.last["solution"])
        assert {violation.rule for violation in report.violations} <= {"unserved"}, seed
        assert episode.last["complete"] == report.valid, seed
        assert all(seen in env.observation_space and seen["action_mask"].any() for seen in episode.observations), seed
        if report.valid:
            complete += 1
            assert sum(episode.rewards) == pytest.approx(-report.objective / episode.last["scale"], abs=1e-12), seed
    assert 100 < complete < 250


@pytest.mark.parametrize("lookahead", [True, False])
@pytest.mark.parametrize("seed", range(200))
def test_every_optimal_solution_can_be_replayed_in_hop(draw, seed, lookahead):
    instance, optimum, solutions = SOLVED[draw](seed)
    env = make("vnfgym/Hop-v0", instance, lookahead=lookahead)
    for solution in solutions[:: len(solutions) // 40 + 1]:
        env.reset(seed=0)
        while demand := env.demand:
            info = replay(env, demand, solution.routes[demand.id])
        assert info["solution"].routes == solution.routes
        assert info["solution"].objective == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(100))
def test_the_look_ahead_hides_no_valid_route(draw, seed):
    instance = draw(seed, demands=1)
    env, [demand] = make("vnfgym/Hop-v0", instance), instance.demands
    for route in all_routes(instance, demand):
        env.reset(seed=0)
        assert replay(env, demand, route)["solution"].routes == {demand.id: route}


def replay(env, demand, route):
    if route is None:
        return do(env, "reject")[-1]
    for index, node in enumerate(route.path):
        if index:
            do(env, f"move to {node}")
        here = {f"run {demand.chain[p]} (position {p})" for p, stage in enumerate(route.stages) if stage == index}
        if demand.source is None and not index:
            do(env, f"start and run {demand.chain[0]} on {node}")
            here.remove(f"run {demand.chain[0]} (position 0)")
        while here:
            do(env, step := min(here & allowed(env)))
            here.remove(step)
    return do(env, "finish")[-1]


@pytest.mark.parametrize("seed", range(150))
def test_place_allows_exactly_the_nodes_on_which_some_valid_route_runs_the_first_function(draw, seed):
    instance = draw(seed, demands=1)
    demand = replace(instance.demands[0], order="total")
    instance = replace(instance, demands=[demand])
    env = make("vnfgym/Place-v0", instance)
    env.reset(seed=0)
    hosts = {route.path[route.stages[0] if demand.chain else -1] for route in all_routes(instance, demand)}
    assert {meaning[-1] for meaning in allowed(env) - {"reject"}} == hosts


@pytest.mark.parametrize("seed", range(150))
def test_the_candidates_are_distinct_valid_routes_and_exist_when_any_does(draw, seed):
    instance = draw(seed, demands=1)
    if instance.online and instance.demands[0].duration is None:  # How long it will run is then only an estimate.
        instance = replace(instance, objective=replace(instance.objective, running=0))
    env, valid = make("vnfgym/Route-v0", instance), all_routes(instance, instance.demands[0])
    env.reset(seed=0)
    offered = [route for route in env.candidate_routes() if route]
    assert len(set(offered)) == len(offered)
    assert min((valid[route] for route in offered), default=None) == pytest.approx(min(valid.values(), default=None))


@pytest.mark.parametrize("env_id", ENVS)
def test_the_same_seed_gives_the_same_episode_whatever_came_before(draw, env_id):
    instances = [draw(seed, demands=5) for seed in range(30)]
    used = make(env_id, instances, order="random")
    for seed in range(30):
        one, other = play(make(env_id, instances, order="random"), seed=seed), play(used, seed=seed)
        assert same_observations(one.observations, other.observations)
        assert (one.rewards, one.infos) == (other.rewards, other.infos)


@pytest.mark.parametrize("env_id", ENVS)
def test_dropping_a_demand_never_pays(draw, env_id):
    for seed in range(60):
        env = make(env_id, draw(seed))
        returns = {True: [], False: []}
        for attempt in range(8):
            rng = np.random.default_rng(attempt)

            def act(observation, rng=rng, careless=attempt % 2):
                return rng.choice(np.flatnonzero(observation["action_mask"] | (careless and rng.random() < 0.3)))

            env._warned = True
            episode = play(env, act)
            returns[episode.last["complete"]].append(sum(episode.rewards))
        assert max(returns[False], default=-np.inf) < min(returns[True], default=np.inf), seed


@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("reward", ["sparse", "amortised"])
def test_other_rewards_move_the_payments_but_not_their_sum(draw, env_id, reward):
    moved = 0
    for seed in range(40):
        dense, other = play(make(env_id, draw(seed, 4))), play(make(env_id, draw(seed, 4), reward=reward))
        assert sum(other.rewards) == pytest.approx(sum(dense.rewards), abs=1e-12)
        moved += other.rewards != dense.rewards
    assert moved


@pytest.mark.parametrize("env_id", ENVS)
def test_online_no_observation_depends_on_later_requests(draw, env_id):
    compared = 0
    for seed in range(80):
        instance = draw(seed, demands=5)
        early = [demand for demand in instance.demands if demand.arrival < 3]
        if not any(demand.arrival for demand in early):
            continue
        other = replace(instance, demands=[*early, replace(early[0], id="late", arrival=9, rate=77)])
        seen = []
        for version in (instance, other):
            env = make(env_id, [instance, other])
            observations = [env.reset(seed=0, options={"instance": version})[0]]
            while env.demand in early:
                observations.append(env.step(int(np.argmax(observations[-1]["action_mask"])))[0])
            seen.append(observations[:-1])
        assert same_observations(*seen), seed
        compared += 1
    assert compared > 10
