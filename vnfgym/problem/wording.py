"""A route as text, for messages and for the meanings of actions."""

from collections.abc import Sequence

from vnfgym.problem.solution import Route


def route_in_words(route: Route, chain: Sequence[str]) -> str:
    """Return a route as text, such as "A -> B [FW, NAT] -> C"."""
    visits = []
    for index, node in enumerate(route.path):
        # A function's stage is the index in the path of the node that runs it.
        functions = [function for function, stage in zip(chain, route.stages, strict=True) if stage == index]
        visits.append(f"{node} [{', '.join(functions)}]" if functions else node)
    return " -> ".join(visits)
