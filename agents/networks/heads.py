"""Heads that point at nodes, pools, arcs, chain positions or candidates."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from .distributions import Adjust, Pick
from .encoder import NARROW, Encoding, masked_mean, mlp, padded

Observations = Mapping[str, Tensor]

PRICES = "prices"
_PARTS = ("nodes", "pools", "arcs", "overall")
# How widely a new policy tries each change: of a node's prices, a pool's, an arc's, and last the overall five and the
# seven that all nodes, pools and arcs share.
_SPREADS = (
    (0.5, 0.35, 0.35, 0.25),
    (0.3,),
    (0.35, 0.25),
    (0.1, 0.15, 0.15, 0.15, 0.15, 0.2, 0.2, 0.2, 0.15, 0.25, 0.2, 0.15),
)


class Scorer(nn.Module):
    """Scores for each of many things, given its context. They start near 0, so a new policy is near uniform."""

    def __init__(self, inputs: int, context: int, hidden: int, outputs: int = 1, deep: bool = True) -> None:
        super().__init__()
        self.thing, self.context = nn.Linear(inputs, hidden), nn.Linear(context, hidden, bias=False)
        self.mix = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU()) if deep else nn.Identity()
        self.score = nn.Linear(hidden, outputs)
        nn.init.normal_(self.score.weight, std=0.01)
        nn.init.zeros_(self.score.bias)

    def forward(self, things: Tensor, context: Tensor, owner: Tensor | None = None) -> Tensor:
        """A row of the context is for the things that have it as `owner`, or else for a row of things."""
        context = self.context(context)
        context = context[:, None] if owner is None else context.index_select(0, owner)
        return torch.as_tensor(self.score(self.mix(torch.relu(self.thing(things) + context))))


def _by_node(values: Tensor, observations: Observations) -> Tensor:
    return padded(values, observations["node_row"], observations["node_mask"])


def _pick(scores: list[Tensor], observations: Observations) -> Pick:
    return Pick(torch.cat([score.flatten(1).float() for score in scores], 1), observations["action_mask"] != 0)


class PlaceHead(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node, self.reject = Scorer(hidden, hidden, hidden), mlp(hidden, hidden, 1)

    def forward(self, encoding: Encoding, observations: Observations) -> Pick:
        nodes = self.node(encoding.nodes, encoding.graph, encoding.graphs.batch)
        return _pick([_by_node(nodes, observations), self.reject(encoding.graph)], observations)


class HopHead(nn.Module):
    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.move, self.run = Scorer(hidden, 2 * hidden, hidden), Scorer(hidden + NARROW, 2 * hidden, hidden)
        self.ends = mlp(hidden, hidden, 2)

    def forward(self, encoding: Encoding, observations: Observations) -> Pick:
        assert encoding.chain is not None
        here = encoding.graphs.ptr[:-1] + observations["current_node"].long()[:, 0]
        context = torch.cat([encoding.graph, encoding.nodes.index_select(0, here)], 1)
        functions = observations["chain_functions"].long()[..., None].expand(-1, -1, NARROW)
        positions = torch.cat([encoding.chain, encoding.pools.index_select(0, here).gather(1, functions)], 2)
        moves = _by_node(self.move(encoding.nodes, context, encoding.graphs.batch), observations)
        return _pick([moves, self.run(positions, context), self.ends(encoding.graph)], observations)


class RouteHead(nn.Module):
    """A candidate is its own columns, how they stand among the other candidates', and its sites and arcs."""

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.candidate = Scorer(2 * widths["candidates"] + 2 * hidden + NARROW, hidden, hidden)
        self.reject = mlp(hidden + widths["candidates"], hidden, 1)

    def forward(self, encoding: Encoding, observations: Observations) -> Pick:
        columns, offered = observations["candidates"], observations["action_mask"][:, :-1]
        mean = masked_mean(columns, offered)
        deviation = columns - mean[:, None]
        standing = deviation / (masked_mean(deviation.square(), offered)[:, None] + 1e-4).sqrt()
        hosts, arcs = observations["candidate_hosts"], observations["candidate_arcs"].to(columns.dtype)
        sites = torch.cat([hosts, (hosts > 0) / 2], 1) @ _by_node(encoding.nodes, observations)
        crossed = arcs @ padded(encoding.arcs, observations["arc_row"], observations["arc_mask"])
        described = [4 * columns, standing, *sites.chunk(2, 1), crossed / arcs.sum(2, keepdim=True).clamp(min=1)]
        scores = self.candidate(torch.cat(described, 2), encoding.graph)
        return _pick([scores, self.reject(torch.cat([encoding.graph, mean], 1))], observations)


