"""The walk from one whole solution to the next: change the sites or lift some routes, then repair.

A site is a function on a node, and routes may use only those that are open. The repair prices instances itself, but
not what opening has paid for: activations, licences, and the instance of a function that never needs a second.
"""

from math import inf
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import ACTIVATION, BANDWIDTH, INSTALL, NONE, FloatArray, Records
from vnfgym.engine.local_search.repair import RepairParams, RepairResult, repair
from vnfgym.engine.local_search.route_table import overwrite, trimmed
from vnfgym.engine.local_search.solution import RouteTable, limit_views, new_working_solution, typical_rate
from vnfgym.engine.magnitudes import function_use
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem import Instance, Unsupported

BoolArray = NDArray[np.bool_]

_HOP = 0.01  # of a typical demand's cost
_HOP_BESIDE_COSTS = 1e-5  # where the objective already charges for arcs

_SETTLE = RepairParams(0, heat=(0.01, 0.01), steepness=(2.0, 2.0), kink=(0.3, 0.3), crowded_share=1.0, calm_share=1.0)
_PACK = RepairParams(
    0,
    heat=(0.035, 0.006),
    steepness=(1.7, 150.0),
    kink=(0.05, 0.9),
    crowded_share=1.0,
    calm_share=1.0,
    ejections=0.2,
    ruins=0.15,
    latitude=0.01,
    stiffness=0.03,
    relief=1.0,
    rise=(0.03, 0.08),
    decay=1.0,
    jump=0.0,
)
_MEND = RepairParams(0, until_valid=True, ejections=0.1)
_FIRM = RepairParams(0, kink=(1.0, 1.0), floor=20.0, rise=(0.0, 0.0))
_WEDGE = RepairParams(
    0,
    until_valid=True,
    kink=(1.0, 1.0),
    crowded_share=0.1,
    calm_share=0.1,
    ejections=1.0,
    latitude=0.2,
    stiffness=1.5,
    rise=(0.04, 0.04),
    decay=0.125,
)


class Move(NamedTuple):
    kind: Literal["close", "open", "move", "reroute"]
    node: int
    to: int = NONE  # for a move
    function: int = NONE  # or else all of them


class Snapshot(NamedTuple):
    routing: RouteTable
    limits: Records
    sites: Records
    result: RepairResult


