"""The state of one episode of Search-v0: which actions are allowed, and what each does to the local search.

The agent closes, opens and moves *sites*, which are functions on nodes. After each move the engine's `LocalSearch`
repairs the routes. A move of a site takes two actions: one *lifts* it, and the next opens its destination. The current
solution may be overloaded, so the episode also keeps the best valid one. `actions.py` numbers the actions.

Routes may use only open sites. The search's `router` holds the instance, and finds each demand's route. The *checker*
verifies a solution independently of the search.

A repair is `LocalSearch.anneal`, and each of its *rounds* reroutes every demand about once. The actions that change no
site are reroute (the demands near one node), polish (a long repair), undo, and restore (the best solution).
"""

from math import inf

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.duals import find_all_reach
from vnfgym.engine.local_search.search import LocalSearch, Move, Snapshot
from vnfgym.engine.route_table import route_table_of, solution_of
from vnfgym.envs.search.actions import Action, site_actions_shape
from vnfgym.envs.sizes import Sizes
from vnfgym.envs.solutions import checked_solution
from vnfgym.problem import Instance, Solution
from vnfgym.problem.parts import TERMS

_POLISH_FACTOR = 8  # A polish repairs for this many times the rounds of any other action.
_LEAST_IMPROVEMENT = 1e-9  # A smaller relative gain is taken for rounding.


