"""What `to_data` needs so that torch-geometric can put graphs of any sizes in one batch. Importing this loads torch.

A batch is made by adding an offset to each graph's indices, then concatenating. Neither step knows of padding, and the
only way into them is the type of the tensors, as in torch-geometric's own `EdgeIndex`.
"""

from collections.abc import Sequence
from math import inf
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch_geometric.data import Data

# After these a table is still a table. Any other operation gives a plain tensor.
_MOVES = (Tensor.to, Tensor.cpu, Tensor.cuda, Tensor.pin_memory)
_KEEP_TYPE = (*_MOVES, Tensor.clone, Tensor.contiguous, Tensor.detach, Tensor.narrow)


class Table(Tensor):
    """A matrix whose width differs between graphs. Joining rows of different widths pads them with `fill`."""

    fill: ClassVar[float]

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if _NodeOffset in types:
            return NotImplemented
        if function is torch.cat and _are_rows_of(cls, *args, **(kwargs or {})):
            width = max(table.shape[1] for table in args[0])
            pad = torch.nn.functional.pad
            padded = [pad(table, (0, width - table.shape[1]), value=cls.fill) for table in args[0]]
            return torch.cat(padded).as_subclass(cls)
        if function is Tensor.new and any(isinstance(given, torch.UntypedStorage) for given in args):
            # A loader's worker makes room for the batch before it is padded. That room is too small, and not used.
            return args[0].new_empty(0)
        result = Tensor.__torch_function__(function, (), args, kwargs)  # type: ignore[no-untyped-call]
        return result.as_subclass(cls) if function in _KEEP_TYPE and isinstance(args[0], cls) else result

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self.clone()


def _are_rows_of(kind: type[Table], *args: Any, dim: int | None = None, **_: Any) -> bool:
    """Whether this call of `torch.cat` is the one that makes a batch, which names the axis 0."""
    return dim == 0 and len(args) == 1 and all(isinstance(table, kind) for table in args[0])


class IndexTable(Table):
    fill = -1


class CountTable(Table):
    fill = 0


class CostTable(Table):
    fill = inf


class _NodeOffset(Tensor):
    """The number of nodes before a graph in its batch. Adding or subtracting it leaves the padding at -1."""

    @classmethod
    def __torch_function__(cls, function: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        if function in (Tensor.add, Tensor.sub) and not isinstance(args[0], cls):
            nodes, offset = args
            moved = Tensor.__torch_function__(function, (), (nodes, offset))  # type: ignore[no-untyped-call]
            return torch.where(nodes < 0, nodes, moved).as_subclass(type(nodes))
        return super().__torch_function__(function, types, args, kwargs)  # type: ignore[no-untyped-call]

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self.clone()


class InstanceData(Data):  # type: ignore[misc]
    """An instance as a graph. In a batch, `hosts` points at the nodes of its own graph."""

    def __inc__(self, key: str, value: Any, *args: Any, **kwargs: Any) -> Any:
        if key == "hosts":
            return torch.tensor(self.num_nodes).as_subclass(_NodeOffset)
        return super().__inc__(key, value, *args, **kwargs)
