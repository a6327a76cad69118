"""Turn a graph network's scores of nodes and arcs into the logits of an environment's actions.

A graph network scores the real nodes and arcs of a torch-geometric batch, all graphs end to end. Actions are numbered
by padded nodes and arcs, and some are masked. These functions bridge the two. `graphs` is a batch from `to_batch`, or
from a `DataLoader` of `demonstrations`.

`others` has the scores of the actions that pick no node, arc or candidate, such as rejecting or finishing. Those come
last, so `others` of the shape (graphs, k) scores the last k actions. An action with no score gets 0.
"""

import torch
from torch import Tensor
from torch_geometric.data import Batch

from vnfgym.problem import InputError

MASKED_LOGIT = -1e9  # not -inf, which would put 0 * -inf, that is NaN, into an entropy or a cross-entropy

# The prices of one row of each part of an action of Price-v0.
PRICES_PER_ROW = {"nodes": 2, "resources": 2, "pools": 1, "arcs": 2, "overall": 12}


def node_logits(graphs: Batch, scores: Tensor, others: Tensor | None = None) -> Tensor:
    """Turn scores of nodes into logits, where action n picks node n: in Place-v0, Site-v0 and Hop-v0.

    Args:
        graphs: The batch that the policy's `forward` was given.
        scores: One for each node of the batch, of the shape (nodes,) or (nodes, 1).
        others: The scores of the last k actions, such as rejecting or finishing, of the shape (graphs, k) or (graphs,).
            An action with no score gets 0.

    Returns:
        Logits of the shape (graphs, actions). A masked action has a very low one.

    Raises:
        InputError: If the scores have the wrong shape.
    """
    return _masked(graphs, _padded(_one_each(scores, len(graphs.x), "node"), graphs.node_mask), others)


def arc_logits(graphs: Batch, scores: Tensor, others: Tensor | None = None) -> Tensor:
    """Turn scores of arcs into the logits of Hop-v0. A move gets the score of the arc that it crosses.

    Args:
        graphs: The batch that the policy's `forward` was given.
        scores: One for each arc of the batch, of the shape (arcs,) or (arcs, 1).
        others: The scores of the last actions, which run a function, finish and reject. See `node_logits`.

    Returns:
        Logits of the shape (graphs, actions). A masked action has a very low one.

    Raises:
        InputError: If the scores have the wrong shape.
    """
    tails, heads = graphs.edge_index
    scores = _one_each(scores, len(tails), "arc")
    leaves_current_node = tails == graphs.current_node[graphs.batch[tails]]
    return node_logits(
        graphs, scores.new_zeros(len(graphs.x)).index_add(0, heads, scores * leaves_current_node), others
    )


def candidate_logits(
    graphs: Batch, node_scores: Tensor | None = None, arc_scores: Tensor | None = None, others: Tensor | None = None
) -> Tensor:
    """Turn scores of nodes and arcs into the logits of the candidate routes of Route-v0.

    A candidate gets the mean score of the nodes that run its functions, plus the scores of the arcs that it crosses.

    Args:
        graphs: The batch that the policy's `forward` was given.
        node_scores: One for each node of the batch.
        arc_scores: One for each arc of the batch.
        others: Further scores, which are added to the last actions. With one column it scores rejecting. With a column
            for each action, it adds to the candidates too.

    Returns:
        Logits of the shape (graphs, actions). A masked action has a very low one.

    Raises:
        InputError: If the scores have the wrong shape.
    """
    scores = graphs.candidates.new_zeros(graphs.candidates.shape[:2])
    if node_scores is not None:
        by_node = _one_each(node_scores, len(graphs.x), "node")[:, None] * graphs.candidate_hosts
        scores = scores.index_add(0, graphs.batch, by_node.to(scores.dtype))
    if arc_scores is not None:
        by_arc = _one_each(arc_scores, len(graphs.edge_attr), "arc")[:, None] * graphs.candidate_arcs
        scores = scores.index_add(0, graphs.batch[graphs.edge_index[0]], by_arc.to(scores.dtype))
    return _masked(graphs, scores, others)


def price_action(
    graphs: Batch,
    *,
    nodes: Tensor | None = None,
    resources: Tensor | None = None,
    pools: Tensor | None = None,
    arcs: Tensor | None = None,
    overall: Tensor | None = None,
) -> Tensor:
    """Join the parts of an action of Price-v0. A part that is left out is 0, which keeps the base prices.

    Args:
        graphs: The batch that the policy's `forward` was given.
        nodes: (nodes, 2): the prices of opening a node, and of a slot on it.
        resources: (nodes, node resources, 2): the toll and the crowding price.
        pools: (nodes, functions, 1): the price of a new instance's unused capacity.
        arcs: (arcs, 2): the toll and the crowding price.
        overall: (graphs, 12): the prices of the whole network.

    Returns:
        Padded actions of the shape (graphs, actions).

    Raises:
        InputError: If a part has the wrong shape.
    """
    rows = {
        "nodes": (nodes, graphs.x.shape[:1], graphs.node_mask),
        "resources": (resources, graphs.resources.shape[:2], graphs.node_mask),
        "pools": (pools, graphs.pools.shape[:2], graphs.node_mask),
        "arcs": (arcs, graphs.edge_attr.shape[:1], graphs.arc_mask),
        "overall": (overall, graphs.node_mask.shape[:1], None),
    }
    parts = []
    for name, (values, leading_shape, mask) in rows.items():
        shape = (*leading_shape, PRICES_PER_ROW[name])
        if values is None:
            values = graphs.x.new_zeros(shape)
        if values.shape != shape:
            raise InputError(f"{name}: expected the shape {shape}, got {tuple(values.shape)}")
        parts.append((values if mask is None else _padded(values, mask)).flatten(1).float())
    action: Tensor = torch.cat(parts, 1) * graphs.action_mask
    return action


def _one_each(scores: Tensor, count: int, item: str) -> Tensor:
    if scores.shape not in ((count,), (count, 1)):
        raise InputError(f"scores: expected one for each {item}, of the shape ({count},), got {tuple(scores.shape)}")
    return scores.reshape(count)


def _padded(values: Tensor, mask: Tensor) -> Tensor:
    """Return (real rows, ...) values as (graphs, padded rows, ...), with 0 on the padding."""
    padded = values.new_zeros(*mask.shape, *values.shape[1:])
    return padded.masked_scatter(mask.bool().view(*mask.shape, *[1] * (values.dim() - 1)), values)


def _masked(graphs: Batch, first: Tensor, last: Tensor | None) -> Tensor:
    """Return the logits whose first and last actions have these scores."""
    count, actions = graphs.action_mask.shape
    logits = torch.nn.functional.pad(first.float(), (0, actions - first.shape[1]))
    if last is not None:
        last = last[:, None] if last.dim() == 1 else last
        if last.dim() != 2 or len(last) != count or last.shape[1] > actions:
            raise InputError(f"others: expected the shape ({count}, up to {actions}), got {tuple(last.shape)}")
        logits = logits + torch.nn.functional.pad(last.float(), (actions - last.shape[1], 0))
    return logits.masked_fill(~graphs.action_mask.bool(), MASKED_LOGIT)
