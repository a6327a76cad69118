"""Several constructions of one instance, side by side. They share what the routers learn of its network."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import DROPPED, NONE, REJECTION, FloatArray, IntArray, Problem, Records, State
from vnfgym.engine.batch import Decisions, Engine, grown
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.routing.dispatch import new_layered_router
from vnfgym.engine.routing.host_trie import new_trie
from vnfgym.engine.single_demand import charted
from vnfgym.envs.prices.parameters import LIMIT_POST, NODE_POST, POOL_POST, POST, Outlook, Posts
from vnfgym.envs.prices.routing import Routers, steer, survey_reach
from vnfgym.problem import Instance

_MOST_BRANCHES = 64
_FEW_HOSTS = 4  # a demand with no more nodes than this to run on is confined to them
_MOST_NEW_STEPS = 1 << 18  # that room is made for at a time
_ARCS_BETWEEN_LOOKS = 100_000  # `stop` is asked after about this many arcs times routes
_NO_SAMPLE = (np.zeros(0, np.int64), np.zeros(0))


class Stopped(Exception):
    """A course was told to stop in the middle of its work, and is of no more use."""


class Totals(NamedTuple):
    objective: FloatArray
    dropped_rate: FloatArray


class PricedConstruction:
    """Offline the demands go by their rate for each node that they can run on: first the large and the confined.

    All work that grows with the demands is done in short pieces. Between them it raises `Stopped` if `stop` says so.
    """

    def __init__(self, instance: Instance, stop: Callable[[], bool] = lambda: False) -> None:
        self.stop = stop
        self.check_stop()
        self.instance, self.engine, encoded = instance, Engine(), encode(instance)
        self._routes_between_looks = max(1, _ARCS_BETWEEN_LOOKS // max(1, len(encoded.arcs)))
        if any(function.max_sites for function in instance.functions):  # the posts permit no more sites than that
            unlicensed = [replace(function, max_sites=None) for function in instance.functions]
            encoded.demands["tourable"] = encode(replace(instance, functions=unlicensed)).demands["tourable"]
        reach = self._load(encoded)
        demands = self.engine.problem.demands[0, : len(encoded.demands)]
        self.problem = problem = encoded._replace(demands=demands)
        is_charted, scratch = charted(problem), self.engine.scratch
        self._routers = Routers(
            scratch,
            new_layered_router(problem, _MOST_BRANCHES),
            new_trie(problem, bool(is_charted.any())),
            is_charted,
            np.zeros(scratch.hostings.shape),
            np.zeros(2 * int(demands["length"].max(initial=1))),
        )
        count, (nodes, functions) = len(demands), problem.pools.shape
        self.outlook = Outlook(np.zeros(count + 1), np.zeros((count, functions)), np.zeros((count, nodes)), reach)
        self.uses, self.cpu_per_rate = _uses(problem), 1.0  # of all the traffic; online that is not known
        if count and not problem.header["online"]:
            self._look_ahead()
        self.begin(1)

    def check_stop(self) -> None:
        if self.stop():
            raise Stopped

    def _load(self, encoded: Problem) -> NDArray[np.bool_]:
        """Put the demands in order. Returns the nodes that each can run on."""
        engine, rng, count = self.engine, np.random.default_rng(0), len(encoded.demands)
        engine.load(0, self.instance, encoded, "listed", rng)
        reach = np.zeros((count, len(encoded.nodes)), bool)
        for first in reversed(range(0, count, self._routes_between_looks)):
            self.check_stop()
            until = min(count, first + self._routes_between_looks)
            survey_reach(engine.problem, engine.state, engine.scratch, reach, first, until)
        if encoded.header["online"]:
            return reach
        order = np.argsort(-encoded.demands["rate"] / np.maximum(1, reach.sum(axis=1)), kind="stable")
        engine.load(0, self.instance, encoded._replace(demands=encoded.demands[order]), "listed", rng)
        return np.asarray(reach[order])

    def _look_ahead(self) -> None:
        self.check_stop()
        rates, outlook, functions = self.problem.demands["rate"], self.outlook, self.problem.functions
        instances, hosts = self.uses * rates[:, None] / functions["capacity"], outlook.reach.sum(axis=1, keepdims=True)
        shares = outlook.reach * (hosts <= _FEW_HOSTS) / np.maximum(1, hosts)
        cpu = rates @ self.uses @ functions["cpu_per_rate"] + self.problem.demands["transit_cpu"].sum()
        self.cpu_per_rate = cpu / rates.sum() or 1.0
        outlook.progress[1:] = np.cumsum(rates) / rates.sum()
        outlook.instances[:] = _after_each(instances)
        self.check_stop()
        outlook.reserved[:] = _after_each(shares * instances.sum(axis=1, keepdims=True))
        self.check_stop()
        outlook.reserved[:] += len(functions) * np.minimum(1, _after_each(shares))  # each pool rounds up

    def begin(self, copies: int) -> None:
        """With nothing decided, and no prices."""
        nodes, functions = self.problem.pools.shape
        self.state = State(*(_repeated(array, copies) for array in self.engine.state))
        self.posts = Posts(
            np.zeros(copies, POST),
            np.zeros((copies, nodes), NODE_POST),
            np.zeros((copies, nodes), LIMIT_POST),
            np.zeros((copies, len(self.problem.arcs)), LIMIT_POST),
            np.zeros((copies, nodes, functions), POOL_POST),
        )
        self.posts.head["rate"] = self.problem.demands["rate"].sum() / max(1, len(self.problem.demands))
        self.decided, self.has_rehearsed = 0, False

    def multiply(self, copies: int) -> None:
        """From one construction to many like it."""
        self.state = State(*(_repeated(array, copies) for array in self.state))
        self.posts = Posts(*(_repeated(array, copies) for array in self.posts))

    def advance(self, until: int, rehearse: int) -> None:
        """Decide the demands up to this one at the posted prices, then rehearse about so many of the rest."""
        longest = self.engine.longest_route
        for limits in (self.posts.nodes, self.posts.slots, self.posts.arcs):
            limits["coming"] = limits["surcharge"] = 0
        self.posts.nodes["visits"] = self.posts.pools["coming"] = self.posts.pools["gain"] = 0
        while True:
            stop = min(until, self.decided + max(1, _MOST_NEW_STEPS // (longest * len(self.state.header))))
            needed = int(self.state.header["first_step"].max()) + (stop - self.decided + 1) * longest
            self.state = self.state._replace(steps=grown(self.state.steps, (needed,)))
            sample = self._sample(until, rehearse) if stop == until else _NO_SAMPLE
            self._steer_in_pieces(stop, *sample)
            self.decided, self.has_rehearsed = stop, len(sample[0]) > 0
            if stop == until:
                return

    def _steer_in_pieces(self, until: int, rehearsed: IntArray, weights: FloatArray) -> None:
        """The copies share the routers, so one copy's routes all come before the next's, however the work is cut."""
        piece = self._routes_between_looks
        routes_of_a_copy = until - self.decided + len(rehearsed)
        together = max(1, piece // max(1, routes_of_a_copy))
        calls = [(end, *_NO_SAMPLE) for end in range(self.decided + piece, until, piece)]
        for first in range(0, max(1, len(rehearsed)), piece):
            calls.append((until, rehearsed[first : first + piece], weights[first : first + piece]))
        for copy in range(0, len(self.state.header), together):
            state = State(*(array[copy : copy + together] for array in self.state))
            posts = Posts(*(array[copy : copy + together] for array in self.posts))
            for call in calls:
                self.check_stop()
                steer(self.engine.problem, state, posts, self.outlook, self._routers, *call)
        self.posts.head["rehearsed"] = 0

    def totals(self) -> Totals:
        count, head = len(self.problem.demands), self.state.header
        dropped = (self.state.demands["outcome"][:, :count] == DROPPED) @ self.problem.demands["rate"]
        weights = self.problem.header["weights"]
        return Totals(head["terms"] @ weights - weights[REJECTION] * dropped, dropped)

    def decisions(self, copy: int) -> Decisions:
        steps = self.state.steps[copy, : self.state.header["first_step"][copy]]
        return Decisions(self.instance, self.problem.demands["listed"], self.state.demands[copy].copy(), steps.copy())

    def _sample(self, first: int, size: int) -> tuple[IntArray, FloatArray]:
        """Demands evenly spaced by traffic, each weighted for those that it stands for. Online there are none."""
        rates = self.problem.demands["rate"][first : 0 if self.problem.header["online"] or not size else None]
        if len(rates) <= size:
            return first + np.arange(len(rates)), np.ones(len(rates))
        marks = np.searchsorted(np.cumsum(rates), (np.arange(size) + 0.5) * rates.sum() / size)
        chosen, counts = np.unique(marks, return_counts=True)
        return first + chosen, counts * rates.sum() / size / rates[chosen]


def _uses(problem: Problem) -> FloatArray:
    """(demands, functions) how often each is in each chain."""
    chains, uses = chain_functions(problem), np.zeros((len(problem.demands), len(problem.functions)))
    np.add.at(uses, (np.nonzero(chains != NONE)[0], chains[chains != NONE]), 1)
    return uses


def _after_each(amounts: FloatArray) -> FloatArray:
    """The sum of the later rows."""
    return np.concatenate([np.cumsum(amounts[:0:-1], axis=0)[::-1], np.zeros_like(amounts[:1])])


def _repeated(array: Records, copies: int) -> Records:
    return np.repeat(array.view(f"V{array.itemsize}"), copies, axis=0).view(array.dtype)
