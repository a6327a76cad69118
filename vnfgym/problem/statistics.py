"""What an online solution is judged by, besides its objective."""

from dataclasses import dataclass, replace
from math import fsum

from vnfgym.problem.checker import check
from vnfgym.problem.errors import InputError
from vnfgym.problem.fields import Share, checked
from vnfgym.problem.instance import Instance
from vnfgym.problem.solution import Solution

WARM_UP = 0.2


@dataclass(frozen=True)
class OnlineStatistics:
    """Over the requests after the warm-up. A value is `None` if it is over no request."""

    requests: int
    blocked: float | None  # the share of them that is rejected
    blocked_rate: float | None  # the same, by rate
    latency: float | None  # the mean of those served, in ms
    utilisation: float | None  # the mean of those served, as in the objective's term


def online_statistics(instance: Instance, solution: Solution, warm_up: float = WARM_UP) -> OnlineStatistics:
    """Blocking, latency and utilisation, without the share `warm_up` of the requests that arrive first."""
    first = int(checked(Share, warm_up, "warm_up") * len(instance.demands))
    if not (report := check(instance, solution)).valid:
        raise InputError(f"this is not a valid solution of {instance.name}: {report.violations[0]}")
    later, routes = sorted(instance.demands, key=lambda demand: demand.arrival)[first:], solution.routes or {}
    terms = check(replace(instance, demands=later), Solution(routes={d.id: routes[d.id] for d in later})).terms
    served = sum(routes[demand.id] is not None for demand in later)
    return OnlineStatistics(
        len(later),
        1 - served / len(later) if later else None,
        terms["rejection"] / fsum(demand.rate for demand in later) if later else None,
        terms["latency"] / served if served else None,
        terms["utilisation"] / served if served else None,
    )
