"""`Solution`, the answer that every method and environment gives to an instance, and its `Route` for each demand.

Only the routes are stored. Function instances, loads and costs follow from them, and `checker.check` computes those.

The fields' types come from `fields.py`. An `Id` is text, a `Total` is a finite number of at least 0, and `Many[T]` is a
sequence of T. `CHECKED` makes pydantic refuse unknown fields, and `check_fields` validates each field against its type.
"""

from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

from pydantic import with_config

from vnfgym.problem.display import MAX_ROWS, html_card
from vnfgym.problem.errors import InputError
from vnfgym.problem.fields import CHECKED, Id, Integer, Many, Total, check_fields

Status = Literal["optimal", "feasible", "infeasible", "unknown"]

OPTIMALITY_TOLERANCE = 1e-9
"""A solution counts as optimal if its objective is within this relative distance of a proven bound."""


@with_config(CHECKED)
@dataclass(frozen=True)
class Route:
    """The way that one demand takes, and where its functions run.

    Attributes:
        path: The ids of the nodes that it visits, from its source to its target.
        stages: An index into `path` for each position of the chain: position i runs on `path[stages[i]]`.
    """

    path: Many[Id]
    stages: Many[Integer]


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution:
    """A route for each demand, with optional claims about those routes. Making one does not verify the claims.

    Attributes:
        instance: The name of the instance that it solves.
        method: The name of the method that made it.
        status: "optimal" or "feasible" with routes. Without routes, "infeasible" if that is proven, else "unknown".
        objective: The cost of the routes.
        bound: A proven lower bound on the cost of any solution to the instance.
        seconds: The time that the method took.
        meta: Notes of any shape. `meta["reason"]` says why there are no routes.
        routes: The route of each demand by its id, with `None` for a rejected demand. `None` if nothing was found.
    """

    instance: str | None = None
    method: str | None = None
    status: Status | None = None
    objective: Total | None = None
    bound: Total | None = None
    seconds: Total | None = None
    meta: dict[str, Any] = field(default_factory=dict, compare=False)
    routes: dict[Id, Route | None] | None

    def __post_init__(self) -> None:
        check_fields(self)
        if self.status in ("optimal", "feasible") and self.routes is None:
            raise InputError(f'routes: expected an object, because the status is "{self.status}"')
        if self.status in ("infeasible", "unknown") and self.routes is not None:
            raise InputError(f'routes: expected null, because the status is "{self.status}"')

    def __repr__(self) -> str:
        claims = {name: getattr(self, name) for name in ("instance", "method", "status", "objective", "bound")}
        facts = [f"{name}={value}" for name, value in claims.items() if value is not None]
        facts.append(f"{len(self.routes or ())} routes")
        return f"<Solution {', '.join(facts)}>"

    def _repr_html_(self) -> str:
        claims = {"objective": self.objective, "bound": self.bound, "gap": self.gap, "seconds": self.seconds}
        facts: list[str] = [self.status or "not checked"]
        facts += [f"{name} {value:.6g}" for name, value in claims.items() if value is not None]
        routes = self.routes or {}
        rows = [_table_row(demand, route) for demand, route in islice(routes.items(), MAX_ROWS)]
        title = " by ".join(filter(None, (self.instance, self.method))) or "Solution"
        # The arguments are the title, the facts, the table's header, its rows, and the number of rows in all.
        return html_card(title, facts, ("demand", "path", "stages"), rows, len(routes))

    @property
    def gap(self) -> float | None:
        """The proven gap, `(objective - bound) / bound`."""
        return gap(self.objective, self.bound)


def gap(objective: float | None, bound: float | None) -> float | None:
    """Return the relative optimality gap, `(objective - bound) / bound`.

    It is 0 if both are 0. It is `None` if only the bound is 0, or if either is missing.
    """
    if objective is None or bound is None:
        return None
    if bound == 0:
        return 0.0 if objective == 0 else None
    return (objective - bound) / bound


def _table_row(demand: str, route: Route | None) -> tuple[str, str, str]:
    """Return the cells that show a route in a notebook: demand, path and stages."""
    if route is None:
        return demand, "rejected", ""
    return demand, " \N{RIGHTWARDS ARROW} ".join(route.path), " ".join(map(str, route.stages))