class SearchHead(nn.Module):
    """To close, open and lift each node and each pool; to reroute around each node; and the three plain actions."""

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node, self.pool = Scorer(hidden, hidden, hidden, 4), Scorer(NARROW, hidden, NARROW, 3, deep=False)
        self.plain = mlp(hidden, hidden, 3)

    def forward(self, encoding: Encoding, observations: Observations) -> Pick:
        nodes = self.node(encoding.nodes, encoding.graph, encoding.graphs.batch)
        sites = _by_node(torch.cat([nodes[:, None, :3], self.pool(encoding.pools, encoding.nodes)], 1), observations)
        return _pick(
            [sites.movedim(3, 1), _by_node(nodes[:, 3], observations), self.plain(encoding.graph)], observations
        )


class PriceHead(nn.Module):
    """Each node, pool and arc gets only its difference from the others.

    What they share is an action of its own. Their separate noise averages out, so it would hardly explore that, and
    training would drift along it blindly.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node, self.pool = Scorer(hidden, hidden, hidden, 4), Scorer(NARROW, hidden, NARROW, 1, deep=False)
        self.arc, self.overall = (
            Scorer(2 * NARROW, hidden, NARROW, 2),
            Scorer(hidden, hidden, hidden, len(_SPREADS[-1]), deep=False),
        )
        self.head = nn.Linear(hidden, NARROW)
        self.first: Tensor
        self.register_buffer("first", torch.tensor(sum(_SPREADS, ())))
        self.log_spread = nn.Parameter(torch.zeros(sum(map(len, _SPREADS))))  # over the first ones

    def forward(self, encoding: Encoding, observations: Observations) -> Adjust:
        graphs = encoding.graphs
        nodes, graph = (nn.functional.layer_norm(part, part.shape[1:]) for part in (encoding.nodes, encoding.graph))
        arcs = torch.cat([encoding.arcs, self.head(nodes).index_select(0, graphs.edge_index[1])], 1)
        changes = (
            _by_node(self.node(nodes, graph, graphs.batch), observations),
            _by_node(self.pool(encoding.pools, nodes), observations),
            padded(self.arc(arcs, nodes, graphs.edge_index[0]), observations["arc_row"], observations["arc_mask"]),
            self.overall(graph[:, None], graph),
        )
        means, spreads, sizes = [], [], [*map(len, _SPREADS)]
        parts = zip(changes, self.first.split(sizes), self.log_spread.split(sizes), _PARTS, strict=True)
        for change, first, learned, part in parts:
            change, live = change.float().flatten(1, -2), observations[f"live_{part}"]
            if part != "overall":
                live = live.flatten(1, -2)
                change = 3 * (change - (change * live).sum(1, keepdim=True) / live.sum(1, keepdim=True).clamp(min=1))
            means.append((first * change).flatten(1))
            spreads.append((first.log() + 2 * learned).expand(1, *change.shape[1:]).flatten(1))
        live = torch.cat([observations[f"live_{part}"].flatten(1) for part in _PARTS], 1)
        return Adjust(torch.cat(means, 1), torch.cat(spreads, 1), live)


HEADS: dict[str, type[nn.Module]] = {
    "vnfgym/Hop-v0": HopHead,
    "vnfgym/Place-v0": PlaceHead,
    "vnfgym/Route-v0": RouteHead,
    "vnfgym/Search-v0": SearchHead,
    PRICES: PriceHead,
}
