"""The *moments* of an instance: the times at which a model must look at the loads."""

from collections.abc import Sequence

import numpy as np

from vnfgym.problem import Demand, Instance

from .linear import Values


def busiest_moments(demands: Sequence[Demand]) -> Values:
    """Return the times at which loads can peak: the last arrival before each departure.

    A capacity that holds at these times holds at all times.
    """
    arrivals = np.unique([demand.arrival for demand in demands])
    departures = [demand.departure for demand in demands]
    # `searchsorted` counts the arrivals strictly before a departure, so one less is the index of the last of them.
    last_arrivals = np.unique(np.searchsorted(arrivals, departures)) - 1
    return np.asarray(arrivals[last_arrivals], dtype=float)


def all_moments(instance: Instance) -> Values:
    """Return the times at which a load can change: every arrival, and every departure before the horizon."""
    departures = [demand.departure for demand in instance.demands if demand.departure < instance.horizon]
    return np.unique(np.array([*(demand.arrival for demand in instance.demands), *departures], dtype=float))
