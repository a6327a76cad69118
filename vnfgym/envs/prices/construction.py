"""`PricedConstruction`: a greedy construction whose prices an agent sets, in several copies side by side.

The copies are episodes on the same instance. They share the *routers*, the compiled searches for one demand's cheapest
route. `advance` serves the next demands at the present prices. Offline it then runs a *lookahead*, which routes a
sample of the remaining demands without committing them, to forecast the final loads.

`parameters` holds each copy's prices, which the caller writes, and the lookahead's forecasts. `outlook` holds what is
known in advance about the demands after each one. A *pool* is the instances of one function on one node, and a node's
*slots* are the most instances that it runs. Routes are stored end to end as *steps*, one for each node visited.
A demand's *hosts*, or its *reach*, are the nodes on which it could run a function. *Traffic* is a sum of rates.
On an instance of version 2, a demand's `size` stands in for its rate in such sums.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Records, as_opaque, grown
from vnfgym.engine.batch import Decisions, Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.magnitudes import chain_functions, total_needs
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import REJECTION
from vnfgym.engine.resources import count_network_resources, split_network_resources
from vnfgym.engine.routes import DROPPED
from vnfgym.engine.routing.dispatch import new_table_routers
from vnfgym.engine.routing.host_trie import compact_trie, expand_trie
from vnfgym.engine.routing.layered_branching import new_layered_router
from vnfgym.engine.state import State
from vnfgym.envs.prices.parameters import (
    NODE_PARAMETERS,
    PARAMETERS_HEADER,
    POOL_PARAMETERS,
    RESOURCE_PARAMETERS,
    Outlook,
    PriceParameters,
)
from vnfgym.envs.prices.routing import Routers, find_possible_hosts, serve_and_look_ahead
from vnfgym.envs.stopping import Stopped, never
from vnfgym.problem.instance import Instance
from vnfgym.problem.requirements import VERSION_2_RULES, rule_mask

# A rule is a kind of constraint or cost, such as a latency limit. All those of version 2 of the instance format are
# supported, and an instance that uses any other is refused.
SUPPORTED_RULES = VERSION_2_RULES

_MOST_BRANCHES = 64  # in the branch and bound search for one demand's route
_FEW_HOSTS = 4  # a demand with no more possible hosts than this gets slots reserved on them
_MOST_NEW_STEPS = 1 << 18  # the most steps, over all copies, that memory is set aside for at a time
# A *look* is a call of `stop`, and has nothing to do with the lookahead. The number of routes that are found between
# two looks is this divided by the number of arcs.
_ARCS_BETWEEN_LOOKS = 100_000
_NO_SAMPLE = (np.zeros(0, np.int64), np.zeros(0))  # no demands, and no weights


class Totals(NamedTuple):
    objective: FloatArray  # (copies,) of the decided demands, those that were dropped aside
    dropped_rate: FloatArray  # (copies,) of the demands that found no route although none may be rejected


class ResourceParameters(NamedTuple):
    """Views of the parts of `PriceParameters.resources`, which has a record of prices for each limited resource."""

    arcs: Records  # (copies, arcs)
    nodes: Records  # (copies, nodes, node resources)
    slots: Records  # (copies, nodes)


class PricedConstruction:
    """The copies' states and price parameters. A new one has a single copy, with nothing decided.

    Offline, the demands are decided by their rate per possible host, so the large and the confined ones come first.
    All work that grows with the demands is done in short pieces. Between them it raises `Stopped` if `stop` says so.
    """

    def __init__(self, instance: Instance, stop: Callable[[], bool] = never) -> None:
        self.stop = stop
        self.check_stop()
        self.instance = instance
        self.engine = Engine()  # holds a batch of instances as arrays; here just one, at index 0
        encoded = encode(instance, SUPPORTED_RULES)
        if any(function.max_sites for function in instance.functions):
            # `max_sites` limits the nodes that run a function. The caller enforces it through the prices, so clear it
            # from each demand's bit mask of the rules that its router must obey.
            encoded.demands["rules"] &= ~rule_mask({"max_sites"})
        self._routes_between_looks = max(1, _ARCS_BETWEEN_LOOKS // max(1, len(encoded.arcs)))
        reach = self._load_in_order(encoded)

        count = len(encoded.demands)
        nodes, functions = encoded.pools.shape
        self.problem = problem = encoded._replace(demands=self.engine.problem.demands[0, :count])
        self._routers = Routers(
            new_table_routers(problem, self.engine.scratch, keeps_reach=False),  # for routes of any kind
            new_layered_router(problem, _MOST_BRANCHES),  # for routes whose cost is a sum over their steps
            # Working memory: a price and a number of new instances for each position of the longest chain.
            np.zeros((int(problem.demands["length"].max(initial=1)), 2)),
        )
        self.uses = _function_counts(problem)  # (demands, functions)
        # For each demand: the share of the traffic before it, the instances of each function that later demands need,
        # the slots reserved for later demands on each node, and its reach.
        self.outlook = Outlook(np.zeros(count + 1), np.zeros((count, functions)), np.zeros((count, nodes)), reach)
        # (node resources,) what a unit of rate needs, as a mean over all the traffic. Online that is not known.
        self.needs_per_rate = np.ones(problem.node_limits.shape[1])
        if count and not problem.header["online"]:
            self._fill_outlook()
        self.begin(1)  # one copy

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves out the routers' scratch and the unused part of their cache, which are large."""
        by_table = self._routers.by_table
        trie, sizes = compact_trie(by_table.host_search.trie)
        by_table = by_table._replace(scratch=None, host_search=by_table.host_search._replace(trie=trie))  # type: ignore[arg-type]
        return {**vars(self), "_routers": self._routers._replace(by_table=by_table), "_trie_sizes": sizes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        sizes = state.pop("_trie_sizes")
        vars(self).update(state)
        by_table = self._routers.by_table
        host_search = by_table.host_search._replace(trie=expand_trie(by_table.host_search.trie, sizes))
        by_table = by_table._replace(scratch=self.engine.scratch, host_search=host_search)
        self._routers = self._routers._replace(by_table=by_table)

    @property
    def copies_share_a_cache(self) -> bool:
        """Whether a router keeps a cache between routes, so that one copy's routes can depend on another's."""
        return bool(self._routers.by_table.table.uses_trie.any())

    def check_stop(self) -> None:
        if self.stop():
            raise Stopped

    def _load_in_order(self, encoded: Problem) -> BoolArray:
        """Load the demands in the order of their decisions. Return their (demands, nodes) reach, in that order."""
        engine = self.engine
        rng = np.random.default_rng(0)  # `load` needs one, but the order "listed" draws nothing from it
        count = len(encoded.demands)
        engine.load(0, self.instance, encoded, "listed", rng)  # at index 0 of the batch, with the demands as given
        reach = np.zeros((count, len(encoded.nodes)), bool)
        # Going backward leaves demand 0 as the current demand of the state.
        for first in reversed(range(0, count, self._routes_between_looks)):
            self.check_stop()
            until = min(count, first + self._routes_between_looks)
            find_possible_hosts(engine.problem, engine.state, engine.scratch, reach, first, until)
        if encoded.header["online"]:
            return reach
        order = np.argsort(-encoded.demands["size"] / np.maximum(1, reach.sum(axis=1)), kind="stable")
        engine.load(0, self.instance, encoded._replace(demands=encoded.demands[order]), "listed", rng)
        return np.asarray(reach[order])

    def _fill_outlook(self) -> None:
        self.check_stop()
        problem = self.problem
        outlook = self.outlook
        rates = problem.demands["size"]
        # Node resources, such as cpu, are needed to run functions and to forward traffic (transit).
        # `listed` has each demand's index in the instance, by which `transit_needs` is ordered.
        transit_needs = problem.transit_needs[problem.demands["listed"]].sum(axis=0)
        needs = (total_needs(problem, problem.demands) + transit_needs) / rates.sum()
        self.needs_per_rate = np.where(needs > 0, needs, 1.0)

        instances = self.uses * rates[:, None] / problem.functions["capacity"]
        outlook.progress[1:] = np.cumsum(rates) / rates.sum()
        outlook.instances[:] = _sums_of_later_rows(instances)
        self.check_stop()
        # A demand with few hosts is expected on each of them alike.
        num_hosts = outlook.reach.sum(axis=1, keepdims=True)
        shares = outlook.reach * (num_hosts <= _FEW_HOSTS) / np.maximum(1, num_hosts)
        outlook.reserved[:] = _sums_of_later_rows(shares * instances.sum(axis=1, keepdims=True))
        self.check_stop()
        # Each function's instances on a node round up, so reserve up to one more slot for each function where such
        # demands are expected.
        outlook.reserved[:] += len(problem.functions) * np.minimum(1, _sums_of_later_rows(shares))

    def begin(self, copies: int) -> None:
        """Start this many copies afresh, with nothing decided and no prices."""
        nodes, functions = self.problem.pools.shape
        self.state = State(*(_repeated(array, copies) for array in self.engine.state))
        self.parameters = PriceParameters(
            header=np.zeros(copies, PARAMETERS_HEADER),
            resources=np.zeros((copies, count_network_resources(self.problem) + nodes), RESOURCE_PARAMETERS),
            nodes=np.zeros((copies, nodes), NODE_PARAMETERS),
            pools=np.zeros((copies, nodes, functions), POOL_PARAMETERS),
        )
        self.parameters.header["mean_rate"] = self.problem.demands["size"].sum() / max(1, len(self.problem.demands))
        self.decided = 0  # the number of demands decided, which is the same in every copy
        self.has_looked_ahead = False  # whether the latest `advance` made a forecast

    def multiply(self, copies: int) -> None:
        """Turn a single copy into this many like it."""
        self.state = State(*(_repeated(array, copies) for array in self.state))
        self.parameters = PriceParameters(*(_repeated(array, copies) for array in self.parameters))

    @property
    def resources(self) -> ResourceParameters:
        resources = self.parameters.resources
        slots = resources[:, count_network_resources(self.problem) :]
        return ResourceParameters(*split_network_resources(self.problem, resources), slots)

    def advance(self, until: int, sample_size: int) -> None:
        """Decide the demands before `until` at the present prices, then look ahead over about this many of the rest."""
        parameters = self.parameters
        if self.has_looked_ahead:  # Clear its forecasts.
            parameters.resources["coming"] = parameters.resources["surcharge"] = 0
            parameters.pools["coming"] = parameters.pools["gain"] = 0
            parameters.nodes["visits"] = 0
        longest_route = self.engine.longest_route  # the most steps that a route can have
        demands_at_a_time = max(1, _MOST_NEW_STEPS // (longest_route * len(self.state.header)))
        while True:
            end = min(until, self.decided + demands_at_a_time)
            # `first_step` is where the next route starts, and compiled code cannot enlarge the array itself.
            needed = int(self.state.header["first_step"].max()) + (end - self.decided + 1) * longest_route
            if needed > self.state.steps.shape[1]:  # It gets some more, to grow seldom where steps are short.
                self.state = self.state._replace(steps=grown(self.state.steps, (needed + needed // 4,)))
            sample, weights = self._sample(until, sample_size) if end == until else _NO_SAMPLE
            self._run_in_pieces(end, sample, weights)
            self.decided = end
            self.has_looked_ahead = len(sample) > 0
            if end == until:
                return

    def _run_in_pieces(self, until: int, sample: IntArray, weights: FloatArray) -> None:
        """Call the kernel for a few routes at a time.

        The routers keep caches from one route to the next, and the copies share them. So that results do not depend on
        how the work is cut, all the routes of one copy come before those of the next.
        """
        piece = self._routes_between_looks
        # A call is (decide the demands before this one, then look ahead over these, with these weights).
        calls = [(end, *_NO_SAMPLE) for end in range(self.decided + piece, until, piece)]
        for first in range(0, max(1, len(sample)), piece):
            calls.append((until, sample[first : first + piece], weights[first : first + piece]))
        routes_per_copy = until - self.decided + len(sample)
        copies_per_call = max(1, piece // max(1, routes_per_copy))
        for first_copy in range(0, len(self.state.header), copies_per_call):
            copies = slice(first_copy, first_copy + copies_per_call)
            state = State(*(array[copies] for array in self.state))
            parameters = PriceParameters(*(array[copies] for array in self.parameters))
            for call in calls:
                self.check_stop()
                serve_and_look_ahead(self.engine.problem, state, parameters, self.outlook, self._routers, *call)
        self.parameters.header["looked_ahead"] = 0  # the share of the traffic that an unfinished lookahead has routed

    def totals(self) -> Totals:
        demands = self.problem.demands
        is_dropped = self.state.demands["outcome"][:, : len(demands)] == DROPPED
        dropped_rate = is_dropped @ demands["size"]
        dropped_value = is_dropped @ demands["value"]
        weights = self.problem.header["weights"]
        # `terms` are the objective's terms, not weighted. The rejection term includes the dropped value: take it out.
        return Totals(self.state.header["terms"] @ weights - weights[REJECTION] * dropped_value, dropped_rate)

    def decisions(self, copy: int) -> Decisions:
        """Return what one copy has decided."""
        steps = self.state.steps[copy, : self.state.header["first_step"][copy]]
        return Decisions(self.instance, self.problem.demands["listed"], self.state.demands[copy].copy(), steps.copy())

    def _sample(self, first: int, size: int) -> tuple[IntArray, FloatArray]:
        """Return demands from `first` on, evenly spaced by traffic, and how many demands each stands for.

        Online the later demands are not known, so the sample is empty.
        """
        if self.problem.header["online"] or not size:
            return _NO_SAMPLE
        rates = self.problem.demands["size"][first:]
        if len(rates) <= size:
            return first + np.arange(len(rates)), np.ones(len(rates))
        picks = np.searchsorted(np.cumsum(rates), (np.arange(size) + 0.5) * rates.sum() / size)
        chosen, counts = np.unique(picks, return_counts=True)
        return first + chosen, counts * rates.sum() / size / rates[chosen]


def _function_counts(problem: Problem) -> FloatArray:
    """Return how often each function is in each demand's chain, of shape (demands, functions)."""
    chains = chain_functions(problem)
    demands, positions = np.nonzero(chains != NONE)
    counts = np.zeros((len(problem.demands), len(problem.functions)))
    np.add.at(counts, (demands, chains[demands, positions]), 1)
    return counts


def _sums_of_later_rows(amounts: FloatArray) -> FloatArray:
    """Return an array whose row i is the sum of the rows after i."""
    sums = np.zeros_like(amounts)
    sums[:-1] = np.cumsum(amounts[:0:-1], axis=0)[::-1]
    return sums


def _repeated(batch: Records, copies: int) -> Records:
    return np.repeat(as_opaque(batch), copies, axis=0).view(batch.dtype)