class LocalSearch:
    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        refuse_online(instance)
        self.router = SingleDemandRouter(instance)
        problem, weights = self.router.encoded, self.router.encoded.header["weights"]
        self.problem, self.plan = problem, new_working_solution(problem, self.router.width, rng)
        if not self.router.board.charted.all():
            hop = _HOP_BESIDE_COSTS if weights[BANDWIDTH:].any() else _HOP
            self.plan.header["hop"] = hop * problem.header["demand_cost"] / typical_rate(problem)
        self.result = RepairResult(0.0, 0.0, inf, inf)

        sites = self.plan.sites
        self.possible: BoolArray = sites["open"].copy()
        self.activation: FloatArray = weights[ACTIVATION] * problem.nodes["activation_cost"]
        self.opening: FloatArray = weights[INSTALL] * problem.pools["install_cost"] * sites["single"]
        self.gated: BoolArray = self.possible & ((self.opening > 0) | (problem.functions["max_sites"] < inf))
        filled = function_use(problem, problem.demands)[0] * sites["per_load"][0]
        self.least_instances: FloatArray = np.ceil(filled * (1 - 2e-9))  # if every demand is served
        # Whether all valid routings on the same sites cost the same.
        self.is_flat = not (
            sites["cost"][self.possible].any() or weights[BANDWIDTH:].any() or problem.header["may_reject"]
        )
        self.adjacent = np.eye(len(problem.nodes), dtype=bool)
        self.adjacent[problem.arcs["tail"], problem.arcs["head"]] = True
        self.adjacent |= self.adjacent.T

    @property
    def open(self) -> BoolArray:
        """(nodes, functions)"""
        return self.plan.sites["open"]

    @property
    def loads(self) -> FloatArray:
        """(nodes, functions)"""
        return limit_views(self.problem, self.plan.limits).pools["load"]

    @property
    def best(self) -> float:
        """The objective of `plan.best`; `inf` until a routing has been valid."""
        return float(self.plan.header["best"][0])

    @property
    def may_open(self) -> BoolArray:
        """(nodes, functions) the closed sites that a licence is left for."""
        return np.asarray(self.possible & ~self.open & (self.open.sum(axis=0) < self.problem.functions["max_sites"]))

    @property
    def paid(self) -> float:
        """What having these sites open costs."""
        return float(self.opening[self.open].sum() + self.activation[self.open.any(axis=1)].sum())

    def apply(self, move: Move) -> None:
        """Change the sites, or mark a node and its neighbours for rerouting. A repair must follow."""
        functions = np.arange(self.open.shape[1])
        chosen = (functions == move.function) | (move.function == NONE)
        if move.kind == "reroute":
            self.plan.region[:] = self.adjacent[move.node]
        elif move.kind == "open":
            self.open[move.node] |= chosen & self.may_open[move.node]
        else:
            leaving = chosen & self.open[move.node]
            self.open[move.node] &= ~leaving
            if move.kind == "move":
                self.open[move.to] |= (leaving | (chosen & ~self.gated[move.to])) & self.possible[move.to]
                self._hand_over_prices(move.node, move.to)

    def _hand_over_prices(self, node: int, to: int) -> None:
        views = limit_views(self.problem, self.plan.limits)
        for limits in (views.pools, views.slots):
            if not self.plan.sites["users"][to].any():
                limits["price"][to] = limits["price"][node] * (limits["limit"][to] < inf)

    def prepare(self) -> None:
        """Compile or load the repair now, so that no thread has to."""
        self._repair(RepairParams(0))

    def begin(self, firmly: bool = False) -> RepairResult:
        """Route every demand with every site open, then keep each function's busiest sites within its licences."""
        if firmly:
            self.force()
        else:
            self.settle(1)
        ranks = np.argsort(np.argsort(-np.where(self.open, self.loads, -1), axis=0, kind="stable"), axis=0)
        if (excess := self.open & (ranks >= self.problem.functions["max_sites"])).any():
            self.open[excess] = False
            self.settle(1)
        return self.result

    def adopt(self, routing: RouteTable) -> RepairResult:
        """Go on from these routes, on the sites that they use."""
        overwrite(self.plan.routing, routing)
        self.open[:] = self.possible
        self._repair(RepairParams(0))
        self.close_unused()
        return self.result

    def close_unused(self) -> None:
        """Close what costs something to have open and carries nothing."""
        unused = self.plan.sites["users"] == 0
        self.open[(unused & self.gated) | (unused.all(axis=1) & (self.activation > 0))[:, None]] = False

    def settle(self, rounds: int) -> RepairResult:
        """Repair with soft counts, for the estimate of what these sites are worth."""
        if self.is_flat:
            return self.mend(rounds)
        return self._repair(_SETTLE._replace(rounds=rounds))

    def pack(self, rounds: int) -> RepairResult:
        """Anneal from soft counts to whole ones, and mend what is left."""
        if self.is_flat:
            return self.mend(rounds)
        self._repair(_PACK._replace(rounds=rounds))
        return self.mend(10 + rounds // 4)

    def mend(self, rounds: int) -> RepairResult:
        """Negotiate until nothing is overloaded."""
        return self._repair(_MEND._replace(rounds=rounds))

    def force(self) -> RepairResult:
        """Route the demands that wait, and mend, as if limits were walls. It is quick, but only where there is room."""
        self._repair(_FIRM._replace(rounds=1, steepness=(2.0, 2.0), crowded_share=0.0, calm_share=0.0))
        return self._repair(_FIRM._replace(rounds=4, until_valid=True, crowded_share=0.25, calm_share=0.0))

    def wedge(self, rounds: int) -> RepairResult:
        """Mend a small overload by trading demands between limits that must be filled almost exactly."""
        return self._repair(_WEDGE._replace(rounds=rounds))

    def checkpoint(self) -> Snapshot:
        plan = self.plan
        return Snapshot(trimmed(plan.routing), _copy(plan.limits), _copy(plan.sites), self.result)

    def restore(self, checkpoint: Snapshot) -> None:
        """The best routing and the random numbers go on as they are."""
        overwrite(self.plan.routing, checkpoint.routing)
        np.copyto(self.plan.limits.view(np.uint8), checkpoint.limits.view(np.uint8))
        np.copyto(self.plan.sites.view(np.uint8), checkpoint.sites.view(np.uint8))
        self.result = checkpoint.result

    def _repair(self, schedule: RepairParams) -> RepairResult:
        if self.is_flat:  # only the ratios of prices matter, and a limit that has none must be able to catch up
            schedule = schedule._replace(ceiling=1.0)
        self.result = RepairResult(*repair(*self.router.bundles, self.plan, schedule))
        self.plan.region[:] = False
        return self.result


def refuse_online(instance: Instance) -> None:
    if instance.online:
        late = next(demand for demand in instance.demands if demand.arrival > 0)
        raise Unsupported(f"arrival (demand {late.id}): it changes whole solutions, so it would see the future")


def _copy(records: Records) -> Records:
    """As bytes, which is many times faster than field by field."""
    return records.view(np.uint8).copy().view(records.dtype)
