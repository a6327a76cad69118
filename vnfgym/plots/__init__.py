"""Pictures. Each function draws on the axes that it is given, or makes its own. Importing this loads no matplotlib."""

from vnfgym.plots.curves import plot_learning_curve
from vnfgym.plots.network import plot_network

__all__ = ["plot_learning_curve", "plot_network"]
