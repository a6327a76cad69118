"""NFVdeep, DRL-SFCP and DualGAT."""

import ast
import tomllib

import numpy as np
import pytest
import torch

import vnfgym
from instances import ROOT, line
from playing import do, make
from vnfgym import Demand, Function, InputError, Node, Objective
from vnfgym.agents import to_batch, train
from vnfgym.agents.published import drl_sfcp, dual_gat, nfvdeep
from vnfgym.agents.references import import_functions

AGENTS = ["nfvdeep", "drl-sfcp", "dual-gat"]


def configuration(name):
    text = (ROOT / "agents" / "configurations" / f"{name}.toml").read_text("utf-8")
    return import_functions(tomllib.loads(text), allow_imports=False)


@pytest.mark.parametrize("name", AGENTS)
def test_it_trains_by_name_and_solves_both_families_with_no_permission_to_import(name, tmp_path):
    small = {"instances": "edge/polska-small", "steps": 64, "envs": 8, "hidden": 8, "batch_size": 32}
    run = train(tmp_path, name, progress=False, **small)
    for instance in ("edge/abilene-small", "chains/waxman4-0-small"):
        assert any(vnfgym.solve(instance, run).routes.values())


def test_nothing_else_is_imported_without_permission():
    for reference in ("vnfgym.agents.published.features:np.load", "vnfgym.agents.published.nfvdeep:torch", "os:system"):
        with pytest.raises(InputError, match="allow_imports"):
            import_functions({"policy": reference}, allow_imports=False)


@pytest.mark.parametrize("name", AGENTS)
def test_padding_changes_no_score(name):
    settings = configuration(name)
    instance = vnfgym.load("chains/waxman4-0-small")
    envs = [make("vnfgym/Place-v0", each, **settings["env_options"]) for each in (instance, "chains-train")]
    widths = {group: len(columns) for group, columns in envs[0].columns.items()}
    torch.manual_seed(0)
    policy = settings["policy"](widths, hidden=8, layers=2)
    scores = []
    for env in envs:
        env.reset(seed=0, options={"instance": instance})
        output = policy(to_batch(env.step(2)[0]))
        scores.append((output[0] if isinstance(output, tuple) else output)[0, : len(instance.nodes)].detach())
    assert scores[0] == pytest.approx(scores[1], abs=1e-5)
    assert len(set(scores[0].tolist())) > 2


@pytest.mark.parametrize(
    ("module", "expected"),
    [(drl_sfcp, [1 / 2, 12 / 17, -1 / 2]), (dual_gat, [0.1, 12 / 17, -0.1]), (nfvdeep, [0, 5 * 10 - 2, -(9 * 2)])],
)
def test_the_reward_is_the_papers(module, expected):
    """Two functions with cpu 3 and 4, and a rate of 5 over two hops between them. A costs 2 for each unit of time."""
    request = {"chain": ["F", "F"], "needs": [{"cpu": 3}, {"cpu": 4}]}
    demands = [Demand("d", "A", "C", 5, **request, duration=10), Demand("e", "A", "C", 5, **request, arrival=1)]
    objective = Objective(rejection=1, running=1)
    instance = line([Node("A", running_cost=2), "B", "C"], demands, [Function("F")], objective=objective)
    env = make("vnfgym/Place-v0", instance, reward=module.reward)
    env.reset(seed=0)
    rewards = [do(env, action)[1] for action in ("place F on A", "place F on C", "reject")]
    assert np.array(rewards) == pytest.approx(expected)


@pytest.mark.parametrize("path", sorted((ROOT / "agents" / "published").glob("*.py")), ids=lambda path: path.name)
def test_it_imports_only_public_names(path):
    public = {"vnfgym.problem": vnfgym.__all__, "vnfgym.envs": vnfgym.envs.__all__, None: vnfgym.agents.__all__}
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and (node.level == 2 or (node.module or "").startswith("vnfgym")):
            assert {alias.name for alias in node.names} <= set(public[node.module])
