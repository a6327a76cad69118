"""The unit of rates is the user's choice, so it must change no answer."""

from dataclasses import replace

import numpy as np
import pytest

import vnfgym
from playing import ENVS, make, play
from vnfgym import solve
from vnfgym.catalogue import bandwidth, online

INSTANCES = {
    "cost": lambda: vnfgym.load("cost/polska-small"),
    "full cost": lambda: vnfgym.load("cost/pdh-0"),
    "consolidation": lambda: vnfgym.load("consolidation/polska-small"),
    "bandwidth": lambda: bandwidth("polska", hosts=5, demands=8),
    "licences": lambda: bandwidth("abilene", sites=2, demands=6),
    "online": lambda: online("polska", load=40, requests=60),
    "small online": lambda: vnfgym.load("online/polska-small"),
}


def rescaled(instance, mean):
    """With this mean rate, roughly. The objective keeps its value."""
    factor = 10.0 ** round(np.log10(mean / np.mean([demand.rate for demand in instance.demands])))

    def scaled(parts, *names):
        return [replace(p, **{n: getattr(p, n) * factor for n in names if getattr(p, n) is not None}) for p in parts]

    weights = instance.objective
    return replace(
        instance,
        nodes=scaled(instance.nodes, "cpu"),
        links=scaled(instance.links, "capacity"),
        functions=scaled(instance.functions, "capacity"),
        demands=scaled(instance.demands, "rate", "transit_cpu"),
        objective=replace(
            weights, bandwidth=weights.bandwidth / factor, rejection=weights.rejection and weights.rejection / factor
        ),
    )


@pytest.mark.parametrize("mean", [1e-6, 1e12])
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(
            (name, method)
            for name in ("full cost", "consolidation", "bandwidth")
            for method in ("first-fit", "greedy", "amortised")
        ),
        *((name, "search:iterations=20") for name in ("cost", "consolidation", "bandwidth")),
        *(("online", method) for method in ("greedy", "per-request", "congestion", "hindsight:sweeps=5")),
    ],
)
def test_a_heuristic_gives_the_same_routes(name, method, mean):
    instance = INSTANCES[name]()
    assert solve(rescaled(instance, mean), method).routes == solve(instance, method).routes


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "compact") for name in ("cost", "consolidation", "bandwidth")),
        ("consolidation", "split-path"),
        ("consolidation", "auto"),
        ("bandwidth", "compact:back_end=highs"),
        ("bandwidth", "compact:back_end=scip"),
        ("bandwidth", "column-generation"),
        ("licences", "column-generation"),
        ("small online", "path-tour:batch=all"),
    ],
)
def test_an_exact_method_proves_the_same_optimum(name, method):
    instance = INSTANCES[name]()
    expected = pytest.approx(solve(instance, method).objective, rel=1e-9)
    for mean in (1e-6, 1e12):
        found = solve(rescaled(instance, mean), method)
        assert (found.status, found.objective) == ("optimal", expected), mean


@pytest.mark.parametrize("mean", [1e-6, 1e12])
@pytest.mark.parametrize("env_id", ENVS)
@pytest.mark.parametrize("name", ["cost", "bandwidth", "small online"])
def test_an_episode_is_the_same(name, env_id, mean):
    instance = INSTANCES[name]()
    one, other = play(make(env_id, instance)), play(make(env_id, rescaled(instance, mean)))
    assert one.last["solution"].routes == other.last["solution"].routes
    assert one.rewards == pytest.approx(other.rewards)
    for seen, again in zip(one.observations, other.observations, strict=True):
        assert [key for key in seen if not np.allclose(seen[key], again[key], atol=1e-5)] == []
