"""Learn to predict which nodes a good solution uses, and give the prediction to `auto` as its start.

    python examples/site_predictor.py [INSTANCES]

The demonstrations are stored in the folder `demonstrations`, so a second run does not solve them again.
"""

import sys
from typing import Any

import gymnasium as gym
import torch
from torch import nn
from torch_geometric.loader import DataLoader
from torch_geometric.nn import GraphSAGE

import vnfgym
from vnfgym.agents import demonstrations, to_batch


def train_predictor(instances: str, count: int, epochs: int = 100) -> nn.Module:
    """Return a network that gives each node the logit of being a site in the solution of `search`."""
    # The first step of an episode, with no node open, shows the bare instance.
    data = demonstrations(instances, teacher="search", env="Site-v0", count=count, max_steps=1)
    torch.manual_seed(0)
    network: nn.Module = GraphSAGE(data.num_node_features, 32, num_layers=3, out_channels=1)
    optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
    for _ in range(epochs):
        for graphs in DataLoader(data, batch_size=32, shuffle=True):
            logits = network(4 * graphs.x - 2, graphs.edge_index)[:, 0]
            loss: Any = nn.functional.binary_cross_entropy_with_logits(logits, graphs.is_site.float())
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
    return network


def predict_sites(network: nn.Module, instance: vnfgym.Instance) -> list[str]:
    observation, _ = gym.make("vnfgym/Site-v0", instances=instance).reset()
    graph = to_batch(observation)
    logits = network(4 * graph.x - 2, graph.edge_index)[:, 0]
    return [node.id for node, logit in zip(instance.nodes, logits, strict=True) if logit > 0]


def main(count: int, instances: str = "cost-train", test: str = "cost-validation", seconds: float = 1) -> Any:
    network = train_predictor(instances, count)

    def hinted_auto(instance: vnfgym.Instance, budget: vnfgym.Budget) -> vnfgym.Solution:
        # `auto` starts on these nodes, and is free to leave them. With `sites=` it would have to keep to them.
        sites = predict_sites(network, instance)
        return vnfgym.solve(instance, "auto", hint_sites=sites, time_limit=budget.remaining, threads=budget.threads)

    return vnfgym.evaluate(test, [hinted_auto, "auto"], time_limit=seconds)


if __name__ == "__main__":
    print(vnfgym.summarise(main(int(sys.argv[1]) if sys.argv[1:] else 200)).to_string())
