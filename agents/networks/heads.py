"""The action heads of the environments with discrete actions.

A head turns the encoder's embeddings into a logit for each action. As in a pointer network, it scores the thing that an
action picks: a node, a pool (one function on one node), a position in the demand's service chain, or a candidate route.
Every head takes `widths`, the number of features in each table of the observation, such as `candidates`, and the
embeddings' width `hidden`. Pools and arcs have embeddings of the smaller width `NARROW`.

An `Encoding` has the embeddings of the `nodes`, `pools`, `arcs` and `chain` positions, and of each whole `graph`. Its
nodes and arcs are those of all the batch's graphs end to end, and `graphs.batch` gives each node's graph. Actions are
numbered as if all graphs had the same size, so `pad_nodes` turns (nodes, ...) into (batch, padded nodes, ...), and
`pad_arcs` does likewise. `encoding.pools` is (nodes, padded functions, NARROW).

`Scorer(item width, context width, hidden width, outputs=1)` is a perceptron that scores each item in a context. It is
called with the items, the contexts and each item's index into the contexts. Without that index, the items must have the
shape (contexts, items, width). `deep=False` gives it one hidden layer and not two. `mlp` is a plain perceptron, made
from its input, hidden and output widths.

The modules' attribute names are the keys of stored checkpoints, so they cannot change.
"""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from .distributions import MaskedCategorical
from .encoder import NARROW, Encoding, masked_mean, mlp
from .scoring import Observations, Scorer, pad_arcs, pad_nodes

_FEATURE_GAIN = 4  # features lie in [0, 1] and vary little, so this brings them to about unit spread
_VARIANCE_FLOOR = 1e-4  # keeps a z-score finite where all candidates are alike
_SITE_ACTIONS = 3  # of Search-v0, on a *site*, a pool or a whole node: close, open and lift (see `SearchHead`)
_GLOBAL_ACTIONS = 3  # of Search-v0: polish, undo and restore


def _distribution(score_blocks: list[Tensor], observations: Observations) -> MaskedCategorical:
    """Return the distribution whose logits are these blocks of scores, flattened and in the order of the actions."""
    logits = torch.cat([block.flatten(1).float() for block in score_blocks], 1)
    return MaskedCategorical(logits, observations["action_mask"] != 0)


class PlaceHead(nn.Module):
    """The actions of Place-v0: run the next function on each node, or reject the demand."""

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node = Scorer(hidden, hidden, hidden)
        self.reject = mlp(hidden, hidden, 1)

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedCategorical:
        node_scores = self.node(encoding.nodes, encoding.graph, encoding.graphs.batch)
        return _distribution([pad_nodes(node_scores, observations), self.reject(encoding.graph)], observations)


class SiteHead(nn.Module):
    """The actions of Site-v0: open each node, or finish."""

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node = Scorer(hidden, hidden, hidden)
        self.finish = mlp(2 * hidden, hidden, 1)

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedCategorical:
        node_scores = pad_nodes(self.node(encoding.nodes, encoding.graph, encoding.graphs.batch), observations)
        # Whether to finish depends on the best node that is left, which a mean over the nodes would hide.
        is_masked = observations["action_mask"][:, :-1, None] == 0
        best_node = pad_nodes(encoding.nodes, observations).masked_fill(is_masked, 0).amax(1)
        return _distribution([node_scores, self.finish(torch.cat([encoding.graph, best_node], 1))], observations)


