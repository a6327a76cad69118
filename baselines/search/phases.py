"""The rule that takes an agent's place: which move comes next, and whether to keep it. It runs until `Finished`."""

from math import inf
from typing import NoReturn

import numpy as np

from vnfgym.engine.local_search.guides import Guide
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.route_table import RouteTable

from .feasibility import Easer
from .greedy_drop import thin_hastily
from .progress import Pace
from .proposals import Proposals
from .site_annealing import Explorer
from .site_elimination import Squeezer

_FIRST_ROUNDS = 30
_PATIENCE = 30
_LARGE = 1_000_000  # demands times arcs, beyond which a round takes too long to negotiate the first solution
_FEW_ROUNDS = 40  # with time for fewer, annealing would not get to a valid routing


def begin(pace: Pace, start: RouteTable | None) -> None:
    walk = pace.walk
    if start is None:
        walk.start(with_hard_limits=_is_large(walk))
    else:
        walk.start_from(start)
    walk.repair_until_valid(_FIRST_ROUNDS)
    pace.hand_in()


def improve(pace: Pace, rng: np.random.Generator, guide: Guide | None) -> NoReturn:
    walk, patience = pace.walk, _PATIENCE
    pace.tick()
    easer = Easer(walk, pace, Proposals(walk, rng, guide))
    while walk.best_cost == inf:
        walk.anneal(patience)
        pace.tick()
        easer.ease(patience)
        pace.catch_up()
        patience = min(1000, 2 * patience)
    if walk.result.overload:
        walk.start_from(walk.solution.best)
    if _is_large(walk) and pace.rounds_left() < _FEW_ROUNDS:
        thin_hastily(easer)
    if walk.only_sites_cost:
        Squeezer(easer).run(_PATIENCE)
    Explorer(easer).run()


def _is_large(walk: LocalSearch) -> bool:
    return len(walk.problem.demands) * len(walk.problem.arcs) > _LARGE
