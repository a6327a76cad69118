"""The questions that instance generators ask the routing engine.

A generator sometimes needs a routing to choose a value, such as a link capacity that is tight but feasible. This is the
only module of the catalogue that uses `vnfgym.engine`. The router is a heuristic, so its answers may change as it
improves. Benchmark instances must not change, so for them the answers are read from a file (`stored_answers.py`).

`construct(instance, strategy)` gives each demand in turn, by default the largest first, its cheapest route on what is
left of the network. It returns an engine that holds the result, or `None` after a dead end: a demand that must be
served has no route. In the engine's `state`, `demands["outcome"]` says of each demand whether it is `SERVED`, and
`arcs["load"]` has the rate on each arc. Their leading axis is for a batch of instances, and has only the index 0 here.

A strategy's first argument says what is cheap: few hops (`SHORTEST`), lightly loaded links and nodes (`LEAST_LOADED`),
or a small share of the cost of the function copies that the route uses (`AMORTISED`). Its second argument is the
router's effort. With `QUICK`, the router spends none on improving a route once it has one. By default it does.
"""

from dataclasses import replace
from math import fsum, inf

from vnfgym.engine.greedy import GreedyConstruction, Strategy, construct, online_strategy
from vnfgym.engine.routes import SERVED
from vnfgym.engine.routing.label_setting import QUICK
from vnfgym.engine.routing.pricing import AMORTISED, LEAST_LOADED, SHORTEST, Pricing
from vnfgym.problem import Demand, InputError, Instance
from vnfgym.problem.statistics import WARM_UP

_BALANCING_ROUNDS = 4  # More rounds may find a lower peak load.


def can_be_completed(instance: Instance) -> bool:
    """Return whether greedy construction finds a solution. It always does if demands may be rejected."""
    if instance.objective.rejection is not None:  # the cost of a rejection; `None` forbids rejecting
        return True
    return any(construct(instance, Strategy(pricing, QUICK)) for pricing in (AMORTISED, LEAST_LOADED))


def can_be_routed_alone(instance: Instance, demand: Demand) -> bool:
    """Return whether the router finds a route for `demand` when it is the only demand of the instance."""
    return construct(replace(instance, demands=[demand]), Strategy(SHORTEST)) is not None


def routable_demands(instance: Instance) -> list[Demand]:
    """Return the demands for which the router finds a route on the empty network."""
    # One online run tests all the demands, since each leaves before the next arrives. Setting any cost of rejection
    # lets the run go on past a demand without a route.
    one_at_a_time = replace(
        instance,
        demands=[replace(demand, arrival=index + 1, duration=0.5) for index, demand in enumerate(instance.demands)],
        objective=replace(instance.objective, rejection=1),
    )
    # A strategy rejects a demand whose route's price is above `threshold` times the cost of rejection, so here never.
    engine = construct(one_at_a_time, Strategy(SHORTEST, threshold=inf), order="listed")
    assert engine is not None, "there is no dead end where a demand may be rejected"
    is_served = engine.state.demands["outcome"][0, : len(instance.demands)] == SERVED
    return [demand for demand, served in zip(instance.demands, is_served, strict=True) if served]


def balanced_peak_load(instance: Instance, ample_capacity: float) -> float:
    """Return the highest link load of a load-balancing routing, which is a tight but feasible link capacity.

    Each round routes all demands greedily, at link prices that rise with load. The first round gives every link
    `ample_capacity`. Each later round gives it the peak load of the round before, so the peak can only fall.
    The caller must choose `ample_capacity` so high that it never binds, since a dead end in the first round is reported
    as a missing path.
    """
    peak_load = ample_capacity
    for round_number in range(_BALANCING_ROUNDS):
        links = [replace(link, capacity=peak_load) for link in instance.links]
        engine = construct(replace(instance, links=links), Strategy(LEAST_LOADED, QUICK))
        if engine is None:
            if round_number == 0:
                raise InputError("network: some demand has no path from its source to its target")
            break  # No routing was found within the last peak load, so that one stands.
        peak_load = float(engine.state.arcs["load"].max())
    return peak_load


class BlockingSimulator:
    """Replays the requests of an online instance at different loads, serving each by its least-latency route."""

    def __init__(self, instance: Instance) -> None:
        self._construction = GreedyConstruction(instance)
        # This is the engine's structured array, with a row for each request. They must be in order of arrival.
        requests = self._construction.encoded.demands
        self._durations = requests["departure"] - requests["arrival"]  # (requests,)
        # The first share `WARM_UP` of the requests meets a nearly empty network, and is not counted.
        self._after_warm_up = slice(int(WARM_UP * len(requests)), None)

    def blocked_share(self, duration_factor: float) -> float:
        """Return the share of the rate that is rejected after the warm-up, with every duration times this factor."""
        requests = self._construction.encoded.demands
        # The construction reads this same array, so changing it in place changes the next run.
        requests["departure"] = requests["arrival"] + self._durations * duration_factor
        # A route's price is its latency alone. `delay` is the price of a ms, and `linear=0` drops the objective's own
        # terms for bandwidth, latency and utilisation. `online_strategy` rejects a request only if it finds no route.
        self._construction.run(online_strategy(Pricing(linear=0.0, delay=1.0)))
        rates = requests["rate"][self._after_warm_up]
        is_served = self._construction.engine.state.demands["outcome"][0, self._after_warm_up] == SERVED
        return fsum(rates[~is_served]) / fsum(rates)
