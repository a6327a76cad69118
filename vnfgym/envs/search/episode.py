"""An episode of Search-v0: a walk, what each action does to it, and which are allowed."""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray
from vnfgym.engine.duals import find_all_reach
from vnfgym.engine.local_search.search import LocalSearch, Move, Snapshot
from vnfgym.engine.route_table import route_table_of, solution_of
from vnfgym.envs.endings import checked_solution
from vnfgym.envs.sizes import Sizes
from vnfgym.problem import Instance, Solution
from vnfgym.problem.parts import TERMS

SITE_KINDS = ("close", "open", "lift")
PLAIN_KINDS = ("polish", "undo", "restore")
POLISH = 8  # times the rounds of another step


class Action(NamedTuple):
    kind: str
    node: int = NONE
    function: int = NONE  # or else all of them


def action_count(sizes: Sizes) -> int:
    return len(SITE_KINDS) * sizes.nodes * (sizes.functions + 1) + sizes.nodes + len(PLAIN_KINDS)


def decode(number: int, sizes: Sizes) -> Action:
    on_sites = len(SITE_KINDS) * sizes.nodes * (sizes.functions + 1)
    if number < on_sites:
        kind, node, column = map(int, np.unravel_index(number, (len(SITE_KINDS), sizes.nodes, sizes.functions + 1)))
        return Action(SITE_KINDS[kind], node, column - 1 if column else NONE)
    node = number - on_sites
    return Action("reroute", node) if node < sizes.nodes else Action(PLAIN_KINDS[node - sizes.nodes])


class Episode:
    def __init__(self, instance: Instance, start: Solution | None, rounds: int, rng: np.random.Generator) -> None:
        self._watch(LocalSearch(instance, rng), rounds)
        if start is None:
            self.walk.start()
            self.walk.anneal(rounds)
            self.walk.close_unused()
        else:
            self._keep(start)
            find_all_reach(self.walk.router)
            self.walk.start_from(route_table_of(self.walk.router, start))
        self._keep_if_better()

    @classmethod
    def around(cls, walk: LocalSearch) -> "Episode":
        """One that only shows a walk which something else moves."""
        episode = cls.__new__(cls)
        episode._watch(walk, 0)
        return episode

    def _watch(self, walk: LocalSearch, rounds: int) -> None:
        self.instance, self.rounds, self.walk = walk.router.instance, rounds, walk
        self.steps = self.idle = 0  # in all, and since the best solution last improved
        self.lifted: Action | None = None
        self.previous: Snapshot | None = None
        self.best: Solution | None = None
        self.terms: FloatArray = np.zeros(len(TERMS))  # of the best solution
        self.best_sites = np.zeros_like(self.walk.possible_sites)

    def mask(self, sizes: Sizes) -> BoolArray:
        walk, (nodes, functions) = self.walk, self.walk.open_sites.shape
        on_sites = np.zeros((len(SITE_KINDS), sizes.nodes, sizes.functions + 1), bool)
        close, opened, lift = on_sites[:, :nodes, : functions + 1]
        if self.lifted is not None:
            opened[:, self.lifted.function + 1] = self._destinations()[self.lifted.node, :, self.lifted.function + 1]
        else:
            # A function that some demand must run keeps one site.
            last = walk.open_sites & (walk.open_sites.sum(axis=0) == 1) & (not walk.problem.header["may_reject"])
            close[:] = np.column_stack([walk.open_sites.any(axis=1) & ~last.any(axis=1), walk.open_sites & ~last])
            opened[:] = np.column_stack([walk.may_open.any(axis=1), walk.may_open])
            lift[:] = self._destinations().any(axis=1)
            on_sites[:, :, 1:] &= functions > 1  # or else they would repeat the actions on whole nodes
        free = self.lifted is None
        plain = [free, not free or self.previous is not None, free and walk.best_cost < inf]
        return np.concatenate([on_sites.ravel(), (np.arange(sizes.nodes) < nodes) & free, plain])

    def _destinations(self) -> BoolArray:
        """(from, to, functions + 1) whether a move opens something."""
        single = self.walk.open_sites[:, None] & (self.walk.possible_sites & ~self.walk.open_sites)
        return np.concatenate([single.any(axis=2, keepdims=True), single], axis=2)

    def take(self, action: Action | None) -> None:
        """An allowed action, or `None` to let the step pass."""
        walk, lifted = self.walk, self.lifted
        self.steps, self.idle, self.lifted = self.steps + 1, self.idle + 1, None
        if action is None or (action.kind == "undo" and lifted is not None):
            return
        if action.kind == "lift":
            self.lifted = action
        elif action.kind == "undo":
            assert self.previous is not None
            walk.restore(self.previous)
            self.previous = None
        else:
            self.previous = walk.snapshot()
            self._change(action, lifted)
            self._keep_if_better()

    def _change(self, action: Action, lifted: Action | None) -> None:
        walk = self.walk
        if action.kind == "restore":
            walk.start_from(walk.solution.best)
        elif action.kind == "polish":
            walk.anneal(POLISH * self.rounds)
        else:
            move = Move(action.kind, action.node, NONE, action.function)  # type: ignore[arg-type]
            walk.apply(move if lifted is None else Move("move", lifted.node, action.node, action.function))
            walk.anneal(self.rounds)

    def _keep_if_better(self) -> None:
        objective = inf if self.best is None else self.best.objective or 0.0
        if self.walk.best_cost < objective * (1 - 1e-9):
            self._keep(solution_of(self.walk.router, self.walk.solution.best))

    def _keep(self, solution: Solution) -> None:
        self.best, report = checked_solution(
            self.instance, Solution(instance=self.instance.name, routes=solution.routes)
        )
        self.terms, self.idle = np.array([report.terms[term] for term in TERMS]), 0
        nodes, functions = self.instance.nodes, self.instance.functions
        counts = [[report.counts.get((node.id, function.id), 0) for function in functions] for node in nodes]
        self.best_sites = np.array(counts, bool)
