"""The functions, the services and the requests of the `edge` family. Time is in hours, and a day has 24.

Each node where users connect has a popularity of its own. On top of that, a *hot spot* visits some nodes in turn during
every day, and multiplies the popularity near it. The rate of arrivals also rises and falls once a day.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from math import cos, tau
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from vnfgym.catalogue.draws import Draws
from vnfgym.problem import Demand, Function
from vnfgym.problem.amounts import chain_rates, position_needs

DAY = 24.0
_DAILY_SWING = 0.35  # The rate of arrivals is this much above its mean at noon, and as much below at midnight.
_VALUE_SPREAD = 0.3  # the sigma of a log-normal factor on each request's value
_TIME_DECIMALS = 5
_LEAST_TIME = 1e-5  # of a duration, and between two arrivals
_STREAM_BATCH_SIZE = 256  # An endless stream draws this many requests at a time.


def _function(name: str, capacity: float, delay: float, running_cost: float, **needs: object) -> Function:
    return Function(name, capacity=capacity, install_cost=0, delay=delay, running_cost=running_cost, **needs)  # type: ignore[arg-type]


# Each has the rate that one instance serves, its delay in ms, and an instance's cost per hour.
FUNCTIONS = (
    _function("FW", 10, 0.2, 0.01, cpu_per_rate=0.3, per_use={"memory": 0.2}, per_instance={"cpu": 0.25, "memory": 1}),
    _function("NAT", 20, 0.1, 0.005, cpu_per_rate=0.1, per_use={"memory": 0.5}, per_instance={"memory": 1}),
    _function("IDS", 6, 1.0, 0.025, cpu_per_rate=1.0, per_instance={"cpu": 0.5, "memory": 4}),
    _function("VPN", 12, 0.5, 0.01, cpu_per_rate=0.5, per_instance={"memory": 1}, rate_factor=1.2),
    _function("CACHE", 10, 0.5, 0.02, cpu_per_rate=0.1, per_rate={"memory": 2}, per_instance={"memory": 4}),
    _function("CODEC", 8, 2.0, 0.025, cpu_per_rate=0.8, per_instance={"cpu": 0.5, "memory": 2}, rate_factor=0.5),
    _function("RENDER", 4, 2.0, 0.04, cpu_per_rate=1.5, per_use={"memory": 3}, per_instance={"cpu": 1}, rate_factor=2),
    _function("AGGREGATE", 10, 0.5, 0.01, cpu_per_rate=0.3, per_use={"memory": 2}, rate_factor=0.2),
)


class Service(NamedTuple):
    share: float  # of the requests
    chain: tuple[str, ...]
    target: Literal["source", "user", "cloud"]  # back to the user, any other user's node, or any cloud
    rates: tuple[float, float]  # the range of its rate
    max_latency: float  # in ms
    mean_duration: float  # in hours
    price: float  # per unit of rate. A request is worth that for each hour of its stay, and once more for setting it up
    conflicts: tuple[tuple[str, str], ...] = ()


SERVICES = {
    "video": Service(0.25, ("FW", "CACHE", "CODEC"), "user", (2, 4), 60, 3, 0.4),
    "web": Service(0.25, ("NAT", "FW", "CACHE"), "source", (1, 3), 40, 2, 0.4),
    "augmented reality": Service(0.15, ("FW", "RENDER"), "source", (1, 2), 10, 2, 3.0),
    "sensors": Service(0.15, ("NAT", "AGGREGATE", "IDS"), "cloud", (1, 3), 100, 8, 0.25),
    "private network": Service(0.2, ("FW", "IDS", "VPN"), "user", (1, 3), 35, 6, 1.0, (("FW", "IDS"),)),
}
LONGEST_CHAIN = max(len(service.chain) for service in SERVICES.values())


def cpu_hours_per_request() -> float:
    """Return the mean of a request's cpu times its duration, without what instances take."""
    functions = {function.id: function for function in FUNCTIONS}
    total = 0.0
    for service in SERVICES.values():
        typical = Demand("typical", "source", "target", fmean(service.rates), service.chain)
        rates = chain_rates(typical, functions)
        for position, name in enumerate(service.chain):
            cpu = position_needs(typical, position, functions[name], rates[position])["cpu"]
            total += service.share * service.mean_duration * cpu
    return total


def mean_duration() -> float:
    return sum(service.share * service.mean_duration for service in SERVICES.values())


@dataclass(frozen=True)
class EdgeRequests:
    """Draws the requests on one network."""

    arrival_rate: float  # per hour, as a mean over the day
    popularities: Sequence[Mapping[str, float]]  # of each user's node, for each of the day's equal periods
    clouds: Sequence[str]

    def __call__(self, rng: np.random.Generator, number: int, time: float) -> list[Demand]:
        """Return the next requests of an endless `Stream`, which has had `number` so far, the last at `time`."""
        return self.draw(Draws(rng.integers(2**62)), number, time, _STREAM_BATCH_SIZE)

    def draw(self, draws: Draws, first_number: int, time: float, count: int) -> list[Demand]:
        """Return `count` requests that arrive after `time`, with ids that count from `first_number`."""
        users = list(self.popularities[0])
        user_totals = [list(accumulate(popularity.values())) for popularity in self.popularities]
        services = list(SERVICES.values())
        service_totals = list(accumulate(service.share for service in services))
        requests = []
        for number in range(first_number, first_number + count):
            time = self._next_arrival(draws, time)
            period = int(time % DAY / DAY * len(user_totals))
            source = draws.weighted_choice(users, user_totals[period])
            service = draws.weighted_choice(services, service_totals)
            target = draws.choice({"source": [source], "user": users, "cloud": self.clouds}[service.target])
            rate = round(draws.uniform(*service.rates), 1)
            duration = max(_LEAST_TIME, round(service.mean_duration * draws.exponential(), _TIME_DECIMALS))
            value = service.price * rate * (1 + duration) * draws.log_normal(_VALUE_SPREAD)
            request = Demand(
                f"d{number}",
                source,
                target,
                rate,
                service.chain,
                max_latency=service.max_latency,
                conflicts=service.conflicts,
                arrival=time,
                duration=duration,
                value=round(value, 2),
            )
            requests.append(request)
        return requests

    def _next_arrival(self, draws: Draws, time: float) -> float:
        """Draw arrivals at the highest rate of the day, and keep each with the chance that gives its hour's rate."""
        while True:
            time += max(_LEAST_TIME, draws.exponential() / (self.arrival_rate * (1 + _DAILY_SWING)))
            if draws.chance((1 - _DAILY_SWING * cos(tau * time / DAY)) / (1 + _DAILY_SWING)):
                return round(time, _TIME_DECIMALS)
