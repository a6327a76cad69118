from dataclasses import replace

import networkx as nx
import pytest

import vnfgym
from instances import line
from vnfgym import InputError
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
