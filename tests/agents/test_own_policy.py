"""A user's own torch module and own wrapper, in training, in checkpoints and as a method."""

import json
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn
from torch_geometric.nn import global_mean_pool

import vnfgym
from brief import BRIEF
from instances import line, one_cheap_site
from playing import ENVS, PRICE, SITE, make
from vnfgym import InputError, Node, Objective, Sampler, solve
from vnfgym.agents import arc_logits, as_agent, candidate_logits, node_logits, price_action, to_batch, train
from vnfgym.agents.references import import_functions
from vnfgym.evaluation.pool import map_in_workers

HOP, PLACE, ROUTE = ENVS
LINES = Sampler(one_cheap_site, nodes=6, arcs=10, functions=1, chain=1)
DEAR_TO_CHEAP = line(
    [Node(name, activation_cost=cost) for name, cost in zip("ABCD", (20, 20, 1, 20), strict=True)],
    objective=Objective(activation=1),
)


class Linear(nn.Module):
    def __init__(self, widths, has_critic=True):
        super().__init__()
        self.layer = nn.Linear(widths["nodes"], 2)
        self.has_critic = has_critic

    def forward(self, graphs):
        scores, values = self.layer(graphs.x).unbind(1)
        if "resources" in graphs:
            output = price_action(graphs, nodes=torch.stack([scores, scores], 1))
        else:
            output = node_logits(graphs, 10 * scores)
        return (output, global_mean_pool(values[:, None], graphs.batch)) if self.has_critic else output


class Unshaped(Linear):
    def forward(self, graphs):
        return self.layer(graphs.x)


class NotTheThirdNode(gym.Wrapper):
    def action_masks(self):
        return self.env.unwrapped.action_masks() & (np.arange(self.action_space.n) != 2)


def without_the_third_node(instances, **options):
    return NotTheThirdNode(gym.make(PLACE, instances=instances, **options))


gym.register("tests/NotThird-v0", without_the_third_node)


def two_graphs(env_id):
    instances = [line("ABC", link={"capacity": 9}), line("ABCDE", link={"capacity": 9})]
    env = make(env_id, instances)
    seen = [env.reset(seed=0, options={"instance": instance})[0] for instance in instances]
    return env, to_batch({name: np.stack([each[name] for each in seen]) for name in seen[0]})


def finite(logits):
    return [{action: value for action, value in enumerate(row) if value > -1e8} for row in logits.tolist()]


def test_scores_of_nodes_become_the_logits_of_the_allowed_actions():
    _, graphs = two_graphs(PLACE)
    graphs.action_mask[1, -1] = True
    logits = node_logits(graphs, torch.arange(8.0), others=torch.tensor([-1.0, -2.0]))
    assert finite(logits) == [{0: 0, 1: 1, 2: 2}, {0: 3, 1: 4, 2: 5, 3: 6, 4: 7, 5: -2}]
    with pytest.raises(InputError, match="one for each node"):
        node_logits(graphs, torch.zeros(10))


def test_a_move_gets_the_score_of_the_arc_that_it_crosses():
    _, graphs = two_graphs(HOP)
    tails, heads = graphs.edge_index
    assert [row[1] for row in finite(arc_logits(graphs, 10.0 * tails + heads))] == [1, 34]


def test_a_candidate_gets_the_scores_of_its_hosts_and_arcs():
    env, graphs = two_graphs(ROUTE)
    logits = finite(candidate_logits(graphs, 10 * torch.arange(8.0), torch.ones(graphs.num_edges)))
    candidates = {action: route for action, route in enumerate(env.candidate_routes()) if route is not None}
    assert logits[1] == {action: 10 * (3 + route.stages[0]) + 4 for action, route in candidates.items()}


def test_prices_land_where_the_environment_reads_them():
    env, graphs = two_graphs(PRICE)
    action = price_action(graphs, arcs=torch.arange(24.0).view(12, 2) + 1)
    parts = env.split_action(action.numpy())
    assert parts["arcs"][:, :, 0].tolist() == [[1, 3, 5, 7, 0, 0, 0, 0], [9, 11, 13, 15, 17, 19, 21, 23]]
    assert action.sum() == parts["arcs"].sum()


