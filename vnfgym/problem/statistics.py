"""Blocking probability, latency and utilisation of a solution to an online instance.

In an online instance the demands, or requests, arrive over time and may be rejected. The first requests meet an empty
network, so the statistics leave them out as a warm-up.
"""

from dataclasses import dataclass, replace
from math import fsum

from vnfgym.problem.checker import check
from vnfgym.problem.errors import InputError
from vnfgym.problem.fields import Share, checked
from vnfgym.problem.instance import Instance
from vnfgym.problem.solution import Solution

WARM_UP = 0.2
"""The share of the requests, in order of arrival, that is left out by default."""


@dataclass(frozen=True)
class OnlineStatistics:
    """Statistics of the requests that arrive after the warm-up. A share or mean of no requests is `None`.

    Attributes:
        requests: The number of requests that count.
        blocked: The share of the requests that is rejected.
        blocked_rate: The share of their traffic that is rejected, with each request weighted by its `rate`.
        latency: The mean end-to-end latency of the served requests, in ms.
        utilisation: The sum of the shares of arc capacity and node resources that a served request takes, on average.
    """

    requests: int
    blocked: float | None
    blocked_rate: float | None
    latency: float | None
    utilisation: float | None


def online_statistics(instance: Instance, solution: Solution, warm_up: float = WARM_UP) -> OnlineStatistics:
    """Measure blocking, latency and utilisation in a solution of an online instance.

    Args:
        instance: The problem, whose demands arrive over time.
        solution: A valid solution of it.
        warm_up: The share of the requests to leave out. Those are the earliest, which find the network empty.

    Returns:
        The statistics of the other requests.

    Raises:
        InputError: If the solution is not valid, or `warm_up` is not from 0 to 1.
    """
    # `checked` returns `warm_up` if it is a Share, a number from 0 to 1, and otherwise raises an `InputError`.
    num_skipped = int(checked(Share, warm_up, "warm_up") * len(instance.demands))
    report = check(instance, solution)
    if not report.valid:
        raise InputError(f"this is not a valid solution of {instance.name}: {report.violations[0]}")

    requests = sorted(instance.demands, key=lambda demand: demand.arrival)[num_skipped:]
    all_routes = solution.routes or {}
    routes = {request.id: all_routes[request.id] for request in requests}
    # Check again with only those requests, to get their part of each unweighted term of the objective.
    terms = check(replace(instance, demands=requests), Solution(routes=routes)).terms

    num_served = sum(route is not None for route in routes.values())
    total_rate = fsum(request.rate for request in requests)
    rejected_rate = fsum(request.rate for request in requests if routes[request.id] is None)
    return OnlineStatistics(
        requests=len(requests),
        blocked=1 - num_served / len(requests) if requests else None,
        blocked_rate=rejected_rate / total_rate if requests else None,
        latency=terms["latency"] / num_served if num_served else None,
        utilisation=terms["utilisation"] / num_served if num_served else None,
    )


def offered_load(instance: Instance) -> float | None:
    """Return the mean number of requests that would be in service if none were blocked, in Erlangs.

    That is the load at which the catalogue drew the requests, if it did. Otherwise it is measured, to two digits. It is
    `None` if some request never leaves.
    """
    options = instance.meta.get("options")
    if isinstance(options, dict) and isinstance(options.get("load"), int | float):
        return float(options["load"])
    if not instance.online or any(demand.duration is None for demand in instance.demands):
        return None
    last_arrival = max(demand.arrival for demand in instance.demands)
    return float(f"{fsum(demand.duration or 0 for demand in instance.demands) / last_arrival:.2g}")
