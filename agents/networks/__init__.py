"""The policy networks: a graph encoder that all environments share, and an action head for each environment.

No weight depends on the number of nodes, arcs, functions or chain positions, so a policy runs on a network of any size.
"""
