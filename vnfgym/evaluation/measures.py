"""The measures that papers on learned placement report. The results have them if any instance is of version 2.

They are over the whole trace, with no warm-up. `docs/reference/problem.md` defines revenue, cost and `running`.
"""

from collections.abc import Iterable

from vnfgym.problem import Instance, Solution, check

MEASURES = (
    "acceptance",  # the share of the demands that are served
    "revenue",
    "revenue_over_cost",
    "energy",  # the objective's term `running`, not weighted
)
PEAK_PREFIX = "peak_"
"""Begins the column of each node resource, which has the highest share in use on any node at any time."""
PEAK_OF_LINKS = "link_peak"  # likewise, of any arc's capacity


def measure_columns(instances: Iterable[Instance]) -> list[str]:
    """Return the names of the columns for these instances, or none if all are of version 1."""
    instances = list(instances)
    if all(instance.version == 1 for instance in instances):
        return []
    resources = dict.fromkeys(name for instance in instances for name in instance.resource_names)
    return [*MEASURES, *(PEAK_PREFIX + name for name in resources), PEAK_OF_LINKS]


def is_share(column: str) -> bool:
    return column in ("acceptance", PEAK_OF_LINKS) or column.startswith(PEAK_PREFIX)


def title_of(column: str) -> str:
    """Return a column's name in words, for the header of a table."""
    if column.startswith(PEAK_PREFIX):
        return f"peak {column.removeprefix(PEAK_PREFIX)}"
    return "peak link" if column == PEAK_OF_LINKS else column.replace("_", " ")


def measures_of(instance: Instance, solution: Solution) -> dict[str, float | None]:
    """Return the measures of a valid solution, by column. A peak is `None` if nothing has such a limit."""
    report = check(instance, solution)
    num_served = sum(route is not None for route in (solution.routes or {}).values())
    measures = {
        "acceptance": num_served / len(instance.demands) if instance.demands else None,
        "revenue": report.revenue,
        "revenue_over_cost": report.revenue_over_cost,
        "energy": report.terms.get("running", 0.0),
    }
    for name in instance.resource_names:
        uses = ((report.resource_loads.get((node.id, name), 0), node.limit_of(name)) for node in instance.nodes)
        measures[PEAK_PREFIX + name] = _highest_share(uses)
    loads = ((report.arc_loads.get((arc.source, arc.target), 0), arc.capacity) for arc in instance.arcs)
    measures[PEAK_OF_LINKS] = _highest_share(loads)
    return measures


def _highest_share(loads_and_limits: Iterable[tuple[float, float | None]]) -> float | None:
    return max((load / limit for load, limit in loads_and_limits if limit), default=None)
