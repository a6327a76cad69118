"""Graph neural network policies for the environments, and their training. Importing this package loads torch.

`train` and `sweep` train our networks or your own, and `demonstrations` gives a teacher's steps as a dataset.
`to_batch` turns observations into graphs, and the `_logits` functions and `price_action` turn a network's scores into
actions. `as_agent` and `make_sb3_env` connect those to `as_method` and to Stable-Baselines3.
"""

from .batching import to_batch
from .datasets import demonstrations
from .logits import arc_logits, candidate_logits, node_logits, price_action
from .networks.own_policy import as_agent
from .sb3 import make_sb3_env
from .sweeps import sweep
from .training import train

__all__ = [
    "arc_logits",
    "as_agent",
    "candidate_logits",
    "demonstrations",
    "make_sb3_env",
    "node_logits",
    "price_action",
    "sweep",
    "to_batch",
    "train",
]
