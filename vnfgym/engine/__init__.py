"""Residual capacities, marginal costs and routing, as compiled kernels over arrays with a batch axis.

Nothing here is public: environments and methods are the way in.
"""
