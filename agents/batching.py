"""Convert the environments' observations to tensors and to torch-geometric batches.

An observation is a dictionary of arrays, padded with zeros to fixed numbers of nodes and arcs. Its `node_mask` and
`arc_mask` mark the real ones. torch-geometric wants no padding: it lays all graphs of a batch end to end.

These arrays are indexed by node or arc. The last two exist only where an action picks one of a few candidate routes.

    nodes, arcs      (nodes, features) and (arcs, features), which torch-geometric calls `x` and `edge_attr`
    pools            (nodes, functions, features), where a pool is one network function on one node
    resources        (nodes, node resources, features), only where the agent sets prices
    edge_index       (2, arcs) the tail and the head of each arc
    candidate_hosts  (candidates, nodes) the share of the service chain that each candidate route runs on the node
    candidate_arcs   (candidates, arcs) whether each candidate route crosses the arc
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch

# The keys whose padding of nodes or arcs is removed. Every other key keeps a row for each graph.
_UNPADDED_KEYS = ("nodes", "pools", "resources", "arcs", "edge_index", "candidate_hosts", "candidate_arcs")
_ROW_KEYS = ("node_row", "arc_row")  # which `as_tensors` adds
_GRAPH_MASKS = ("node_mask", "arc_mask", "function_mask", "chain_mask", "action_mask")

_NODE_INDICES = ("edge_index", "current_node")  # the attributes of a batch whose values are indices of nodes


def as_tensors(observations: Mapping[str, Any], device: torch.device | str | None = None) -> dict[str, Tensor]:
    """Return one observation, or a batch of them, as tensors with a batch axis.

    It adds `node_row` and `arc_row`, the indices of the real nodes and arcs in the flattened masks. For example, graphs
    of 2 and 1 nodes, each padded to 3, have the `node_row` [0, 1, 3]. These are found before the move to the device,
    because finding them on a GPU would mean waiting for it.
    """
    tensors = {name: _as_tensor(value) for name, value in observations.items()}
    if tensors["node_mask"].dim() == 1:  # a single observation
        tensors = {name: tensor[None] for name, tensor in tensors.items()}
    if "node_row" not in tensors or "arc_row" not in tensors:
        tensors |= real_rows(tensors)
    if device is None:
        return tensors
    return {name: tensor.to(device, non_blocking=True) for name, tensor in tensors.items()}


def real_rows(masks: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Return the `node_row` and `arc_row` of a batch, given its `node_mask` and `arc_mask`."""
    return {f"{part}_row": masks[f"{part}_mask"].flatten().nonzero()[:, 0] for part in ("node", "arc")}


def _as_tensor(value: Any) -> Tensor:
    if isinstance(value, np.ndarray) and not value.flags.writeable:  # torch warns when it shares such an array
        value = value.copy()
    return torch.as_tensor(value)


def to_batch(observations: Mapping[str, Any], device: torch.device | str | None = None) -> Batch:
    """Turn observations into torch-geometric graphs, without their padding.

    | A row for each | Attributes |
    |---|---|
    | node | `x`, which is the observation's `nodes`; `pools`, `resources` and `candidate_hosts`; `batch`, its graph |
    | arc | `edge_attr`, which is the observation's `arcs`; `candidate_arcs`. `edge_index` has a column for each |
    | graph | every other key, such as `demand`, `chain`, `candidates`, `action_mask` and a wrapper's own |

    `candidate_hosts` and `candidate_arcs` have a column for each candidate. `current_node`, where the current demand's
    route stands, becomes an index into the whole batch's nodes. `node_row` and `arc_row` give each node's and arc's row
    in the padded arrays, flattened over the batch.

    Args:
        observations: One observation or a batch of them, as arrays or tensors, even if all are floats.
        device: The device to move them to.

    Returns:
        A `Batch` with a graph for each observation. It has those of the attributes that the observations have.
    """
    tensors = as_tensors(observations, device)
    batch_size, padded_nodes = tensors["node_mask"].shape
    first_node = _offsets(tensors["node_mask"])
    first_arc = _offsets(tensors["arc_mask"])
    by_node = _node_attributes(tensors)
    by_arc = _arc_attributes(tensors, first_node)
    by_graph = _graph_attributes(tensors, first_node)
    batch = Batch(**by_node, **by_arc, **by_graph, batch=tensors["node_row"] // padded_nodes, ptr=first_node)

    # `Batch.from_data_list` would record these. Indexing and `to_data_list` need them to split the batch again.
    # `_slice_dict` says where each graph begins in an attribute, and `_inc_dict` what was added to its node numbers.
    first_graph = torch.arange(batch_size + 1, device=first_node.device)
    batch._num_graphs = batch_size
    batch._slice_dict = {
        **dict.fromkeys(by_node, first_node),
        **dict.fromkeys(by_arc, first_arc),
        **dict.fromkeys(by_graph, first_graph),
    }
    batch._inc_dict = {name: first_node[:-1] if name in _NODE_INDICES else None for name in batch._slice_dict}
    return batch


def _offsets(mask: Tensor) -> Tensor:
    """Return the (batch + 1,) index at which each graph's real rows begin, and last their total."""
    return torch.nn.functional.pad(mask.bool().sum(1).cumsum(0), (1, 0))


def _node_attributes(tensors: Mapping[str, Tensor]) -> dict[str, Tensor]:
    rows = tensors["node_row"]
    attributes = {"x": _unpad(tensors["nodes"], rows), "pools": _unpad(tensors["pools"], rows), "node_row": rows}
    if "resources" in tensors:
        attributes["resources"] = _unpad(tensors["resources"], rows)
    if "candidate_hosts" in tensors:  # (batch, candidates, nodes)
        attributes["candidate_hosts"] = _unpad(tensors["candidate_hosts"].transpose(1, 2), rows)
    return attributes


def _arc_attributes(tensors: Mapping[str, Tensor], first_node: Tensor) -> dict[str, Tensor]:
    rows = tensors["arc_row"]
    ends = tensors["edge_index"].long() + first_node[:-1, None, None]  # (batch, 2, arcs) indices into all the nodes
    attributes = {
        "edge_index": ends.transpose(0, 1).flatten(1).index_select(1, rows),
        "edge_attr": _unpad(tensors["arcs"], rows),
        "arc_row": rows,
    }
    if "candidate_arcs" in tensors:  # (batch, candidates, arcs)
        attributes["candidate_arcs"] = _unpad(tensors["candidate_arcs"].transpose(1, 2), rows)
    return attributes


def _graph_attributes(tensors: Mapping[str, Tensor], first_node: Tensor) -> dict[str, Tensor]:
    attributes = {name: tensor for name, tensor in tensors.items() if name not in (*_UNPADDED_KEYS, *_ROW_KEYS)}
    attributes |= {name: tensors[name].bool() for name in _GRAPH_MASKS if name in tensors}
    if "chain_functions" in tensors:  # (batch, positions) the index of the function at each chain position
        attributes["chain_functions"] = tensors["chain_functions"].long()
    if "current_node" in tensors:
        attributes["current_node"] = tensors["current_node"].long().flatten() + first_node[:-1]
    return attributes


def _unpad(padded: Tensor, rows: Tensor) -> Tensor:
    """Return these rows of a (batch, padded size, ...) tensor, as (rows, ...)."""
    return padded.flatten(0, 1).index_select(0, rows)
