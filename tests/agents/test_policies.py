"""Steering by prices, the decodings, and the pretrained weights."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import vnfgym
from exhaustive import solved_tiny
from instances import line, tiny
from playing import PRICE, make
from vnfgym import Demand, InputError, check, solve
from vnfgym.agents.checkpoints import load_checkpoint
from vnfgym.agents.shipped import FOLDER
from vnfgym.baselines.heuristics.rules import PRICE_RULE
from vnfgym.catalogue import record
from vnfgym.catalogue.nearest_family import nearest_family
from vnfgym.catalogue.training import training_networks
from vnfgym.envs import PriceEpisodes, predict_sites


def steered(env, instance, copies, rng, spread=1.0):
    seen = [env.begin([instance], copies, 0)]
    while len(env.playing):
        size = sum(array[0].size for name, array in seen[-1].items() if name.startswith("live_"))
        seen.append(env.step(spread * rng.normal(size=(copies, size)))[0])
    return seen[:-1]


def test_at_any_prices_every_rule_holds_and_the_objective_is_the_checkers():
    env, rng, whole, solvable = PriceEpisodes(span=2, decisions=2), np.random.default_rng(0), 0, 0
    for seed in range(200):
        instance, _, solutions = solved_tiny(seed)
        seen = steered(env, instance, 4, rng, spread=2)
        assert all(
            0 <= each[group].min(initial=0) <= each[group].max(initial=0) <= 1
            for each in seen
            for group in ("nodes", "pools", "arcs")
        )
        for copy, objective in enumerate(env.objectives()):
            report = check(instance, env.solution(copy))
            assert {violation.rule for violation in report.violations} <= {"unserved"}, seed
            assert objective == (pytest.approx(report.objective) if report.valid else np.inf), seed
        whole, solvable = whole + (env.objectives().min() < np.inf), solvable + bool(solutions)
    assert whole > 0.9 * solvable > 50


def test_online_no_observation_and_no_decision_depends_on_later_requests():
    instance = vnfgym.catalogue.online("polska", load=30, requests=160)
    late = replace(instance.demands[-1], rate=0.9, chain=["F1"] * 7)
    other = replace(instance, demands=[*instance.demands[:110], late])
    one, two = (steered(PriceEpisodes(), each, 1, np.random.default_rng(0)) for each in (instance, other))
    assert all(np.array_equal(a[name], b[name]) for a, b in zip(one[:3], two, strict=True) for name in a)
    first, second = (solve(each, "policy") for each in (instance, other))
    assert all(first.routes[demand.id] == second.routes[demand.id] for demand in other.demands[:-1])
    assert first.meta["saw_future"] is False
    assert solve(other, "policy", decoding="sample", samples=2).meta["saw_future"] is True


@pytest.mark.parametrize("family", ["cost", "consolidation", "bandwidth", "online", "edge", "chains"])
def test_the_weights_are_chosen_by_the_rules_and_made_by_their_configuration(family):
    instance = vnfgym.load(vnfgym.suite(f"{family}-small")[0])
    assert nearest_family(replace(instance, name="other", meta={})) == family
    for path in FOLDER.glob(f"{family}.json"):
        training = load_checkpoint(path).description.training
        for name, value in tomllib.loads(path.with_suffix(".toml").read_text()).items():
            stored = training[name].removeprefix("vnfgym/") if name == "env" else training[name]
            assert value.items() <= stored.items() if isinstance(value, dict) else value == stored, (path, name)
        assert training["instances"] in (f"{family}-train", f"{family}-wide-train") and training["validation"] is None
    assert sum(path.stat().st_size for path in FOLDER.iterdir()) < 10e6


def test_an_evaluation_knows_what_the_chosen_weights_cost_and_saw():
    seen = vnfgym.catalogue.cost(f"topozoo/{training_networks()[0]}")
    with pytest.warns(UserWarning, match="policy.* was trained on the network of"):
        results = vnfgym.evaluate(seen, ["policy", "policy:weights=online"])
    stored = [load_checkpoint(FOLDER / f"{name}.json").description for name in ("cost", "online")]
    assert results["training_seconds"].tolist() == [each.start_seconds + each.seconds for each in stored]


@pytest.mark.parametrize(("family", "most_gap"), [("cost", 0.08), ("consolidation", 0.25), ("bandwidth", 0.05)])
def test_an_offline_policy_is_near_the_records_and_beats_random_sites(family, most_gap):
    names = vnfgym.suite(f"{family}-wide-validation")[2:14:3]
    best = np.array([record(name).objective for name in names])
    learned, random = (
        np.mean([solve(name, method, rounds=32).objective for name in names] / best) - 1
        for method in ("policy", "random:env=Site-v0")
    )
    assert learned < min(most_gap, random)


def test_online_the_policy_costs_less_than_the_hand_made_prices():
    names = vnfgym.suite("online-wide-validation")[14:23:4]
    learned, *by_hand = (
        sum(solve(name, method).objective for name in names) for method in ("policy", "price-rule", "congestion")
    )
    assert learned < min(by_hand)


@pytest.mark.parametrize("names", [["edge/validation-0", "edge/validation-3"], ["chains/validation-1"]])
def test_on_version_2_the_policy_costs_less_than_congestion(names):
    learned, by_hand = (sum(solve(name, method).objective for name in names) for method in ("policy", "congestion"))
    assert learned < 0.95 * by_hand


def test_the_price_rule_names_prices_that_exist():
    """A misspelt name would silently leave that price at its base."""
    env = make(PRICE, "online/pdh-small")
    env.reset(seed=0)
    assert set(PRICE_RULE) <= set(env.action_meanings())


@pytest.mark.parametrize("name", ["cost/polska-small", "consolidation/polska-small", "bandwidth/polska-r2-small"])
def test_the_site_rule_is_near_a_proven_optimum(name):
    assert solve(name, "site-rule").objective <= 1.5 * record(name).objective


@pytest.mark.parametrize("method", ["site-rule", "policy"])
def test_a_demand_that_may_be_rejected_at_a_high_price_still_gets_a_site(method):
    """Site-v0 then allows finishing at once, with no site open."""
    instance = line(objective=vnfgym.Objective(install=1, rejection=1000))
    assert solve(instance, method).objective == 1


@pytest.mark.parametrize("weights", ["cost", "consolidation", "bandwidth", "online"])
def test_any_familys_weights_solve_offline_and_online(weights):
    assert all(solve(name, "policy", weights=weights).routes for name in ("cost/pdh-small", "online/pdh-small"))


@pytest.mark.parametrize("decoding", ["sample", "refine"])
def test_samples_repeat_with_the_seed_and_improve_on_the_greedy_pass(decoding):
    sampling = {"decoding": decoding, "samples": 12, "temperature": 2}
    greedy, one, same, other = (
        solve("cost/polska-0", "policy", seed=seed, rounds=4, **options)
        for seed, options in [(0, {}), *((seed, sampling) for seed in (0, 0, 1))]
    )
    assert one.routes == same.routes != other.routes
    assert (greedy.meta["passes"], one.meta["passes"], one.objective < greedy.objective) == (1, 13, True)


def test_a_policy_starts_a_search_and_an_exact_model():
    own = solve("cost/pdh-small", "policy").objective
    assert solve("cost/pdh-small", "search", start="policy", iterations=1).meta["trace"][0][1] == own
    assert solve("cost/pdh-small", "compact", start="policy").objective == record("cost/pdh-small").objective


@pytest.mark.parametrize("name", ["cost/polska-0", "consolidation/atlanta-ml", "bandwidth/polska-r2-small"])
def test_the_guided_search_repeats_and_keeps_up_with_the_plain_one(name):
    one, same, plain = (solve(name, method, iterations=25) for method in ("policy-search", "policy-search", "search"))
    assert one.routes == same.routes
    assert one.objective < 1.1 * plain.objective


@pytest.mark.parametrize("activation", [0, 1])
def test_the_search_recovers_from_a_wrong_prediction_and_claims_no_false_bound(activation):
    """The prediction is the dearest node, on which the search would not start by itself."""
    nodes = [vnfgym.Node(name, activation_cost=activation) for name in "ABC"]
    function = vnfgym.Function("F", capacity=1, install_cost={"A": 1, "B": 1, "C": 9})
    instance = line(nodes, [Demand(f"d{i}", "A", "C", 1, ["F"]) for i in range(2)], [function])
    prediction = predict_sites(instance, lambda _: np.array([0.0, 0, 2, 1]))
    assert prediction.weights == pytest.approx([np.exp(-1), np.exp(-1), 1])
    found = solve(instance, "search", guide=prediction, iterations=20)
    assert found.bound <= found.objective == 2 + activation
    assert prediction.sites.ravel().tolist() == [False, False, True]


@pytest.mark.parametrize("demands", [[], [Demand("d", "A", "A", 1, [])]])
def test_instances_with_nothing_to_decide(demands):
    assert [solve(line(demands=demands), method).objective for method in ("policy", "policy-search")] == [0, 0]


def test_bad_options_are_refused_by_name():
    with pytest.raises(InputError, match='Did you mean "online"'):
        solve(tiny(0), "policy", weights="onlin")
    with pytest.raises(InputError, match="decoding: expected"):
        solve(tiny(0), "policy", decoding="beam")
    with pytest.raises(InputError, match="rounds: it is for a policy of Site-v0"):
        solve("online/pdh-small", "policy", rounds=3)
