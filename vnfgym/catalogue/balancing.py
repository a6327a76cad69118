"""A link capacity that is tight, and yet known to be enough."""

from dataclasses import replace

from vnfgym.engine.construction import LEAST_LOADED, Strategy, construct
from vnfgym.engine.router import QUICK
from vnfgym.problem import InputError, Instance

_ROUNDS = 4


def with_link_capacity(instance: Instance, capacity: float) -> Instance:
    return replace(instance, links=[replace(link, capacity=capacity) for link in instance.links])


def balanced_peak(instance: Instance, ample: float) -> float:
    """Route at prices that rise with load, again and again with the last peak as the capacity."""
    peak = ample
    for attempt in range(_ROUNDS):
        engine = construct(with_link_capacity(instance, peak), Strategy(LEAST_LOADED, QUICK))
        if engine is None:
            if attempt == 0:
                raise InputError("network: some demand has no path from its source to its target")
            break
        peak = float(engine.state.arcs["load"].max())
    return peak
