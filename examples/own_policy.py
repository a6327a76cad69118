"""Train a graph network of your own with vnfgym's trainer. Then evaluate it in a new process, which writes a report.

    python examples/own_policy.py [STEPS]

In Site-v0 an action opens a node, and the last action finishes. So the network scores each node, and the whole graph.
"""

import subprocess
import sys
from pathlib import Path

import torch
from torch import Tensor, nn
from torch_geometric.data import Batch
from torch_geometric.nn import GraphSAGE, global_mean_pool

import vnfgym
from vnfgym.agents import node_logits


class SagePolicy(nn.Module):
    """GraphSAGE with a head. `widths` has the number of features in each group of the observation."""

    def __init__(self, widths: dict[str, int], hidden: int, layers: int) -> None:
        super().__init__()
        self.embed = nn.Linear(widths["nodes"] + widths["demand"], hidden)
        self.encoder = GraphSAGE(hidden, hidden, layers)
        self.node_head = nn.Sequential(nn.Linear(2 * hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))
        self.graph_head = nn.Linear(2 * hidden, 2)

    def forward(self, graphs: Batch) -> tuple[Tensor, Tensor]:
        """Return the masked logits of the actions, and the critic's values."""
        alone = self.embed(4 * torch.cat([graphs.x, graphs.demand[graphs.batch]], dim=1) - 2).relu()
        nodes = torch.cat([alone, self.encoder(alone, graphs.edge_index)], dim=1)
        finish, value = self.graph_head(global_mean_pool(nodes, graphs.batch)).unbind(dim=1)
        return node_logits(graphs, self.node_head(nodes), others=finish), value


def main(steps: int, instances: str = "cost-train", test: str = "cost-validation") -> None:
    run = vnfgym.agents.train(
        "runs/sage",
        policy="own_policy:SagePolicy",  # The checkpoints keep this name, so that any process can import the class.
        allow_imports=True,
        env="Site-v0",
        env_options={"rounds": 8},
        instances=instances,
        steps=steps,
        envs=8,
        rollout=32,
        batch_size=64,
    )
    results = Path("results/sage").resolve()
    evaluate = ["evaluate", test, "--method", run.resolve(), "amortised", "--allow-imports", "--output", results]
    for arguments in (evaluate, ["report", results]):
        subprocess.run([sys.executable, "-m", "vnfgym", *map(str, arguments)], cwd=Path(__file__).parent, check=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
