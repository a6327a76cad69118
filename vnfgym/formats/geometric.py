"""Tensor types that let torch-geometric batch the graphs of `vnfgym.to_data`. Importing this module loads torch.

Some of a graph's matrices have a width that differs between problem instances. One kind has a column for each network
function. The other has a row for each demand and a column for each position of its chain of functions, padded with -1.
torch-geometric makes a batch by adding an offset to each graph's node indices and then calling `torch.cat`. The first
step would shift the padding of -1, and the second fails on different widths. Neither has a hook, so tensor subclasses
intercept them through `__torch_function__`, as torch-geometric's own `EdgeIndex` does.
"""

from collections.abc import Sequence
from math import inf
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch_geometric.data import Data

# These operations return a `Table` of the same type. Any other gives a plain tensor.
_DEVICE_MOVES = (Tensor.to, Tensor.cpu, Tensor.cuda, Tensor.pin_memory)
_KEEP_TYPE = (*_DEVICE_MOVES, Tensor.clone, Tensor.contiguous, Tensor.detach, Tensor.narrow)


class Table(Tensor):
    """A matrix whose width differs between graphs. Batching pads the narrower ones on the right with `fill`."""

    fill: ClassVar[float]  # each subclass sets it

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if _NodeOffset in types:
            return NotImplemented  # `_NodeOffset` handles the call
        if function is torch.cat and _is_batching(cls, *args, **(kwargs or {})):
            [tables] = args
            width = max(table.shape[1] for table in tables)
            padded = [torch.nn.functional.pad(table, (0, width - table.shape[1]), value=cls.fill) for table in tables]
            return torch.cat(padded).as_subclass(cls)
        if function is Tensor.new and any(isinstance(given, torch.UntypedStorage) for given in args):
            # A DataLoader's worker allocates shared memory for the unpadded batch. That is too small, and the padded
            # concatenation above does not use it, so an empty tensor stands in for it.
            return args[0].new_empty(0)
        # Passing no types makes torch run the plain operation, without coming back here.
        result = Tensor.__torch_function__(function, (), args, kwargs)  # type: ignore[no-untyped-call]
        return result.as_subclass(cls) if function in _KEEP_TYPE and isinstance(args[0], cls) else result

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self.clone()


def _is_batching(kind: type[Table], *args: Any, dim: int | None = None, **_: Any) -> bool:
    """Return whether these arguments of `torch.cat` are those of batching: tables of this kind, and `dim=0`."""
    return dim == 0 and len(args) == 1 and all(isinstance(table, kind) for table in args[0])


class IndexTable(Table):
    """A table of node or function indices, in which -1 is none."""

    fill = -1


class CountTable(Table):
    """The number of running copies of each function on each node. A padded column, which is no function, has 0."""

    fill = 0


class NeedTable(Table):
    """Amounts that are taken, with a column for each node resource. A padded column, which is no resource, has 0."""

    fill = 0


class LimitTable(Table):
    """The capacity of each node resource. Padding is `inf`, as for a resource with no limit."""

    fill = inf


class RateTable(Table):
    """The rates along each demand's chain, padded with -1."""

    fill = -1


class CostTable(Table):
    """The cost of installing each function on each node. Padding is `inf`, as for a function that may not run there."""

    fill = inf


class _NodeOffset(Tensor):
    """The number of nodes before a graph in its batch. Adding or subtracting it leaves the padding at -1."""

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        # This is `nodes + offset` in batching, or `nodes - offset` when a graph is taken out of its batch again.
        if function in (Tensor.add, Tensor.sub) and not isinstance(args[0], cls):
            nodes, offset = args
            moved = Tensor.__torch_function__(function, (), (nodes, offset))  # type: ignore[no-untyped-call]
            return torch.where(nodes < 0, nodes, moved).as_subclass(type(nodes))
        return super().__torch_function__(function, types, args, kwargs)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self.clone()


class InstanceData(Data):  # type: ignore[misc]
    """A problem instance as a graph.

    Its attribute `hosts` has the index of the node that runs each position of each demand's chain. torch-geometric
    shifts only attributes with names such as `edge_index` by itself, so this class asks it to shift `hosts` too.
    In `demand_index`, the -1 of a free end must stay as it is.
    """

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        """Return what batching adds to this attribute of the next graph."""
        if key in ("hosts", "demand_index"):
            return torch.tensor(self.num_nodes).as_subclass(_NodeOffset)
        return super().__inc__(key, value, *args, **kwargs)
