"""Graph neural network policies for the environments, and their training. Importing this package loads torch.

`train` and `sweep` train our own networks. `make_sb3_env` and `to_batch` connect the environments to Stable-Baselines3
and torch-geometric, for networks of your own. `docs/training.md` describes them all.
"""

from .batching import to_batch
from .sb3 import make_sb3_env
from .sweeps import sweep
from .training import train

__all__ = ["make_sb3_env", "sweep", "to_batch", "train"]
