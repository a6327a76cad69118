"""From padded observations to a torch-geometric batch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch_geometric.data import Batch

_BY_GRAPH = ("functions", "demand", "search", "chain", "candidates")
_MASKS = ("function_mask", "chain_mask", "action_mask")


def as_tensors(observations: Mapping[str, Any], device: torch.device | str | None = None) -> dict[str, Tensor]:
    """Tensors with a batch axis, from one observation or a batch of them, and the rows that are not padding.

    Those are found before the move to the device, which then never has to be asked how many there are.
    """
    tensors = {name: _tensor(value) for name, value in observations.items()}
    if tensors["node_mask"].dim() == 1:
        tensors = {name: tensor[None] for name, tensor in tensors.items()}
    for part in ("node", "arc"):
        if f"{part}_row" not in tensors:
            tensors[f"{part}_row"] = tensors[f"{part}_mask"].flatten().nonzero()[:, 0]
    return (
        tensors if device is None else {name: tensor.to(device, non_blocking=True) for name, tensor in tensors.items()}
    )


def _tensor(value: Any) -> Tensor:
    return torch.as_tensor(value.copy() if isinstance(value, np.ndarray) and not value.flags.writeable else value)


def to_batch(observations: Mapping[str, Any], device: torch.device | str | None = None) -> Batch:
    """One graph for each observation, without its padding. Takes arrays or tensors, also after a cast to float.

    Nodes have `x`, `pools` and `candidate_hosts`, and arcs `edge_index`, `edge_attr` and `candidate_arcs`. Every other
    key of the observation is there by graph, and `current_node` points at the batch's nodes. `node_row` and `arc_row`
    give each node's and arc's row in the padded arrays, flattened over the batch.
    """
    given = as_tensors(observations, device)
    node_mask, arc_mask = given["node_mask"].bool(), given["arc_mask"].bool()
    node_row, arc_row = given["node_row"], given["arc_row"]
    first_node, first_arc = (torch.nn.functional.pad(mask.sum(1).cumsum(0), (1, 0)) for mask in (node_mask, arc_mask))
    ends = given["edge_index"].long() + first_node[:-1, None, None]
    by_node = {"x": _rows(given["nodes"], node_row), "pools": _rows(given["pools"], node_row), "node_row": node_row}
    by_arc = {
        "edge_index": ends.transpose(0, 1).flatten(1).index_select(1, arc_row),
        "edge_attr": _rows(given["arcs"], arc_row),
        "arc_row": arc_row,
    }
    by_graph = {name: given[name] for name in _BY_GRAPH if name in given}
    by_graph |= {name: given[name].bool() for name in _MASKS if name in given}
    if "chain_functions" in given:
        by_graph["chain_functions"] = given["chain_functions"].long()
    if "current_node" in given:
        by_graph["current_node"] = given["current_node"].long().flatten() + first_node[:-1]
    if "candidate_hosts" in given:
        by_node["candidate_hosts"] = _rows(given["candidate_hosts"].transpose(1, 2), node_row)
    if "candidate_arcs" in given:
        by_arc["candidate_arcs"] = _rows(given["candidate_arcs"].transpose(1, 2), arc_row)
    batch = Batch(**by_node, **by_arc, **by_graph, batch=node_row // node_mask.shape[1], ptr=first_node)
    # What `Batch.from_data_list` records, so that indexing and `to_data_list` work.
    first_graph = torch.arange(len(first_node), device=first_node.device)
    batch._num_graphs = len(node_mask)
    batch._slice_dict = {
        **dict.fromkeys(by_node, first_node),
        **dict.fromkeys(by_arc, first_arc),
        **dict.fromkeys(by_graph, first_graph),
    }
    batch._inc_dict = {
        name: first_node[:-1] if name in ("edge_index", "current_node") else None for name in batch._slice_dict
    }
    return batch


def _rows(padded: Tensor, rows: Tensor) -> Tensor:
    return padded.flatten(0, 1).index_select(0, rows)
