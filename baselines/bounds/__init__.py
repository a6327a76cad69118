"""Lower bounds on the objective of an offline instance, and proofs that an instance has no solution.

From the quickest to the slowest, they are `counting`, `one_site`, `grouped_flow` and the package `route_lp`.
"""
