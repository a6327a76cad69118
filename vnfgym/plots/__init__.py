"""Pictures. Each function draws on the axes that it is given, or makes its own. Importing this loads no matplotlib."""

from vnfgym.plots.animation import animate
from vnfgym.plots.comparisons import plot_profile
from vnfgym.plots.curves import plot_learning_curve
from vnfgym.plots.network import plot_network

__all__ = ["animate", "plot_learning_curve", "plot_network", "plot_profile"]
