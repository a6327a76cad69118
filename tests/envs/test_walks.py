"""The quick routers for walks, against the general router, on networks where any node can host."""

from dataclasses import replace

import numpy as np
import pytest

from playing import at_random, make, play
from vnfgym import Function, check
from vnfgym.catalogue import chains, waxman_graph

LARGE = chains(waxman_graph(40, beta=0.5), arrival_rate=0.4, requests=60)


def with_ends(instance):
    nodes = [node.id for node in instance.nodes]
    demands = [replace(each, source=nodes[i % 7], target=nodes[-i % 11]) for i, each in enumerate(instance.demands)]
    return replace(instance, demands=[replace(each, rates=(9, *each.rates[1:-1], 9)) for each in demands])


def of_version_1(instance):
    demands = [replace(each, rate=each.rates[1] + 1, rates=None, needs=None) for each in with_ends(instance).demands]
    links = [replace(link, shared=False) for link in instance.links]
    return replace(instance, links=links, functions=[Function("F", cpu_per_rate=0.4)], demands=demands)


def masks_side_by_side(instance, **options):
    """At each step of a random episode, the quick mask and the general router's, for as long as the loads agree."""
    quick, thorough = (make("vnfgym/Place-v0", instance, thorough=flag, **options) for flag in (False, True))
    observation, _ = quick.reset(seed=0)
    thorough.reset(seed=0)
    act = at_random(0)
    while quick.demand:
        # The snapshot has the option too, so the general router is turned on for the one step from it.
        state = quick.get_state()
        action = act(observation)
        thorough.set_state(state)
        thorough._episodes.control.header["thorough"] = True
        thorough._episodes.adjacency.header["is_walk"] = False
        other = thorough.step(action)[0]
        observation = quick.step(action)[0]
        if np.array_equal(observation["arcs"], other["arcs"]):
            yield observation["action_mask"], other["action_mask"]


@pytest.mark.parametrize("lookahead", [True, False])
@pytest.mark.parametrize("instance", [LARGE, with_ends(LARGE)], ids=["free ends", "fixed ends"])
def test_on_a_large_network_few_valid_hosts_are_hidden(instance, lookahead):
    assert len(instance.arcs) > 200
    quick, thorough = np.array(list(masks_side_by_side(instance, lookahead=lookahead))).swapaxes(0, 1)
    assert len(quick) > 100 and not thorough.all()
    assert (thorough > quick).sum() < 0.03 * thorough.sum()


def test_on_version_1_the_episode_is_that_of_the_general_router():
    instance = of_version_1(LARGE)
    assert instance.version == 1
    quick, thorough = (play(make("vnfgym/Place-v0", instance, thorough=flag)) for flag in (False, True))
    assert quick.last["solution"].routes == thorough.last["solution"].routes
    assert np.array_equal(*([seen["action_mask"] for seen in each.observations] for each in (quick, thorough)))
    assert None in quick.last["solution"].routes.values()


@pytest.mark.parametrize("env_id", ["vnfgym/Place-v0", "vnfgym/Route-v0"])
@pytest.mark.parametrize("instance", [LARGE, with_ends(LARGE)], ids=["free ends", "fixed ends"])
def test_every_allowed_action_leads_to_a_valid_route(env_id, instance):
    episode = play(make(env_id, instance))
    report = check(instance, episode.last["solution"])
    assert report.valid and 0 < report.terms["rejection"] < 40
    assert sum(episode.rewards) == pytest.approx(-report.objective / episode.last["scale"])


def test_the_best_quick_candidate_costs_about_as_much_as_the_general_routers():
    def hops_times_rates(thorough):
        total = 0
        for demand in LARGE.demands[:25]:
            env = make("vnfgym/Route-v0", replace(LARGE, demands=[demand]), thorough=thorough)
            env.reset(seed=0)
            total += env._episodes.control.candidates["cost"][0][env.action_masks()[:-1]].min()
        return total

    assert hops_times_rates(False) == pytest.approx(hops_times_rates(True), rel=0.02)