@pytest.mark.parametrize(
    ("trainer", "env", "steps"), [("ppo", PLACE, 512), ("rollouts", SITE, 600), ("imitation", SITE, 1500)]
)
def test_each_trainer_teaches_an_own_module_the_cheap_site(trainer, env, steps, tmp_path):
    options = {**BRIEF, "instances": LINES, "steps": steps, "validate_every": steps, "learning_rate": 0.1}
    options |= {"envs": 16, "copies": 8, "rollout": 4, "lessons": 12, "teacher": "greedy"}
    train(tmp_path, policy=Linear, env=env, trainer=trainer, **options)
    assert solve(DEAR_TO_CHEAP, tmp_path, allow_imports=True).objective == 1


def test_an_own_module_sets_prices_resumes_and_is_imported_only_with_leave(tmp_path):
    train(tmp_path, policy=Linear, env=PRICE, **BRIEF)
    train(tmp_path, resume=True, steps=96, allow_imports=True, progress=False)
    checkpoint = tmp_path / "checkpoints" / "step-96.json"
    assert "test_own_policy:Linear" in checkpoint.read_text()
    assert solve("cost/pdh-small", checkpoint, allow_imports=True).status == "feasible"
    with pytest.raises(InputError, match="allow_imports"):
        solve("cost/pdh-small", checkpoint)


def test_a_module_from_the_current_folder_reaches_a_worker_process(tmp_path, monkeypatch):
    (tmp_path / "beside_the_run.py").write_text("def double(number):\n    return 2 * number\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [folder for folder in sys.path if folder])
    double = import_functions({"mask": "beside_the_run:double"}, allow_imports=True)["mask"]
    assert list(map_in_workers(double, [4], 1)) == [(4, 8)]


def test_a_run_of_our_own_network_keeps_the_released_format(run):
    assert json.loads((run / "checkpoints" / "step-0.json").read_text())["version"] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"policy": Linear({"nodes": 3})}, "give the class"),
        ({"policy": Linear, "policy_options": {"depth": 2}}, "depth"),
        ({"policy": Linear, "policy_options": {"has_critic": False}}, "needs a critic"),
        ({"policy": Unshaped}, "Unshaped returned"),
        ({"env": "tests/NotThrd-v0"}, "Did you mean"),
        ({"env": "CartPole-v1"}, "must take `instances`"),
    ],
    ids=["an object", "unknown option", "no critic", "wrong shape", "misspelt id", "foreign id"],
)
def test_a_mistake_is_named_and_leaves_the_folder_free(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        train(tmp_path, **{**BRIEF, "env": PLACE, **settings})
    assert not (tmp_path / "run.json").exists()


@pytest.mark.parametrize("trainer", ["ppo", "rollouts", "imitation"])
def test_a_wrappers_rule_binds_the_policy_that_trained_in_it(trainer, tmp_path):
    options = {**BRIEF, "instances": DEAR_TO_CHEAP, "copies": 2, "lessons": 2, "teacher": "first-fit"}
    train(tmp_path, env="tests/NotThird-v0", trainer=trainer, **options)
    assert "test_own_policy:tests/NotThird-v0" in (tmp_path / "run.json").read_text()
    assert solve(DEAR_TO_CHEAP, tmp_path, samples=32).objective == 20


def test_a_module_that_was_trained_in_any_way_is_a_method_in_any_wrapper():
    columns = make(PLACE, DEAR_TO_CHEAP).columns["nodes"]
    module = Linear({"nodes": len(columns)})
    with torch.no_grad():
        module.layer.weight.zero_()[0, columns.index("activation_cost")] = -1
    methods = [vnfgym.as_method(as_agent(module), env_id) for env_id in (PLACE, "tests/NotThird-v0")]
    assert [solve(DEAR_TO_CHEAP, method).objective for method in methods] == [1, 20]
