"""The training algorithms.

`ppo`, `reinforce` and `imitation` each have a function `train(context)`, which trains `context.network` in place. The
other modules serve them.
"""
