"""Graph policies and their training. Importing this loads torch."""

from .batching import to_batch
from .sb3 import make_sb3_env
from .sweeps import sweep
from .training import train

__all__ = ["make_sb3_env", "sweep", "to_batch", "train"]
