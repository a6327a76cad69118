from dataclasses import replace

import networkx as nx
import pytest

import vnfgym
from instances import line, tiny_v2
from vnfgym import Demand, Function, InputError
from vnfgym.catalogue import fail_links, resize_chains, scale_latency_limits, scale_rates

BASE = vnfgym.catalogue.cost("polska", conflicts=0)


def differing(changed):
    """The parts, and the fields of demands, that are not the base's."""
    parts = {
        name
        for name in ("nodes", "links", "functions", "rules", "objective")
        if getattr(changed, name) != getattr(BASE, name)
    }
    pairs = zip(changed.demands, BASE.demands, strict=True)
    return parts | {
        name for new, old in pairs for name in vars(replace(old)) if getattr(new, name) != getattr(old, name)
    }


def test_each_changes_one_thing():
    assert differing(scale_rates(BASE, 2)) == {"rate"}
    assert differing(scale_latency_limits(BASE, 0.5)) == {"max_latency"}
    assert differing(fail_links(BASE, 0.15)) == {"links"}
    longer = resize_chains(BASE, 8)
    assert differing(longer) == {"chain", "rate"}
    for new, old in zip(longer.demands, BASE.demands, strict=True):
        assert (new.chain[:5], 8 * new.rate) == (old.chain, pytest.approx(5 * old.rate))


def test_every_demand_keeps_a_path_within_its_limit():
    changed = fail_links(scale_latency_limits(BASE, 0.12), 0.05)
    assert scale_latency_limits(BASE, 1e-6).demands[0].max_latency > 1
    graph = nx.Graph([(link.source, link.target, {"weight": link.latency}) for link in changed.links])
    assert len(changed.links) == len(BASE.links) - 1
    assert all(nx.dijkstra_path_length(graph, d.source, d.target) <= (d.max_latency or 1e9) for d in changed.demands)


def test_a_link_that_a_demand_needs_cannot_fail():
    with pytest.raises(InputError, match="only 0 of the links"):
        fail_links(line(), 0.5)


REQUEST = Demand("d", None, "C", 2, ("F", "F"), rates=[0, 4, 6], needs=[{"cpu": 2}, {"cpu": 8}], value=5)


def test_a_larger_demand_has_larger_rates_needs_and_value():
    instance = line(demands=[REQUEST], functions=[Function("F", per_use={"cpu": 1})])
    scaled = scale_rates(instance, 2)
    assert scaled.demands[0] == replace(REQUEST, rate=4, rates=(0, 8, 12), needs=({"cpu": 4}, {"cpu": 16}), value=10)
    assert scaled.functions == instance.functions


def test_a_resized_chain_has_a_rate_and_needs_for_each_position():
    [shorter], [longer] = (resize_chains(line(demands=[REQUEST]), length).demands for length in (1, 4))
    assert (shorter.rates, shorter.needs) == ((0, 12), ({"cpu": 4},))
    assert (longer.rates, longer.needs, longer.value) == ((0, 2, 2, 2, 3), ({"cpu": 1}, {"cpu": 4}) * 2, 5)


def test_the_transforms_keep_any_instance_of_version_2_valid_and_its_free_ends_free():
    for instance in map(tiny_v2, range(30)):
        changed = fail_links(scale_latency_limits(resize_chains(scale_rates(instance, 3), 4), 0.5), 0)
        assert [(d.source, d.target) for d in changed.demands] == [(d.source, d.target) for d in instance.demands]
