import hashlib
import json

import networkx as nx
import numpy as np
import pytest

import vnfgym
from instances import sample
from vnfgym import InputError
from vnfgym.catalogue import record
from vnfgym.catalogue.nearest_family import nearest_family
from vnfgym.catalogue.networks import named_network, network_names
from vnfgym.catalogue.records import PACKAGED
from vnfgym.catalogue.router_queries import can_be_completed
from vnfgym.catalogue.stored_answers import collect_new_answers
from vnfgym.catalogue.suites import SAMPLERS, suite_names
from vnfgym.catalogue.training import VALIDATION_OPERATORS, zoo_operators
from vnfgym.envs.sizes import padded_sizes
from vnfgym.formats.native import plain

# A change here changes what published results mean. A corrected instance takes a new name.
FROZEN = {
    "cost-all": (150, "367fe49672fe4081"),
    "cost-test": (30, "3e35d1f116f272b7"),
    "cost-small": (15, "6469bb9cc929a612"),
    "cost-validation": (24, "176478423a6d0ef5"),
    "cost-larger": (6, "55545fc4fe4691bb"),
    "cost-heavier": (6, "3231225cd4187643"),
    "cost-longer": (6, "918800ce2943cceb"),
    "cost-tighter": (6, "dcdc4fca45f945f0"),
    "cost-failed": (6, "330aa45e56d06b59"),
    "cost-backbones": (8, "c71840144cdb1d52"),
    "cost-large-validation": (10, "6281d7ac0d5f1067"),
    "cost-mixed-test": (15, "aad128468a8ac4ee"),
    "cost-mixed-validation": (20, "d4a3a77b70bde16b"),
    "consolidation-all": (126, "0530dbfb192a7b2a"),
    "consolidation-published": (42, "0002d0fc68104d8d"),
    "consolidation-paper": (48, "dbc679945c52cc14"),
    "consolidation-paper-all": (63, "f65e1bec7eb7bf48"),
    "consolidation-test": (28, "89ef0adc692dc19d"),
    "consolidation-small": (14, "382906abd593a6cb"),
    "consolidation-validation": (24, "8dd78f7931b06705"),
    "consolidation-backbones": (8, "734b77310164344d"),
    "consolidation-large-validation": (6, "332159464edbc0dd"),
    "bandwidth-all": (36, "c53010d878c43191"),
    "bandwidth-test": (27, "3a08aadee5185a51"),
    "bandwidth-small": (14, "735dbe42749ac76d"),
    "bandwidth-validation": (24, "79e4fe18b2e34115"),
    "online-all": (33, "772f1bc3b198a9b6"),
    "online-test": (30, "8f17a83eea44d61b"),
    "online-small": (12, "fa0b58a99c524428"),
    "online-validation": (24, "f72f6ee99563a8a6"),
    "cost-wide-validation": (28, "821a71ba1651f8f7"),
    "consolidation-wide-validation": (28, "a3138559adee2879"),
    "bandwidth-wide-validation": (16, "cb1adec9d75ad026"),
    "online-wide-validation": (24, "a9bafe3e881bf7c2"),
    "edge-all": (30, "24d729dc69a91510"),
    "edge-test": (30, "24d729dc69a91510"),
    "edge-small": (12, "3823135d07fba177"),
    "edge-validation": (24, "6daf1ec678b192d0"),
    "chains-all": (20, "fbc36a2a06b888bf"),
    "chains-test": (20, "fbc36a2a06b888bf"),
    "chains-small": (12, "c5f8932976ca11ad"),
    "chains-validation": (8, "161caf00c1b2ea05"),
}


def test_every_fixed_suite_is_frozen():
    assert sorted(FROZEN) == sorted(suite_names())


@pytest.mark.parametrize("family", ["cost", "consolidation", "bandwidth", "online", "edge", "chains"])
def test_every_instance_has_its_frozen_numbers_and_a_record_that_passes_the_checker(family):
    suites, numbers = [name for name in FROZEN if name.startswith(family)], {}
    names = dict.fromkeys(name for suite in suites for name in vnfgym.suite(suite))
    sampled = sample(names, 6)
    for name in names:
        with collect_new_answers() as new_answers:
            instance = vnfgym.load(name)
        assert not new_answers, f"{name} asked the router. Run: python -m vnfgym.catalogue.store_answers {name}"
        parts = ("name", "nodes", "links", "functions", "demands", "rules", "objective")
        numbers[name] = json.dumps([plain(getattr(instance, part)) for part in parts]).encode()
        has_own_file = any(PACKAGED.glob(f"{name.replace('/', '-')}-{'?' * 16}.json.xz"))
        assert has_own_file or record(instance), name  # instances with the same content share a record
        if name not in sampled:
            continue
        best = record(instance)  # it runs the checker, and refuses a bound above the objective
        if name.startswith("consolidation/nobel-germany") and name.endswith("l"):
            assert best.status == "infeasible"
        else:
            assert 0 < best.bound <= best.objective, name
            assert (best.status == "optimal") == (best.bound == best.objective), name
    digests = {suite: hashlib.sha256(b"".join(map(numbers.get, vnfgym.suite(suite)))).hexdigest() for suite in suites}
    assert {suite: (len(vnfgym.suite(suite)), digests[suite][:16]) for suite in suites} == {
        s: FROZEN[s] for s in suites
    }


@pytest.mark.parametrize("name", ["bandwidth-train", "online-train"])
def test_the_flow_samplers_keep_to_their_limits_and_away_from_the_validation_networks(name):
    sampler, rng = SAMPLERS[name], np.random.default_rng(0)
    drawn = [sampler.draw(rng) for _ in range(25)]
    assert drawn[0] == sampler.draw(np.random.default_rng(0))
    assert all(np.less_equal(padded_sizes(drawn), padded_sizes(sampler)))
    assert all(instance.online == (name == "online-train") and instance.rules.paths == "walk" for instance in drawn)
    assert not any(
        instance.meta["network"].startswith((*VALIDATION_OPERATORS, "random-validation")) for instance in drawn
    )


@pytest.mark.parametrize("family", ["cost", "consolidation", "bandwidth", "online"])
def test_a_wide_sampler_fits_its_padding_and_keeps_away_from_the_validation_networks(family):
    sampler, rng = SAMPLERS[f"{family}-wide-train"], np.random.default_rng(0)
    drawn = [sampler.draw(rng) for _ in range(12)]
    assert all(np.less_equal(padded_sizes(drawn), padded_sizes(sampler)))
    held_out = {vnfgym.load(name).meta["network"] for name in vnfgym.suite(f"{family}-wide-validation")[:6]}
    assert not held_out & {instance.meta["network"] for instance in drawn}
    assert {nearest_family(instance) for instance in drawn} >= {family}


@pytest.mark.parametrize("name", ["cost-train", "consolidation-train"])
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


@pytest.mark.parametrize("name", ["cost-mixed-train", "cost-large-train", "consolidation-large-train"])
def test_the_mixed_and_large_samplers_keep_to_their_limits_and_away_from_the_held_out_networks(name):
    sampler, rng = SAMPLERS[name], np.random.default_rng(0)
    drawn = [sampler.draw(rng) for _ in range(3)]
    assert all(np.less_equal(padded_sizes(drawn), padded_sizes(sampler)))
    assert all((len(instance.nodes) > 62) == ("large" in name) for instance in drawn)
    held_out = (*VALIDATION_OPERATORS, "random-validation", "TataNld")
    assert not any(instance.meta["network"].removeprefix("topozoo/").startswith(held_out) for instance in drawn)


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
