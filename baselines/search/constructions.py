"""The one-pass heuristics as a start for the method `search`, so that its answer is never worse than theirs.

A *construction* gives each demand in turn its cheapest route on what is left of the network, and revises nothing. The
constructions here are the methods `amortised`, `greedy`, `first-fit`, `congestion` and `per-request` at their defaults.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

from vnfgym.engine.batch import DemandOrder
from vnfgym.engine.greedy import GreedyConstruction, Strategy, online_strategy
from vnfgym.engine.routing.pricing import AMORTISED, CROWDED, FIRST_FIT, MARGINAL, PATIENCE
from vnfgym.problem import Instance, Solution

from ..online.methods import THRESHOLD

# Those that tend to be best come first, since time may run out.
_CONSTRUCTIONS: tuple[tuple[Strategy, DemandOrder], ...] = (
    (Strategy(MARGINAL), "largest"),
    (Strategy(AMORTISED), "largest"),
    (online_strategy(CROWDED, THRESHOLD, PATIENCE), "listed"),
    (online_strategy(MARGINAL, threshold=1.0), "listed"),
    (Strategy(FIRST_FIT, threshold=inf), "largest"),
)


def prepare_constructions(instance: Instance) -> None:
    """Compile or load the kernel, so that a thread which calls it need not."""
    GreedyConstruction(replace(instance, demands=instance.demands[:1])).run(Strategy(MARGINAL), stop=lambda: True)


def constructions(instance: Instance, stop: Callable[[], bool], is_enough: Callable[[], bool]) -> Iterator[Solution]:
    """Yield the solution of each construction that finds one, with its objective. Ties are skipped.

    Once `stop` returns true, the construction under way rejects its remaining demands if it may, and no other begins.
    Nor does one once `is_enough` returns true, unless none has yet found a solution.
    """
    construction = GreedyConstruction(instance)
    objectives = set()
    for strategy, order in _CONSTRUCTIONS:
        if construction.run(strategy, stop, order) and construction.objective not in objectives:
            objectives.add(construction.objective)
            yield replace(construction.engine.solution(), objective=construction.objective)
        if stop() or (objectives and is_enough()):
            return
