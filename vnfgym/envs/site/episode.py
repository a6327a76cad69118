"""The state of one episode of Site-v0: the open sites, which actions are allowed, and the solution at the end.

A *site* is a function on a node. The episode has a few *turns*, each for a set of functions, the *current* ones. A
function with `max_sites` has that many *licences*, one for each of its open sites.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray
from vnfgym.engine.local_search.completion import Completion, default_rounds
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.objective import ACTIVATION
from vnfgym.engine.route_table import solution_of
from vnfgym.envs.site.facts import SiteFacts
from vnfgym.envs.solutions import checked_solution
from vnfgym.problem import Report, Solution
from vnfgym.problem.parts import TERMS

# Of the split-routing relaxation at each step. With several turns there are many steps, and each changes less.
_ITERATIONS = 24
_ITERATIONS_WITH_TURNS = 8
_MOST_KEPT_REPAIRS = 16  # of one instance


class SiteEpisode:
    """The agent's choices so far. The repair at the end has the `seed` and the `rounds`, and is cut short by `stop`."""

    def __init__(self, facts: SiteFacts, seed: int, rounds: int | None, stop: Callable[[], bool]) -> None:
        self.facts = facts
        self.is_open = np.zeros_like(facts.possible_sites)  # (nodes, functions) the sites that the agent has opened
        self.num_reached = np.zeros(facts.needs.uses.shape, np.int32)  # (demands, functions) of those sites
        self.solution: Solution | None = None  # checked; it stays `None` if the engine finds no valid routes
        self.report: Report | None = None  # the checker's, of that solution
        self.nodes_added = 0  # the number on which the solution uses a site that the agent did not open
        self._seed = seed
        self._rounds = rounds
        self._stop = stop
        self._turn = 0
        self._steps_in_turn = 0
        self.routing = facts.free_routing  # the split routing over the sites so far
        self._update()

    @property
    def turns_left(self) -> int:
        return len(self.facts.turns) - self._turn

    @property
    def is_over(self) -> bool:
        return self.turns_left == 0

    @property
    def current_functions(self) -> BoolArray:
        """(functions,) Those whose sites are being chosen. At the end there are none."""
        return np.zeros(self.is_open.shape[1], bool) if self.is_over else self.facts.turns[self._turn]

    @property
    def terms(self) -> FloatArray:
        """The objective's terms, not weighted: those of the solution, or until then the open nodes' activation."""
        if self.report is not None:
            return np.array([self.report.terms.get(term, 0.0) for term in TERMS])
        terms = np.zeros(len(TERMS))
        if not self.is_over:
            terms[ACTIVATION] = self.facts.problem.nodes["activation_cost"][self.is_open.any(axis=1)].sum()
        return terms

    def may_open(self) -> BoolArray:
        """(nodes,) Return whether opening each node would open some site."""
        has_licence_left = self.is_open.sum(axis=0) < self.facts.problem.functions["max_sites"]
        is_available = self.facts.possible_sites & ~self.is_open & self.current_functions & has_licence_left
        return np.asarray(is_available.any(axis=1))

    def open(self, node: int) -> None:
        new_sites = self.facts.possible_sites[node] & self.current_functions & ~self.is_open[node]
        self.is_open[node] |= new_sites
        self.num_reached[:, new_sites] += self.facts.needs.hosts[:, node, None]
        self._steps_in_turn += 1
        self._update()

    def _update(self) -> None:
        """Judge the sites so far, with every site open for the functions of later turns."""
        facts = self.facts
        sites = self.is_open.copy()
        for functions in facts.turns[self._turn + 1 :]:
            sites |= facts.possible_sites & functions
        iterations = _ITERATIONS if len(facts.turns) == 1 else _ITERATIONS_WITH_TURNS
        self.routing = facts.relaxation.solve(sites, self.routing, iterations)

        # (demands,) the fewest open sites that it reaches of any current function in its chain.
        is_needed = facts.needs.uses & self.current_functions
        self.least_reached = np.where(is_needed, self.num_reached, inf).min(axis=1, initial=inf)
        is_covered = self.least_reached.all() or facts.problem.header["may_reject"]
        # Whether the current functions' sites could serve every demand, if all sites of the others were open.
        best_case = np.where(self.current_functions, self.is_open, facts.possible_sites)
        self.may_suffice = bool(is_covered and facts.needs.capacity_check.shortfall(best_case) == 0)

    def waste_step(self) -> None:
        """Count a masked action. It ends the turn once that has had more steps than any play by the mask could."""
        self._steps_in_turn += 1
        if self._steps_in_turn > len(self.is_open) + 1:
            self.finish_turn()

    def finish_turn(self) -> None:
        """Go on to the next turn. After the last, route the demands."""
        self._turn += 1
        self._steps_in_turn = 0
        if self.is_over:
            self._complete()
            self.may_suffice = True
        else:
            self._update()

    def _complete(self) -> None:
        instance = self.facts.instance
        # Copies of an episode that share a seed often choose the same sites, and the repair is most of their time.
        key = (self._seed, self._rounds, self.is_open.tobytes())
        known = self.facts.latest_repairs
        self.solution, self.report = known.get(key) or self._repair()
        if not self._stop():
            if len(known) >= _MOST_KEPT_REPAIRS:
                known.clear()
            known[key] = (self.solution, self.report)
        if self.report is not None:
            opened = {(instance.nodes[node].id, instance.functions[f].id) for node, f in np.argwhere(self.is_open)}
            self.nodes_added = len({node for node, _ in self.report.counts.keys() - opened})

    def _repair(self) -> tuple[Solution | None, Report | None]:
        instance = self.facts.instance
        rng = np.random.default_rng(self._seed)
        search = LocalSearch(instance, rng)
        rounds = self._rounds or default_rounds(search)
        if not Completion(search, self.facts.needs, rng, self._stop).run(self.is_open, rounds):
            return None, None
        return checked_solution(instance, solution_of(search.router, search.solution.best))
