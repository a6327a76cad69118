"""Site-v0, in which the agent chooses the nodes that run functions and the engine routes. Start with `env.py`."""
