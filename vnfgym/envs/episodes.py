"""A batch of episodes: everything that a step reads or changes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import DROPPED, NONE, SERVED, STEP, FloatArray, IntArray, Problem
from vnfgym.engine.batch import DemandOrder, Engine, clear, grown
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import worst_objective
from vnfgym.envs.kernels.ledger import LEDGER, LOAD_LEDGER, NODE_LEDGER, RANKING, Ledger, open_ledger
from vnfgym.envs.kernels.observe import observe
from vnfgym.envs.kernels.turn import CANDIDATE, TURN, Choices, Layout
from vnfgym.envs.observations import Observation, Observer
from vnfgym.envs.rewards import Change
from vnfgym.problem import Instance
from vnfgym.problem.parts import TERMS

StepKernel = Callable[..., None]


class Prepared(NamedTuple):
    """An instance with what every episode on it needs."""

    instance: Instance
    encoded: Problem
    penalty: float


def prepare(instance: Instance, penalty: float | None) -> Prepared:
    """By default a dead end costs more than any complete episode, so dropping a demand never pays."""
    encoded = encode(instance)
    return Prepared(
        instance, encoded, 1 + worst_objective(encoded) / float(encoded.head["scale"]) if penalty is None else penalty
    )


class Episodes:
    def __init__(self, batch: int, observer: Observer, lookahead: bool) -> None:
        sizes = observer.sizes
        self.layout = Layout(sizes.nodes, lookahead)
        self.engine = Engine(batch, sizes.nodes, sizes.arcs, sizes.functions)
        self.choices = Choices(
            np.zeros(batch, TURN),
            np.zeros((batch, observer.actions), np.int8),
            np.zeros((batch, observer.candidates), CANDIDATE),
            np.zeros((batch, observer.candidates, 1), STEP),
        )
        self.ledger = Ledger(
            np.zeros(batch, LEDGER),
            np.zeros((batch, sizes.nodes), NODE_LEDGER),
            np.zeros((batch, sizes.arcs), LOAD_LEDGER),
            np.zeros((batch, sizes.functions), LOAD_LEDGER),
            np.zeros((batch, sizes.functions, sizes.nodes), RANKING),
        )
        self.penalty = np.zeros(batch)
        self.graph: Observation = {}

    def load(
        self, slot: int, prepared: Prepared, order: DemandOrder, rng: np.random.Generator, observer: Observer
    ) -> None:
        """Start an episode in one slot. A step with the action NONE then gives its first observation."""
        engine = self.engine
        engine.load(slot, prepared.instance, prepared.encoded, order, rng)
        self.choices = self.choices._replace(routes=grown(self.choices.routes, (0, engine.longest_route)))
        self.choices.head["position"][slot] = NONE
        for array in self.ledger:
            clear(array, slot)
        ranking = np.argsort(prepared.encoded.pools["install_cost"].T, axis=1, kind="stable")
        self.ledger.ranking["node"][slot, : ranking.shape[0], : ranking.shape[1]] = ranking
        open_ledger(engine.problem, self.ledger, engine.scratch, slot)
        self.penalty[slot] = prepared.penalty
        self.graph = observer.graph_parts(engine)

    def step(self, kernel: StepKernel, actions: IntArray, observer: Observer) -> tuple[Observation, Change]:
        engine = self.engine
        engine.reserve(1)
        before, potential = self._terms(), self.ledger.head["potential"].copy()
        kernel(engine.problem, engine.state, engine.scratch, self.choices, self.ledger, self.layout, actions)
        observation = self.observe(observer)

        head, progress, outcome = engine.problem.head, engine.state.head, self.choices.head["outcome"]
        terms = self._terms()
        changes = terms - before
        dropped = outcome == DROPPED
        return observation, Change(
            **dict(zip(TERMS, changes.T, strict=True)),
            objective=np.vecdot(changes, head["weights"]),
            total=np.vecdot(terms, head["weights"]),
            scale=head["scale"].copy(),
            served=outcome == SERVED,
            dropped=dropped,
            done=progress["demand"] >= head["demands"],
            penalty=self.penalty * dropped,
            total_penalty=self.penalty * progress["dropped"],
            potential=self.ledger.head["potential"] - potential,
        )

    def observe(self, observer: Observer) -> Observation:
        engine, tables = self.engine, observer.blank_tables(len(self.penalty))
        observe(engine.problem, engine.state, engine.scratch, self.choices, self.ledger, tables)
        return observer.assemble(tables, self.graph, self.choices.mask, engine)

    def _terms(self) -> FloatArray:
        return np.asarray(self.engine.state.head["terms"] + self.engine.state.head["draft_terms"])
