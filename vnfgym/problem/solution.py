"""The one model of an answer."""

from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Literal

from pydantic import with_config

from vnfgym.problem.display import MOST_ROWS, html_card
from vnfgym.problem.errors import InputError
from vnfgym.problem.fields import CHECKED, Id, Integer, Many, Total, check_fields

Status = Literal["optimal", "feasible", "infeasible", "unknown"]

OPTIMALITY_TOLERANCE = 1e-9  # an objective this near its bound, relatively, meets it


@with_config(CHECKED)
@dataclass(frozen=True)
class Route:
    """A demand's path, and for each chain position the index in the path at which it runs."""

    path: Many[Id]
    stages: Many[Integer]


@dataclass(frozen=True, kw_only=True, repr=False)
class Solution:
    """A route for each demand, `None` for a rejected one. The other fields are claims about those routes."""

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
        if self.status is not None and (self.routes is None) != (self.status in ("infeasible", "unknown")):
            expected = "an object" if self.routes is None else "null"
            raise InputError(f'routes: expected {expected}, because the status is "{self.status}"')

    def __repr__(self) -> str:
        claims = ("instance", "method", "status", "objective", "bound")
        known = [f"{name}={value}" for name in claims if (value := getattr(self, name)) is not None]
        return f"<Solution {', '.join([*known, f'{len(self.routes or ())} routes'])}>"

    def _repr_html_(self) -> str:
        claims = {"objective": self.objective, "bound": self.bound, "gap": self.gap, "seconds": self.seconds}
        facts = [
            self.status or "not checked",
            *(f"{name} {value:.6g}" for name, value in claims.items() if value is not None),
        ]
        rows = [
            (name, " \u2192 ".join(route.path), " ".join(map(str, route.stages))) if route else (name, "rejected", "")
            for name, route in islice((self.routes or {}).items(), MOST_ROWS)
        ]
        title = " by ".join(filter(None, (self.instance, self.method))) or "Solution"
        return html_card(title, facts, ("demand", "path", "stages"), rows, len(self.routes or ()))

    @property
    def gap(self) -> float | None:
        """The proven gap, `(objective - bound) / bound`."""
        return gap(self.objective, self.bound)


def gap(objective: float | None, bound: float | None) -> float | None:
    """`(objective - bound) / bound`: 0 when both are 0, and `None` when only the bound is or either is missing."""
    if objective is None or bound is None:
        return None
    if bound == 0:
        return 0.0 if objective == 0 else None
    return (objective - bound) / bound
