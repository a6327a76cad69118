"""`vnfgym check`: verify a solution file against an instance, with the independent checker.

The checker shares no code with the solving methods, and works out the objective from the routes alone. A file may also
*claim* an objective, a lower bound on the optimum, and the name of its instance. A wrong objective or name gives a
warning, and so does a bound above the routes' objective. A lower one cannot be checked. The exit status is 1 if the
solution is invalid or has no routes.
"""

from math import isclose
from pathlib import Path
from typing import Annotated

import typer

import vnfgym
from vnfgym.cli.arguments import InstanceName
from vnfgym.cli.output import complain, number, print_measures
from vnfgym.formats.terminal import say

_TOLERANCE = 1e-6  # the relative error allowed in the objective and bound that a file claims


def check(instance: InstanceName, solution: Annotated[Path, typer.Argument(help="A solution's JSON file.")]) -> None:
    """List every rule that a solution breaks, or print its objective if it breaks none."""
    loaded = vnfgym.load(instance)
    claimed = vnfgym.load_solution(solution)
    if claimed.instance not in (None, loaded.name):
        complain(f'warning: {solution} is a solution of "{claimed.instance}", and the instance is "{loaded.name}"')
    if claimed.routes is None:
        say(f"no solution: the file has no routes, and its status is {claimed.status or 'not given'}")
        raise typer.Exit(1)

    report = vnfgym.check(loaded, claimed)
    if report.objective is None:  # only a valid solution has one
        say(f"invalid: {len(report.violations)} violation(s)")
        for violation in report.violations:
            say(f"  {violation}")
        raise typer.Exit(1)

    say(f"valid: objective {number(report.objective)}")
    for term, weight in loaded.objective.weight_by_term.items():
        if weight:
            say(f"  {term} {number(report.terms[term])}, at weight {number(weight)}")
    if loaded.version > 1:
        print_measures(loaded, report)
    if claimed.objective is not None and not isclose(claimed.objective, report.objective, rel_tol=_TOLERANCE):
        complain(f"warning: the file claims the objective {number(claimed.objective)}")
    if claimed.bound is not None and claimed.bound > report.objective * (1 + _TOLERANCE):
        complain(f"warning: the file claims the bound {number(claimed.bound)}, which is above its objective")
