"""`explain`, which says of each unserved demand whether it could have been served, and if not, which rule blocks it."""

import pandas as pd

from vnfgym.explaining.causes import find_cause
from vnfgym.explaining.room import Occupancy
from vnfgym.problem import InputError, Instance, Solution, check
from vnfgym.problem.fields import Flag, checked


def explain(instance: Instance, solution: Solution, *, at_arrival: bool = False) -> pd.DataFrame:
    """Say why a solution leaves each of its unserved demands out.

    Each demand is judged alone, with all the solution's routes in place. The cause is "chosen" if it has a valid route
    even so. Otherwise it is the checker's name of a rule that blocks it, such as "capacity" or "max_latency", and the
    place is where a route that keeps the other rules would break that one. For "resources" that is a node and the name
    of a resource, such as memory. Finding a route is NP-hard, so on a large network the cause can be "undecided".

    Args:
        instance: The problem.
        solution: A solution that may reject or lack some demands.
        at_arrival: Count only the routes of the demands that arrive earlier, or at the same time and are listed
            earlier. That is what an online method saw when it decided.

    Returns:
        A table with a row for each unserved demand, and the columns `demand`, `cause`, `place` and `message`.

    Raises:
        InputError: If the solution's routes break a rule.
    """
    at_arrival = checked(Flag, at_arrival, "at_arrival")
    for violation in check(instance, solution).violations:
        if violation.rule != "unserved":
            raise InputError(f"solution: its routes are not valid on {instance.name}: {violation}")
    occupancy = Occupancy(instance, solution)
    routes = solution.routes or {}
    rows = [
        (demand.id, *find_cause(occupancy.room_for(demand, at_arrival)))
        for demand in instance.demands
        if routes.get(demand.id) is None
    ]
    return pd.DataFrame(rows, columns=["demand", "cause", "place", "message"])
