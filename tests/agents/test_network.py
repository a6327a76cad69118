import numpy as np
import pytest
import torch
from torch_geometric.data import Batch, Data

import vnfgym
from instances import line
from playing import ENVS, first_allowed, make, play
from vnfgym.agents import to_batch
from vnfgym.agents.batching import as_tensors
from vnfgym.agents.network import Architecture, GraphNetwork


def network_for(env_id, env):
    torch.manual_seed(0)
    network = GraphNetwork(Architecture(env_id, env.columns, hidden=16, layers=2))
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.3)  # a new policy is nearly uniform, which would pass any test
    return network


def stacked(observations):
    return {name: np.stack([observation[name] for observation in observations]) for name in observations[0]}


def test_a_batch_holds_no_padding_even_after_a_cast_to_float():
    instances = [line("ABCDE"), line("ABCDEFGHI")]
    env = make(ENVS[1], instances)
    observations = [env.reset(options={"instance": instance})[0] for instance in instances]
    batch = to_batch({name: torch.as_tensor(array).float() for name, array in stacked(observations).items()})
    one_by_one = Batch.from_data_list(
        [
            Data(
                x=torch.tensor(seen["nodes"][:n]),
                edge_index=torch.tensor(seen["edge_index"][:, :a]),
                edge_attr=torch.tensor(seen["arcs"][:a]),
            )
            for seen, n, a in zip(observations, (5, 9), (8, 16), strict=True)
        ]
    )
    assert (batch.num_nodes, batch.num_edges, batch.num_graphs, batch.edge_index.dtype) == (14, 24, 2, torch.int64)
    for name in ("x", "edge_index", "edge_attr", "batch", "ptr"):
        assert torch.equal(batch[name], one_by_one[name]), name
    assert torch.equal(batch.to_data_list()[1].edge_index, one_by_one[1].edge_index)
    assert to_batch(observations[0]).num_nodes == 5


@pytest.mark.parametrize("env_id", ENVS)
def test_padding_and_neighbours_in_the_batch_change_nothing(env_id):
    small = vnfgym.load("consolidation/polska-small")
    alone, padded = make(env_id, small), make(env_id, [small, "cost/france-small"])
    network = network_for(env_id, alone)
    other = padded.reset(seed=0, options={"instance": "cost/france-small"})[0]
    seen = [env.reset(seed=0, options={"instance": small})[0] for env in (alone, padded)]
    (logits, value), (padded_logits, padded_values) = (
        network(as_tensors(seen[0])),
        network(as_tensors(stacked([other, seen[1]]))),
    )
    assert logits.std() > 0.01
    torch.testing.assert_close(
        logits[0][seen[0]["action_mask"] == 1], padded_logits[1][seen[1]["action_mask"] == 1], atol=1e-3, rtol=1e-4
    )
    torch.testing.assert_close(value[0], padded_values[1], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("env_id", ENVS)
def test_relabelling_nodes_arcs_and_functions_permutes_the_output(env_id):
    env, rng = make(env_id, "cost/polska-0"), np.random.default_rng(0)
    seen = play(env).observations[9]
    nodes, arcs, functions = (rng.permutation(len(seen[f"{part}_mask"])) for part in ("node", "arc", "function"))
    relabelled = {
        **seen,
        "nodes": seen["nodes"][nodes],
        "pools": seen["pools"][nodes][:, functions],
        "arcs": seen["arcs"][arcs],
        "edge_index": np.argsort(nodes)[seen["edge_index"][:, arcs]],
        "current_node": np.argsort(nodes)[seen["current_node"]],
        "chain_functions": np.argsort(functions)[seen["chain_functions"]],
    }
    actions = np.arange(env.action_space.n)
    if env_id == ENVS[2]:
        actions[:-1] = order = rng.permutation(8)
        relabelled["candidates"] = seen["candidates"][order]
        relabelled["candidate_hosts"] = seen["candidate_hosts"][order][:, nodes]
        relabelled["candidate_arcs"] = seen["candidate_arcs"][order][:, arcs]
    else:
        actions[: len(nodes)] = nodes
    relabelled["action_mask"] = seen["action_mask"][actions]
    network = network_for(env_id, env)
    (logits, value), (relabelled_logits, relabelled_value) = network(as_tensors(seen)), network(as_tensors(relabelled))
    assert not torch.allclose(logits, relabelled_logits, atol=1e-2)
    torch.testing.assert_close((logits[:, actions], value), (relabelled_logits, relabelled_value), atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("env_id", ENVS)
def test_the_best_action_is_allowed_and_the_last_observation_is_harmless(env_id):
    env = make(env_id, "cost/pdh-small")
    network, (observation, _), done = network_for(env_id, env), env.reset(seed=0), False
    while not done:
        observation, _, done, _, info = env.step(network.best_actions([observation])[0])
        assert not info["masked"]
    assert all(output.isfinite().all() for output in network(as_tensors(observation)))
    assert network.best_actions([observation])[0] == first_allowed(observation)