class HopHead(nn.Module):
    """The actions of Hop-v0: move to each node, run each chain position on the current node, finish, or reject.

    The context of a move or a run is the graph's embedding joined with the current node's, and so is twice as wide.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.move = Scorer(hidden, 2 * hidden, hidden)
        self.run = Scorer(hidden + NARROW, 2 * hidden, hidden)  # an item is a chain position joined with a pool
        self.ends = mlp(hidden, hidden, 2)  # scores the two actions that end a demand: finish and reject

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedCategorical:
        assert encoding.chain is not None
        first_node = encoding.graphs.ptr[:-1]  # the row of each graph's first node
        current_node = first_node + observations["current_node"].long()[:, 0]  # its row among all the batch's nodes
        context = torch.cat([encoding.graph, encoding.nodes.index_select(0, current_node)], 1)

        # A chain position is scored together with the pool that would run it: that of its function on the current node.
        # `chain_functions` is (batch, chain), and has the index of each position's function.
        functions = observations["chain_functions"].long()[..., None].expand(-1, -1, NARROW)
        pools = encoding.pools.index_select(0, current_node).gather(1, functions)  # (batch, chain, NARROW)
        positions = torch.cat([encoding.chain, pools], 2)

        move_scores = pad_nodes(self.move(encoding.nodes, context, encoding.graphs.batch), observations)
        run_scores = self.run(positions, context)
        return _distribution([move_scores, run_scores, self.ends(encoding.graph)], observations)


class RouteHead(nn.Module):
    """The actions of Route-v0: take each candidate route, or reject the demand.

    A candidate is described by its features, their z-scores among the offered candidates, and the embeddings of the
    nodes that host its functions and of the arcs that it crosses.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        # An item is the features, their z-scores, two sums of node embeddings and a mean of arc embeddings.
        self.candidate = Scorer(2 * widths["candidates"] + 2 * hidden + NARROW, hidden, hidden)
        self.reject = mlp(hidden + widths["candidates"], hidden, 1)

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedCategorical:
        features = observations["candidates"]  # (batch, candidates, features)
        offered = observations["action_mask"][:, :-1]  # the last action is to reject
        mean_features = masked_mean(features, offered)
        deviations = features - mean_features[:, None]
        variances = masked_mean(deviations.square(), offered)[:, None]
        z_scores = deviations / (variances + _VARIANCE_FLOOR).sqrt()

        # One matrix product sums the embeddings of a candidate's hosts in two ways. `hosts_by_share` weights them by
        # their shares, which add up to 1. `hosts_alike` weights each by 1/2, so it also reveals how many there are.
        shares = observations["candidate_hosts"]  # (batch, candidates, nodes) the share of the chain run on the node
        host_sums = torch.cat([shares, (shares > 0) / 2], 1) @ pad_nodes(encoding.nodes, observations)
        crossed = observations["candidate_arcs"].to(features.dtype)  # (batch, candidates, arcs)
        arc_sums = crossed @ pad_arcs(encoding.arcs, observations)
        hosts_by_share, hosts_alike = host_sums.chunk(2, 1)
        mean_arc = arc_sums / crossed.sum(2, keepdim=True).clamp(min=1)

        candidates = torch.cat([_FEATURE_GAIN * features, z_scores, hosts_by_share, hosts_alike, mean_arc], 2)
        candidate_scores = self.candidate(candidates, encoding.graph)
        reject_score = self.reject(torch.cat([encoding.graph, mean_features], 1))
        return _distribution([candidate_scores, reject_score], observations)


class SearchHead(nn.Module):
    """The actions of Search-v0, which changes a whole solution.

    Routes may use only open pools. First come three blocks of (nodes, 1 + functions), to close, to open and to lift.
    Column 0 acts on all of a node's pools, and column f + 1 on that of function f. To lift is to pick up, so that the
    next opening moves the pools. Then comes an action for each node, to route again the demands that pass near it. The
    last three are to polish (improve the routes for longer), to undo the last move, and to restore the best solution.
    """

    def __init__(self, widths: Mapping[str, int], hidden: int) -> None:
        super().__init__()
        self.node = Scorer(hidden, hidden, hidden, _SITE_ACTIONS + 1)  # the last score is for rerouting
        self.pool = Scorer(NARROW, hidden, NARROW, _SITE_ACTIONS, deep=False)
        self.plain = mlp(hidden, hidden, _GLOBAL_ACTIONS)  # scores the actions that pick no node or pool

    def forward(self, encoding: Encoding, observations: Observations) -> MaskedCategorical:
        node_scores = self.node(encoding.nodes, encoding.graph, encoding.graphs.batch)
        whole_node_scores = node_scores[:, None, :_SITE_ACTIONS]
        pool_scores = self.pool(encoding.pools, encoding.nodes)  # a pool's context is its node
        site_scores = pad_nodes(torch.cat([whole_node_scores, pool_scores], 1), observations)
        site_blocks = site_scores.movedim(3, 1)  # (batch, 3, nodes, 1 + functions)
        reroute_scores = pad_nodes(node_scores[:, _SITE_ACTIONS], observations)
        return _distribution([site_blocks, reroute_scores, self.plain(encoding.graph)], observations)
