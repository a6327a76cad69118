"""Graph policies and their training. Importing this loads torch."""

from .batching import to_batch
from .settings import Settings
from .training import train

__all__ = ["Settings", "to_batch", "train"]
