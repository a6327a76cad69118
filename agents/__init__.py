"""Graph policies and their training. Importing this loads torch."""

from .batching import to_batch
from .training import train

__all__ = ["to_batch", "train"]
