"""The quick searches of plain instances against the router, and the kept tables against ones worked out afresh."""

import pickle
from dataclasses import replace
from math import log1p

import networkx as nx
import numba
import numpy as np
import pytest

import vnfgym
from exhaustive import all_routes
from instances import tiny
from playing import ENVS, allowed, at_random, make, play
from vnfgym import Objective, Solution, check
from vnfgym.catalogue import scale_latency_limits
from vnfgym.envs.kernels.features.scaling import compress

HOP, PLACE, ROUTE = ENVS


def plain(seed, demands):
    """A tiny instance with every rule that the quick searches take."""
    instance = tiny(seed, demands)
    return replace(
        instance,
        nodes=[replace(node, cpu=None) for node in instance.nodes],
        links=[replace(link, capacity=link.capacity if seed % 3 == 0 else None) for link in instance.links],
        functions=[
            replace(f, hosts=None, install_cost=1 + index, delay=0, max_sites=None)
            for index, f in enumerate(instance.functions)
        ],
        rules=replace(instance.rules, paths="simple"),
        objective=Objective(install=1, activation=1),
    )


def test_on_tiny_plain_instances_they_agree_with_exhaustive_search():
    quick = missed = 0
    for seed in range(300):
        instance = plain(seed, 1)
        instance = replace(instance, demands=[demand := replace(instance.demands[0], order="total")])
        valid, (place, route) = all_routes(instance, demand), (make(env_id, instance) for env_id in (PLACE, ROUTE))
        place.reset(seed=0)
        route.reset(seed=0)
        quick += route._episodes.adjacency.header["is_quick"][0]
        hosts = {each.path[each.stages[0] if demand.chain else -1] for each in valid}
        assert {meaning[-1] for meaning in allowed(place) - {"reject"}} == hosts, seed
        cheapest = min((valid[each] for each in route.candidate_routes() if each), default=None)
        assert (cheapest is None) == (not valid), seed
        missed += cheapest != pytest.approx(min(valid.values(), default=None))
    assert quick > 150
    assert missed <= 3  # the search for candidates is a heuristic


@pytest.mark.parametrize("env_id", ENVS)
def test_on_plain_instances_allowed_actions_break_no_rule(env_id):
    for seed in range(200):
        episode = play(make(env_id, instance := plain(seed, 6)), seed=seed)
        report = check(instance, episode.last["solution"])
        assert {violation.rule for violation in report.violations} <= {"unserved"}, seed
        assert not report.valid or sum(episode.rewards) == pytest.approx(-report.objective / episode.last["scale"])


@pytest.mark.parametrize(("env_id", "most_hidden"), [(HOP, 0), (PLACE, 0.01)])
def test_the_quick_mask_hides_next_to_nothing_that_the_thorough_one_allows(env_id, most_hidden):
    """Each state is copied to the other environment, which decides anew after the same action."""
    hidden = shown = 0
    for instance in (
        "cost/abilene-0",
        "cost/polska-0",
        scale_latency_limits(vnfgym.load("cost/nobel-germany-0"), 0.15),
    ):
        env, act = make(env_id, instance), at_random(0)
        observation, other = env.reset(seed=0)[0], make(env_id, instance)
        for _ in range(150):
            state, action = env.get_state(), act(observation)
            observation = env.step(action)[0]
            other.set_state(state)
            other._episodes.control.header["thorough"] = True
            thorough = other.step(action)[0]
            if np.array_equal(thorough["nodes"], observation["nodes"]):  # or else they took other legs
                hidden += (thorough["action_mask"] > observation["action_mask"])[:-1].sum()
                shown += thorough["action_mask"].sum()
    assert shown > 500
    assert hidden <= most_hidden * shown


def test_the_quick_candidates_are_nearly_as_cheap_as_the_routers():
    ratios = []
    for name in vnfgym.suite("cost-small"):
        envs = [make(ROUTE, name, thorough=thorough) for thorough in (False, True)]
        for env in envs:
            env.reset(seed=0)
        offers = [env._episodes.control.candidates[0][env.action_masks()[:-1]] for env in envs]
        quick, thorough = (
            (0.95 * each["amortised"] + 0.05 * each["install"] + 0.06 * each["activation"]).min() for each in offers
        )
        ratios.append(quick / thorough)
    assert np.mean(ratios) < 1.06


