"""Heads that score actions by pointing at nodes, chain positions or candidates."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from .encoder import NARROW, Encoding, masked_mean, mlp


class Scorer(nn.Module):
    """A score for each of several things, given the graph. It starts near 0, so a new policy is near uniform."""

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.thing, self.graph = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden, bias=False)
        self.mix, self.score = nn.Linear(hidden, hidden), nn.Linear(hidden, 1, bias=False)
        nn.init.normal_(self.score.weight, std=0.01)

    def forward(self, things: Tensor, graph: Tensor) -> Tensor:
        hidden = torch.relu(self.thing(things) + self.graph(graph)[:, None])
        return torch.as_tensor(self.score(torch.relu(self.mix(hidden))))[..., 0]


class PlaceHead(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node, self.reject = Scorer(hidden, hidden), mlp(hidden, hidden, 1)

    def forward(self, encoding: Encoding, observations: Mapping[str, Tensor]) -> Tensor:
        return torch.cat([self.node(encoding.nodes, encoding.graph), self.reject(encoding.graph)], 1)


class HopHead(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.move, self.run = Scorer(2 * hidden, hidden), Scorer(2 * hidden + widths["pools"], hidden)
        self.ends = mlp(hidden, hidden, 2)

    def forward(self, encoding: Encoding, observations: Mapping[str, Tensor]) -> Tensor:
        node = observations["current_node"].long()[:, 0]
        graph = torch.arange(len(node), device=node.device)
        here, pools = encoding.nodes[graph, node], observations["pools"][graph, node]
        nodes = torch.cat([encoding.nodes, here[:, None].expand_as(encoding.nodes)], 2)
        functions = observations["chain_functions"].long()[..., None].expand(-1, -1, pools.shape[2])
        positions = torch.cat([encoding.chain, here[:, None].expand_as(encoding.chain), pools.gather(1, functions)], 2)
        scored = [self.move(nodes, encoding.graph), self.run(positions, encoding.graph), self.ends(encoding.graph)]
        return torch.cat(scored, 1)


class RouteHead(nn.Module):
    """A candidate is its own columns, how they stand among the other candidates', and its sites and arcs."""

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.candidate = Scorer(2 * widths["candidates"] + 2 * hidden + NARROW, hidden)
        self.reject = mlp(hidden + widths["candidates"], hidden, 1)

    def forward(self, encoding: Encoding, observations: Mapping[str, Tensor]) -> Tensor:
        columns, offered = observations["candidates"], observations["action_mask"][:, :-1]
        mean = masked_mean(columns, offered)
        deviation = columns - mean[:, None]
        standing = deviation / (masked_mean(deviation.square(), offered)[:, None] + 1e-4).sqrt()
        hosts, arcs = observations["candidate_hosts"], observations["candidate_arcs"].to(columns.dtype)
        described = [
            4 * columns,
            standing,
            hosts @ encoding.nodes,
            (hosts > 0).to(columns.dtype) @ encoding.nodes / 2,
            arcs @ encoding.arcs / arcs.sum(2, keepdim=True).clamp(min=1),
        ]
        scores = self.candidate(torch.cat(described, 2), encoding.graph)
        return torch.cat([scores, self.reject(torch.cat([encoding.graph, mean], 1))], 1)


HEADS: dict[str, type[nn.Module]] = {
    "vnfgym/Hop-v0": HopHead,
    "vnfgym/Place-v0": PlaceHead,
    "vnfgym/Route-v0": RouteHead,
}
