import hashlib
import json

import networkx as nx
import numpy as np
import pytest

import vnfgym
from vnfgym import InputError
from vnfgym.catalogue.networks import named_network, network_names
from vnfgym.catalogue.suites import SAMPLERS, suite_names
from vnfgym.catalogue.training import VALIDATION_OPERATORS, can_be_completed, zoo_operators
from vnfgym.formats.native import plain

# A change here changes what published results mean. A corrected instance takes a new name.
FROZEN = {
    "cost-all": (150, "367fe49672fe4081"),
    "cost-test": (30, "3e35d1f116f272b7"),
    "cost-small": (15, "6469bb9cc929a612"),
    "cost-validation": (24, "176478423a6d0ef5"),
    "consolidation-all": (126, "0530dbfb192a7b2a"),
    "consolidation-published": (42, "0002d0fc68104d8d"),
    "consolidation-test": (28, "89ef0adc692dc19d"),
    "consolidation-small": (14, "382906abd593a6cb"),
    "consolidation-validation": (24, "8dd78f7931b06705"),
}


def test_every_fixed_suite_is_frozen():
    assert sorted(FROZEN) == sorted(suite_names())


def fingerprint(name):
    digest = hashlib.sha256()
    for instance in map(vnfgym.load, vnfgym.suite(name)):
        parts = ("name", "nodes", "links", "functions", "demands", "rules", "objective")
        digest.update(json.dumps([plain(getattr(instance, part)) for part in parts]).encode())
    return len(vnfgym.suite(name)), digest.hexdigest()[:16]


@pytest.mark.parametrize("name", FROZEN)
def test_every_name_loads_and_its_numbers_have_not_changed(name):
    assert fingerprint(name) == FROZEN[name]


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_sampler_keeps_to_its_limits_and_away_from_the_held_out_networks(name):
    sampler, rng = SAMPLERS[name], np.random.default_rng(0)
    drawn = [sampler.draw(rng) for _ in range(120)]
    assert drawn[0] == sampler.draw(np.random.default_rng(0))
    assert all(len(i.nodes) <= sampler.nodes and len(i.arcs) <= sampler.arcs and can_be_completed(i) for i in drawn)
    counts = sorted(len(instance.demands) for instance in drawn)
    assert 20 <= counts[0] < 25 < 250 < counts[-1]
    spreads = sorted(max(d.rate for d in i.demands) / min(d.rate for d in i.demands) for i in drawn)
    assert spreads[0] < 3 < 300 < spreads[-1]
    networks = {instance.meta["network"] for instance in drawn}
    assert len(networks & set(network_names("topozoo"))) > 10
    validation = [vnfgym.load(each) for each in vnfgym.suite(name.replace("train", "validation"))]
    assert not networks & {instance.meta["network"] for instance in validation}
    assert not any(network.startswith(VALIDATION_OPERATORS) for network in networks)
    assert all(map(can_be_completed, validation))


def test_no_zoo_network_in_training_has_the_shape_of_an_sndlib_one():
    def shape(key):
        return nx.Graph(list(named_network(key).lengths))

    tested = [shape(name) for name in network_names("sndlib")]
    trained = [name for names in zoo_operators().values() for name in names]
    assert not any(nx.is_isomorphic(shape(f"topozoo/{name}"), other) for name in trained for other in tested)
    assert not [name for name in trained if name.lower().startswith(("abilene", "geant", "dfn", "nsfnet"))]


def test_training_latency_limits_often_bind():
    def binds(instance):
        free = [{**plain(demand), "max_latency": None} for demand in instance.demands]
        unlimited = vnfgym.Instance(
            nodes=instance.nodes, links=instance.links, functions=instance.functions, demands=free, rules=instance.rules
        )
        report = vnfgym.check(instance, vnfgym.solve(unlimited, "random"))
        return any(violation.rule == "max_latency" for violation in report.violations)

    rng = np.random.default_rng(1)
    assert sum(binds(SAMPLERS["cost-train"].draw(rng)) for _ in range(12)) >= 6


@pytest.mark.parametrize("name", ["cost/polska-small", "cost/geant-small", "consolidation/polska-small"])
def test_compact_proves_a_small_instance(name):
    assert vnfgym.solve(name, "compact").status == "optimal"


@pytest.mark.parametrize(
    ("call", "name", "message"),
    [
        (vnfgym.load, "cost/abiline-0", 'Did you mean "cost/abilene-0"'),
        (vnfgym.load, "cost-test", "is a suite, and one instance is needed"),
        (vnfgym.load, "missing.json", "missing.json: No such file"),
        (vnfgym.suite, "cost-tset", 'Did you mean "cost-test"'),
        (vnfgym.suite, "cost-train", "endless sampler"),
    ],
)
def test_a_wrong_name_says_what_would_be_right(call, name, message):
    with pytest.raises(InputError, match=message):
        call(name)