class SearchEpisode:
    """A local search, with what the environment remembers between steps.

    The constructor leaves the search as it is, which is enough to observe it. `start_episode` makes one to play.
    """

    def __init__(self, search: LocalSearch, repair_rounds: int = 0) -> None:
        self.search = search
        self.instance = search.router.instance
        self.repair_rounds = repair_rounds
        self.steps = 0  # the number of actions taken
        self.steps_since_best = 0
        self.lifted: Action | None = None  # the lift that waits for its destination
        self.before_last_move: Snapshot | None = None  # the search's state then; None if there is no move to undo
        self.best: Solution | None = None  # the cheapest valid solution so far
        self.best_terms: FloatArray = np.zeros(len(TERMS))  # the terms of its objective, not weighted
        # `search.possible_sites` marks the sites that can ever be open.
        self.best_sites = np.zeros_like(search.possible_sites)  # (nodes, functions) the sites that it uses

    def find_first_solution(self, start: Solution | None) -> None:
        """Go on from a valid solution, or else route every demand with all sites open and close the unused ones."""
        search = self.search
        if start is None:
            search.start()
            search.anneal(self.repair_rounds)
            search.close_unused()
        else:
            self._keep_as_best(start)
            # The observation needs each demand's reach: the nodes on which it could run functions. The router records
            # that when it first routes the demand, but a given solution needs no routing.
            find_all_reach(search.router)
            search.start_from(route_table_of(search.router, start))
        self._keep_if_better()

    def action_mask(self, sizes: Sizes) -> BoolArray:
        """Return which actions are allowed. After a lift, only its destinations and undo are.

        The order is: close, open and lift for each site, reroute for each node, then polish, undo and restore.
        """
        nothing_lifted = self.lifted is None
        may_reroute = (np.arange(sizes.nodes) < len(self.instance.nodes)) & nothing_lifted
        may_polish = nothing_lifted
        may_undo = self.lifted is not None or self.before_last_move is not None
        may_restore = nothing_lifted and self.search.best_cost < inf  # `inf` until a solution has been valid
        return np.concatenate([self._site_action_mask(sizes).ravel(), may_reroute, [may_polish, may_undo, may_restore]])

    def _site_action_mask(self, sizes: Sizes) -> BoolArray:
        """Return the padded blocks of close, open and lift actions.

        The shape is (3, nodes, functions + 1). Column 0 is the whole node, and column f + 1 is function f.
        """
        search = self.search
        is_open = search.open_sites
        nodes, functions = is_open.shape
        mask = np.zeros(site_actions_shape(sizes), bool)
        may_close, may_open, may_lift = mask[:, :nodes, : functions + 1]  # views, which write to `mask`
        if self.lifted is not None:
            column = 0 if self.lifted.function == NONE else self.lifted.function + 1  # NONE lifts the whole node
            may_open[:, column] = self._possible_moves()[self.lifted.node, :, column]
            return mask

        # Where demands must be served, a function keeps its last site.
        must_stay = is_open & (is_open.sum(axis=0) == 1) & (not search.problem.header["may_reject"])
        may_close[:, 0] = is_open.any(axis=1) & ~must_stay.any(axis=1)
        may_close[:, 1:] = is_open & ~must_stay
        # `search.may_open` has the closed sites whose function is still below its limit on open sites.
        may_open[:, 0] = search.may_open.any(axis=1)
        may_open[:, 1:] = search.may_open
        may_lift[:] = self._possible_moves().any(axis=1)
        if functions <= 1:  # The actions on one function would repeat those on whole nodes.
            mask[:, :, 1:] = False
        return mask

    def _possible_moves(self) -> BoolArray:
        """Return whether each move would open a site, with the shape (from node, to node, functions + 1).

        A function's limit on open sites needs no check, since a move never adds to the sites of a limited function.
        """
        is_open = self.search.open_sites
        is_closed = self.search.possible_sites & ~is_open
        by_function = is_open[:, None] & is_closed
        whole_node = by_function.any(axis=2, keepdims=True)
        return np.concatenate([whole_node, by_function], axis=2)

    def take(self, action: Action | None) -> None:
        """Take an allowed action. `None` stands for a masked one: it wastes the step, and cancels any lift."""
        self.steps += 1
        self.steps_since_best += 1
        lifted = self.lifted
        self.lifted = None
        if action is None:
            return
        if action.kind == "lift":
            self.lifted = action
        elif action.kind == "undo":
            if lifted is None:  # Otherwise the lift, which is cancelled above, is all that there is to undo.
                self._undo_last_move()
        else:
            self.before_last_move = self.search.snapshot()
            self._move_and_repair(action, lifted)
            self._keep_if_better()

    def _undo_last_move(self) -> None:
        assert self.before_last_move is not None
        self.search.restore(self.before_last_move)
        self.before_last_move = None

    def _move_and_repair(self, action: Action, lifted: Action | None) -> None:
        search = self.search
        if action.kind == "restore":
            search.start_from(search.solution.best)
        elif action.kind == "polish":
            search.anneal(_POLISH_FACTOR * self.repair_rounds)
        else:
            if lifted is None:
                move = Move(action.kind, action.node, function=action.function)  # type: ignore[arg-type]
            else:  # After a lift the action is an open, which names the destination.
                move = Move("move", lifted.node, to=action.node, function=action.function)
            search.apply(move)
            search.anneal(self.repair_rounds)

    def _keep_if_better(self) -> None:
        """Keep the search's own best routes as `best` if they are cheaper. Every repair updates those routes."""
        best_objective = inf if self.best is None else (self.best.objective or 0.0)
        if self.search.best_cost < best_objective * (1 - _LEAST_IMPROVEMENT):
            self._keep_as_best(solution_of(self.search.router, self.search.solution.best))

    def _keep_as_best(self, solution: Solution) -> None:
        """Keep only the routes, and let the checker work out their objective and the instances on each site."""
        instance = self.instance
        self.best, report = checked_solution(instance, Solution(instance=instance.name, routes=solution.routes))
        self.best_terms = np.array([report.terms.get(term, 0.0) for term in TERMS])
        self.steps_since_best = 0
        for row, node in enumerate(instance.nodes):
            for column, function in enumerate(instance.functions):
                self.best_sites[row, column] = report.counts.get((node.id, function.id), 0) > 0


def start_episode(
    instance: Instance, start: Solution | None, repair_rounds: int, rng: np.random.Generator
) -> SearchEpisode:
    """Return a new episode that is ready for its first action."""
    episode = SearchEpisode(LocalSearch(instance, rng, as_released=True), repair_rounds)
    episode.find_first_solution(start)
    return episode
