"""Tries every method, environment and router on instances that use new fields, and prints what happened as JSON.

`tests/problem/test_requirements.py` runs it as plain Python, on a copy of the package that has those fields.
"""

import json
from dataclasses import replace
from unittest import mock

import gymnasium as gym

import vnfgym
from instances import line
from vnfgym import Demand, Function, Objective, Rules, Stream, Unsupported
from vnfgym.engine.encoding import encode
from vnfgym.engine.routing import dispatch, host_search, label_setting
from vnfgym.envs.kernels.fast.dispatch import SUPPORTED_RULES as QUICK_RULES
from vnfgym.methods import registered

DEMANDS = [Demand("old", "A", "C", 1, ["F"]), Demand("new", "A", "C", 1, ["F"])]
PATHS = line(demands=DEMANDS, functions=[Function("F", max_per_node=1)], rules=Rules(host_at_source=False))
WALKS = line(demands=DEMANDS, rules=Rules(paths="walk"), objective=Objective(bandwidth=1))
LISTS = {"Node": "nodes", "Link": "links", "Function": "functions", "Demand": "demands"}


def with_field(instance, part, name):
    if part == "Instance":
        return replace(instance, **{name: 3})
    if part in LISTS:
        *others, last = getattr(instance, LISTS[part])
        return replace(instance, **{LISTS[part]: [*others, replace(last, **{name: 3})]})
    return replace(instance, **{part.lower(): replace(getattr(instance, part.lower()), **{name: 3})})


def outcome(attempt, *arguments):
    try:
        attempt(*arguments)
    except Unsupported as refusal:
        return str(refusal)
    return "accepted"


def reset(instance, env_id):
    gym.make(env_id, instances=instance).reset(seed=0)


def outcomes(part, name):
    instances = [with_field(instance, part, name) for instance in (PATHS, WALKS)]
    found = {method: [outcome(vnfgym.solve, each, method) for each in instances] for method in registered()}
    for env_id in gym.registry:
        if env_id.startswith("vnfgym/"):
            found[env_id.removeprefix("vnfgym/")] = [outcome(reset, each, env_id) for each in instances]
    return found


def play_stream():
    """The first window of requests uses no new field."""

    def draw(rng, number, time):
        return [Demand(f"r{number}", "A", "C", 1, [], arrival=number, duration=1, novel=3 if number == 600 else None)]

    network = replace(WALKS, demands=[], objective=Objective(rejection=1))
    env = gym.make("vnfgym/Hop-v0", instances=Stream(network, draw, chain=1), horizon=700).unwrapped
    env.reset(seed=0)
    for _ in range(700):
        env.step(env.action_space.n - 1)


def routers():
    """For each special router, whether it takes each of the two demands."""
    paths = encode(with_field(PATHS, "Demand", "max_hops"), label_setting.SUPPORTED_RULES)
    with mock.patch.object(dispatch, "cheapest_walk", wraps=dispatch.cheapest_walk) as layered:
        vnfgym.solve(with_field(WALKS, "Demand", "max_hops"), "congestion")
    taken = {int(call.args[2].listed) for call in layered.call_args_list}
    return {
        "layered": [index in taken for index in range(2)],
        "trie": host_search.supported_demands(paths).tolist(),
        "quick": (paths.demands["rules"] & ~QUICK_RULES == 0).tolist(),
    }


if __name__ == "__main__":
    report = {
        "default": vnfgym.solve(PATHS, "greedy").status,
        "novel": {part: outcomes(part, "novel") for part in (*LISTS, "Rules", "Objective", "Instance")},
        "max_hops": outcomes("Demand", "max_hops"),
        "stream": outcome(play_stream),
        "routers": routers(),
    }
    print(json.dumps(report))