@pytest.mark.parametrize("env_id", ENVS[:2])
def test_columns_kept_from_step_to_step_are_those_of_the_checkers_loads(env_id):
    """The draft is passed to the checker as if it were a whole route of what has run so far."""
    compared = 0
    for seed in range(40):
        instance = tiny(seed, demands=4)
        if instance.online:
            continue
        env, act, is_over = make(env_id, instance), at_random(seed), False
        observation = env.reset(seed=seed)[0]
        while not is_over and (demand := env.demand):
            draft, routes = env.partial_route(), env._episodes.engine.solution().routes
            ran = [position for position, stage in enumerate(draft.stages) if stage >= 0]
            so_far = replace(demand, target=draft.path[-1], chain=[demand.chain[p] for p in ran], order="none")
            cut = replace(instance, demands=[so_far, *(d for d in instance.demands if routes.get(d.id))])
            routes = {d.id: routes.get(d.id) for d in cut.demands} | {
                demand.id: replace(draft, stages=[draft.stages[p] for p in ran])
            }
            report = check(cut, Solution(routes=routes))

            def column(group, name, observation=observation, env=env):
                return observation[group][..., env.columns[group].index(name)]

            counts = np.array(
                [[report.counts.get((n.id, f.id), 0) for f in instance.functions] for n in instance.nodes]
            )
            assert np.array_equal(column("pools", "running"), counts > 0)
            assert np.array_equal(column("nodes", "active"), counts.any(axis=1))
            slots = [
                1 if n.slots == 0 else used / (n.slots or np.inf)
                for n, used in zip(instance.nodes, counts.sum(axis=1), strict=True)
            ]
            assert column("nodes", "slots_used") == pytest.approx(slots)
            loads = [
                1 if a.capacity == 0 else report.arc_loads.get((a.source, a.target), 0) / (a.capacity or np.inf)
                for a in instance.arcs
            ]
            assert column("arcs", "load") == pytest.approx(loads)
            assert column("nodes", "visited").tolist() == [node.id in draft.path[:-1] for node in instance.nodes]
            assert column("nodes", "is_current").tolist() == [node.id == draft.path[-1] for node in instance.nodes]
            observation, _, is_over, _, _ = env.step(act(observation))
            compared += 1
    assert compared > 100


def test_compress_is_the_logarithm():
    compiled = numba.njit(lambda ratio: compress(ratio))
    for ratio in np.geomspace(1e-6, 1000, 200):
        assert compiled(ratio) == pytest.approx(log1p(ratio) / log1p(1000), abs=1e-7)
    assert [compiled(ratio) for ratio in (-1.0, np.nan, 0.0, np.inf)] == pytest.approx([0, 0, 0, 1], abs=1e-7)


def test_the_last_solution_is_a_plain_one_however_it_is_first_touched_and_whatever_came_after():
    env = make(ROUTE, "cost/pdh-small")
    first, second, third = (play(env).last["solution"] for _ in range(3))
    play(env, seed=1)
    assert isinstance(first, Solution)
    assert pickle.loads(pickle.dumps(first)) == second == replace(third)
    assert (type(first), first.objective) == (Solution, check(env.instance, first).objective)


def test_on_many_nodes_with_few_slots_place_allows_only_what_leads_on():
    instance = vnfgym.catalogue.cost(nx.convert_node_labels_to_integers(nx.grid_2d_graph(9, 8)))
    instance = replace(instance, demands=instance.demands[:25], nodes=[replace(n, slots=4) for n in instance.nodes])
    episode = play(make("vnfgym/Place-v0", instance))
    steps = list(zip(episode.observations, episode.infos, strict=False))
    assert not any(info["dropped"] and seen["action_mask"][:-1].any() for seen, info in steps)
    assert sum(info["dropped"] for _, info in steps) < 12
    assert {violation.rule for violation in check(instance, episode.last["solution"]).violations} <= {"unserved"}
    assert {flag for seen in episode.observations for flag in seen["action_mask"].tolist()} == {0, 1}
