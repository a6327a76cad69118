"""Pictures of networks, solutions, learning curves and comparisons of methods, and animations of episodes.

Each `plot_` function draws on the matplotlib axes that it is given, or makes its own, and returns them. matplotlib is
imported only when something is drawn.
"""

from vnfgym.plots.acceptance import plot_acceptance_by_load, plot_acceptance_over_time
from vnfgym.plots.animation import animate
from vnfgym.plots.comparisons import plot_profile
from vnfgym.plots.curves import plot_learning_curve
from vnfgym.plots.network import plot_network

__all__ = [
    "animate",
    "plot_acceptance_by_load",
    "plot_acceptance_over_time",
    "plot_learning_curve",
    "plot_network",
    "plot_profile",
]
