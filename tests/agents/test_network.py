from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch_geometric.data import Batch, Data

import vnfgym
from instances import line
from playing import ENVS, PRICE, SITE, first_allowed, make, play
from vnfgym.agents import to_batch
from vnfgym.agents.batching import as_tensors
from vnfgym.agents.environments import rollout_env_for
from vnfgym.agents.networks.base import Architecture
from vnfgym.agents.networks.network import GraphNetwork
from vnfgym.agents.trainers.demonstration_buffer import DemonstrationBuffer

ENCODERS = ("messages", "attention", "mlp")


def network_for(env_id, env, encoder="messages"):
    torch.manual_seed(0)
    network = GraphNetwork(Architecture(env_id, env.columns, hidden=16, layers=2, encoder=encoder))
    for parameter in network.parameters():
        torch.nn.init.normal_(parameter, std=0.3)  # a new policy is nearly uniform, which would pass any test
    return network


def outputs(network, observations):
    distribution, value = network(observations)
    return distribution[0], value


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


@pytest.mark.parametrize("env_id", [*ENVS, "vnfgym/Search-v0"])
def test_a_batch_leaves_out_nothing_of_an_observation(env_id):
    instances = [line("ABCDE"), line("ABCDEFGHI", [vnfgym.Demand("d", "C", "H", 1, ["F", "F"])])]
    env = make(env_id, instances)
    observations = [env.reset(seed=0, options={"instance": instance})[0] for instance in instances]
    batch = to_batch(stacked(observations))
    for graph, seen in zip(batch.to_data_list(), observations, strict=True):
        for name in seen.keys() - {"nodes", "pools", "arcs", "edge_index", "node_mask", "arc_mask"}:
            if name in ("candidate_hosts", "candidate_arcs"):
                is_real = seen["node_mask" if name == "candidate_hosts" else "arc_mask"] == 1
                assert np.array_equal(graph[name], seen[name].T[is_real]), name
            else:
                assert np.array_equal(graph[name].reshape(seen[name].shape), seen[name]), name
    if "current_node" in observations[0]:
        assert batch.current_node.tolist() == [0, 5 + 2]


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("env_id", ENVS)
def test_padding_and_neighbours_in_the_batch_change_nothing(env_id, encoder):
    small = vnfgym.load("consolidation/polska-small")
    alone, padded = make(env_id, small), make(env_id, [small, "cost/france-small"])
    network = network_for(env_id, alone, encoder)
    other = padded.reset(seed=0, options={"instance": "cost/france-small"})[0]
    seen = [env.reset(seed=0, options={"instance": small})[0] for env in (alone, padded)]
    (logits, value), (padded_logits, padded_values) = (
        outputs(network, seen[0]),
        outputs(network, stacked([other, seen[1]])),
    )
    assert logits.std() > 0.01
    torch.testing.assert_close(
        logits[0][seen[0]["action_mask"] == 1], padded_logits[1][seen[1]["action_mask"] == 1], atol=1e-3, rtol=1e-4
    )
    torch.testing.assert_close(value[0], padded_values[1], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("env_id", ENVS)
def test_relabelling_nodes_arcs_and_functions_permutes_the_output(env_id, encoder):
    env, rng = make(env_id, "cost/polska-0"), np.random.default_rng(0)
    seen = play(env).observations[9]
    nodes, arcs, functions = (rng.permutation(len(seen[f"{part}_mask"])) for part in ("node", "arc", "function"))
    relabelled = {
        **seen,
        "nodes": seen["nodes"][nodes],
        "pools": seen["pools"][nodes][:, functions],
        "functions": seen["functions"][functions],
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
    network = network_for(env_id, env, encoder)
    (logits, value), (relabelled_logits, relabelled_value) = outputs(network, seen), outputs(network, relabelled)
    assert not torch.allclose(logits, relabelled_logits, atol=1e-2)
    torch.testing.assert_close((logits[:, actions], value), (relabelled_logits, relabelled_value), atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("env_id", ENVS)
def test_the_best_action_is_allowed_and_the_last_observation_is_harmless(env_id):
    env = make(env_id, "cost/pdh-small")
    network, (observation, _), done = network_for(env_id, env), env.reset(seed=0), False
    while not done:
        observation, _, done, _, info = env.step(network(observation)[0].action().item())
        assert not info["masked"]
    assert all(output.isfinite().all() for output in outputs(network, observation))
    assert network(observation)[0].action().item() == first_allowed(observation)


@pytest.mark.parametrize(("encoder", "hears"), [("messages", True), ("attention", True), ("mlp", False)])
def test_only_the_control_is_deaf_to_the_arcs(encoder, hears):
    env = make(ENVS[1], "cost/polska-0")
    seen, network = env.reset(seed=0)[0], network_for(ENVS[1], env, encoder)
    changed = {**seen, "arcs": seen["arcs"][::-1].copy()}
    assert torch.allclose(outputs(network, seen)[0], outputs(network, changed)[0]) != hears


def test_each_logit_of_search_belongs_to_its_own_site():
    """Relabelling the nodes must move each logit to the action with the same meaning."""
    instance, logits = vnfgym.load("bandwidth/polska-r2-small"), []
    start = vnfgym.solve(instance, "search", iterations=50)
    for version in (instance, replace(instance, nodes=instance.nodes[::-1])):
        env = make("vnfgym/Search-v0", [version, "cost/france-small"])
        seen = env.reset(seed=0, options={"instance": version, "start": start})[0]
        values = outputs(network_for("vnfgym/Search-v0", env), seen)[0][0].tolist()
        logits.append(
            {m: value for m, value, on in zip(env.action_meanings(), values, seen["action_mask"], strict=True) if on}
        )
    assert len(set(logits[0].values())) > 20
    assert logits[0] == pytest.approx(logits[1], rel=1e-3, abs=1e-3)


def test_the_prices_of_an_instance_do_not_depend_on_its_neighbours_in_the_batch():
    small, large = vnfgym.load("bandwidth/polska-small"), vnfgym.load("online/france-small")
    env = rollout_env_for("prices", {})
    network = network_for("prices", env)
    alone, together = (network(env.begin(instances, 1, 0))[0] for instances in ([small], [large, small]))
    assert alone.mean[alone.live].std() > 0.01
    torch.testing.assert_close(alone.mean[alone.live], together.mean[1][together.live[1]], atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("encoder", ENCODERS)
@pytest.mark.parametrize("env_id", [*ENVS, "vnfgym/Search-v0", SITE, PRICE, "prices"])
def test_no_tensor_strays_from_the_device_and_none_is_read(env_id, encoder):
    """The meta device has no values to wait for, and `OneDevice` refuses to mix devices as a GPU does."""
    env = rollout_env_for(env_id, {})
    seen, network = env.begin([vnfgym.load("cost/pdh-small")], 2, 0), network_for(env_id, env, encoder)
    target = seen["node_mask" if env_id == "prices" else "action_mask"].astype(np.float32)
    tensors = as_tensors({**seen, "target": target}, "meta")
    network.to("meta")
    with OneDevice():
        distribution, value = network(tensors)
        actions = distribution.action(distribution.noise(None, 2))
        loss = (
            distribution.log_prob(actions) + distribution.entropy() + distribution.imitation_loss(tensors) + value[:, 0]
        ).mean()
        loss.backward()
    assert {parameter.grad.device.type for parameter in network.parameters() if parameter.grad is not None} == {"meta"}


def test_a_minibatch_of_demonstrations_is_drawn_without_reading_the_device():
    env = rollout_env_for(SITE, {})
    seen = env.begin([vnfgym.load("cost/pdh-small")], 2, 0)
    buffer = DemonstrationBuffer(4, torch.device("meta"))
    buffer.add({**seen, "target": seen["action_mask"].astype(np.float32)})
    minibatch = buffer.minibatch(3, np.random.default_rng(0))
    with OneDevice():
        assert network_for(SITE, env).to("meta")(minibatch)[0].imitation_loss(minibatch).shape == (3,)


def test_a_mean_over_many_nodes_accumulates_in_float32():
    """On a GPU a sum in bfloat16 stops growing at 256. The CPU hides that, so this looks at the type that is summed."""
    summed = []

    class Sums(TorchDispatchMode):
        def __torch_dispatch__(self, function, types, arguments=(), options=None):
            if "index_add" in str(function) or "scatter_add" in str(function):
                summed.append(arguments[0].dtype)
            return function(*arguments, **(options or {}))

    env = rollout_env_for(SITE, {})
    network, seen = network_for(SITE, env), env.begin([vnfgym.load("cost/pdh-small")], 1, 0)
    network.mixed_precision = True
    with Sums():
        network(seen)
    assert set(summed) == {torch.float32}


class OneDevice(TorchDispatchMode):
    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        tensors = [each for each in tree_leaves((arguments, options)) if isinstance(each, torch.Tensor) and each.dim()]
        assert len({tensor.device for tensor in tensors}) <= 1, function
        return function(*arguments, **(options or {}))


def test_that_check_can_fail():
    with OneDevice(), pytest.raises(AssertionError):
        torch.ones(3, device="meta").index_select(0, torch.tensor([0]))
    with pytest.raises(RuntimeError):
        torch.ones(1, device="meta").item()
