"""The split-routing relaxation: a quick estimate of how the traffic would flow over a set of sites.

A *site* is a function on a node. The relaxation lets a demand be split over many walks, and keeps only the capacities
of arcs, node resources and sites. It forgets latency limits, conflicts and that a path must be simple. A closed site
may be used too, at a *surcharge*, so there is always a routing. The traffic that pays the surcharge is the *spill*.

It is solved roughly, by the subgradient method on the capacities' prices. Each iteration gives every demand its
cheapest walk, and then raises the prices of the overloaded capacities and lowers the others. The loads are means over
the iterations. The result proves nothing: Site-v0 shows it to the agent, as features.

Prices are for a unit of rate, in *hops*: crossing an average arc costs 1. A *commodity* is all the demands with the
same chain, source and target. A *leg* is the part of a walk between two consecutive hosts.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, IntArray, Record, Records, record
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.magnitudes import chain_functions, typical_rate
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import BANDWIDTH, LATENCY, ROUTE_TERMS, UTILISATION

_SURCHARGE = 4.0  # where routes cost something
_SURCHARGE_WITH_FREE_ROUTES = 20.0  # higher, since any detour is then better than another site
_PRICE_STEPS = (0.4, 0.1)  # the most by which a price changes in the first and the last iteration, as a part of it
_FULL_STEP_EXCESS = 0.25  # a load that is this share above or below its limit gets the whole step
_PRICE_OFFSET = 1.0  # is added to a price for its step, so that it can leave 0
_SAVING_BINS = 32  # savings are sorted only as finely as this
# Work is counted in the steps of the inner loops. A solve makes fewer iterations to keep within the first number. An
# instance that would need more than the second for one iteration gets no relaxation.
_WORK_PER_SOLVE = 10_000_000
_MOST_WORK_PER_ITERATION = 20_000_000
_LEAST_ITERATIONS = 2

COMMODITY = record(chain=int, source=int, target=int, rate=float)


class SplitModel(NamedTuple):
    """Capacities have one index: first the arcs, then each node's resources, then each node's sites."""

    nodes: Records  # those of the problem
    arcs: Records
    arc_costs: FloatArray  # (arcs,)
    limits: FloatArray  # (capacities,)
    needs: FloatArray  # (functions, node resources) for each unit of rate
    chains: IntArray  # (chains, longest chain) functions, padded with NONE
    commodities: Records  # sorted by chain, and then by source


class Workspace(NamedTuple):
    distances: FloatArray  # (nodes, nodes) the price of the cheapest leg
    last_arcs: IntArray  # (nodes, nodes) of that leg
    queue: IntArray  # (nodes,)
    is_queued: BoolArray  # (nodes,)
    host_prices: FloatArray  # (nodes, functions)
    # (longest chain, nodes) for one chain and source: the price of arriving to run a position, and the previous host.
    arriving: FloatArray
    previous: IntArray
    onward: FloatArray  # (longest chain, nodes, nodes) for one chain: the price from a position's host to each target
    leg_rates: FloatArray  # (nodes, nodes)
    loads: FloatArray  # (capacities,) of one iteration


class SplitRouting(NamedTuple):
    """The relaxation's answer for one set of sites."""

    prices: FloatArray  # (capacities,)
    loads: FloatArray  # (capacities,)
    savings: FloatArray  # (nodes, functions) what opening each site would save at those prices, as far as it has room


class SplitRelaxation:
    """The relaxation of one instance. `throughput` is the most traffic that can visit each node."""

    def __init__(self, problem: Problem, possible_sites: BoolArray, throughput: FloatArray) -> None:
        self._possible_sites = possible_sites
        self._num_arcs = len(problem.arcs)
        self._resource_shape = problem.node_limits.shape
        most_instances = np.minimum(problem.functions["max_per_node"], problem.nodes["slots"][:, None])
        site_limits = np.maximum(1, most_instances) * problem.functions["capacity"]
        limits = np.concatenate([problem.arcs["capacity"], problem.node_limits.ravel(), site_limits.ravel()])
        chains, commodities = _commodities(problem)
        self.model = SplitModel(
            problem.nodes, problem.arcs, _arc_costs(problem), limits, problem.function_needs, chains, commodities
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            rate_by_resource = np.where(
                problem.function_needs > 0, problem.node_limits[:, None] / problem.function_needs, inf
            )
        self._room = np.minimum(np.minimum(site_limits, throughput[:, None]), rate_by_resource.min(axis=2))

        has_route_costs = problem.header["weights"][ROUTE_TERMS].any()
        self.surcharge = _SURCHARGE if has_route_costs else _SURCHARGE_WITH_FREE_ROUTES
        num_nodes = len(problem.nodes)
        num_searches = len(np.unique(commodities[["chain", "source"]]))
        self._work = num_nodes * (
            2 * self._num_arcs + len(commodities) + num_searches * (chains.shape[1] - 1) * num_nodes
        )
        has_shared_limits = np.isfinite(problem.arcs["capacity"]).any() or np.isfinite(problem.node_limits).any()
        self.applies = bool((has_route_costs or has_shared_limits) and 0 < self._work <= _MOST_WORK_PER_ITERATION)

    def nothing(self) -> SplitRouting:
        """Return an answer with no prices and no loads."""
        prices, loads = np.zeros((2, len(self.model.limits)))
        return SplitRouting(prices, loads, np.zeros(self._possible_sites.shape))

    def solve(self, is_open: BoolArray, start: SplitRouting, iterations: int) -> SplitRouting:
        """Go on from the prices of `start`, with these (nodes, functions) sites open."""
        if not self.applies:
            return start
        iterations = min(iterations, max(_LEAST_ITERATIONS, _WORK_PER_SOLVE // self._work))
        surcharges = np.where(self._possible_sites, self.surcharge * ~is_open, inf)
        answer = self.nothing()
        workspace = self._new_workspace()
        adjust_prices(self.model, surcharges, start.prices.copy(), iterations, workspace, answer)

        # (nodes, functions, bins, 2) the rate that would save about so much for each unit, and its total saving.
        by_saving = np.zeros((*surcharges.shape, _SAVING_BINS, 2))
        bin_savings(self.model, surcharges, answer.prices, workspace, by_saving)
        rates = by_saving[..., 0]
        room_left = self._room[..., None] - (np.cumsum(rates, axis=2) - rates)
        fitting_shares = np.clip(np.divide(room_left, rates, out=np.zeros_like(rates), where=rates > 0), 0, 1)
        return answer._replace(savings=(fitting_shares * by_saving[..., 1]).sum(axis=2))

    def by_kind(self, values: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Split a value for each capacity into (arcs,), (nodes, node resources) and (nodes, functions)."""
        first_site = len(values) - self._possible_sites.size
        resources = values[self._num_arcs : first_site].reshape(self._resource_shape)
        return values[: self._num_arcs], resources, values[first_site:].reshape(self._possible_sites.shape)

    def _new_workspace(self) -> Workspace:
        nodes = len(self._possible_sites)
        length = self.model.chains.shape[1]
        return Workspace(
            distances=np.empty((nodes, nodes)),
            last_arcs=np.empty((nodes, nodes), np.int64),
            queue=np.empty(nodes, np.int64),
            is_queued=np.zeros(nodes, bool),
            host_prices=np.empty(self._possible_sites.shape),
            arriving=np.empty((length, nodes)),
            previous=np.empty((length, nodes), np.int64),
            onward=np.empty((length, nodes, nodes)),
            leg_rates=np.empty((nodes, nodes)),
            loads=np.empty(len(self.model.limits)),
        )


def _commodities(problem: Problem) -> tuple[IntArray, Records]:
    """Return the distinct chains, and the commodities."""
    demands = problem.demands
    _, examples, chain_of = np.unique(demands[["first_position", "length"]], return_index=True, return_inverse=True)
    shape = (max(1, len(examples)), len(problem.nodes), len(problem.nodes))
    keys = np.ravel_multi_index((chain_of, demands["source"], demands["target"]), shape)
    distinct_keys, commodity_of = np.unique(keys, return_inverse=True)
    commodities = np.zeros(len(distinct_keys), COMMODITY)
    commodities["chain"], commodities["source"], commodities["target"] = np.unravel_index(distinct_keys, shape)
    commodities["rate"] = np.bincount(commodity_of, demands["rate"])
    return chain_functions(problem)[examples], commodities


def _arc_costs(problem: Problem) -> FloatArray:
    """Return what crossing each arc adds to the objective for a unit of a typical demand's rate, in hops."""
    weights = problem.header["weights"]
    capacities = problem.arcs["capacity"]
    shares = np.divide(1, capacities, out=np.zeros(len(capacities)), where=capacities > 0)
    latency_costs = weights[LATENCY] * problem.arcs["latency"] / typical_rate(problem)
    costs = weights[BANDWIDTH] + latency_costs + weights[UTILISATION] * shares
    return np.asarray(costs / costs.mean()) if costs.any() else np.ones(len(costs))


@kernel
def adjust_prices(
    model: SplitModel, surcharges: FloatArray, prices: FloatArray, iterations: int, work: Workspace, mean: SplitRouting
) -> None:
    """Make the iterations from these prices, and write the mean prices and loads. Later iterations count for more."""
    first_step, last_step = _PRICE_STEPS
    for iteration in range(iterations):
        _price_legs_and_hosts(model, surcharges, prices, work)
        _route_commodities(model, work)
        weight = 2 / (iteration + 2)
        step = first_step + (last_step - first_step) * iteration / iterations
        for index in range(len(prices)):
            mean.loads[index] += weight * (work.loads[index] - mean.loads[index])
            mean.prices[index] += weight * (prices[index] - mean.prices[index])
            limit = model.limits[index]
            if limit < inf:
                excess = (work.loads[index] - limit) / limit if limit > 0 else work.loads[index]
                change = step * max(-1.0, min(1.0, excess / _FULL_STEP_EXCESS))
                prices[index] = max(0.0, prices[index] + change * (prices[index] + _PRICE_OFFSET))


@routine
def _price_legs_and_hosts(model: SplitModel, surcharges: FloatArray, prices: FloatArray, work: Workspace) -> None:
    for node in range(len(model.nodes)):
        _find_legs_from(model, prices, work, node)
        for function in range(len(model.needs)):
            price = surcharges[node, function] + prices[_site_index(model, node, function)]
            for kind in range(model.needs.shape[1]):
                price += model.needs[function, kind] * prices[_resource_index(model, node, kind)]
            work.host_prices[node, function] = price


@inlined
def _resource_index(model: SplitModel, node: int, kind: int) -> int:
    return int(len(model.arcs) + node * model.needs.shape[1] + kind)


@inlined
def _site_index(model: SplitModel, node: int, function: int) -> int:
    return _resource_index(model, len(model.nodes), 0) + node * len(model.needs) + function


@inlined
def _find_legs_from(model: SplitModel, prices: FloatArray, work: Workspace, origin: int) -> None:
    """Find the cheapest legs from a node, by the Bellman-Ford algorithm with a circular queue."""
    distances = work.distances[origin]
    distances[:] = inf
    distances[origin] = 0.0
    work.queue[0] = origin
    taken = 0
    added = 1
    while taken < added:
        node = work.queue[taken % len(work.queue)]
        taken += 1
        work.is_queued[node] = False
        for place in range(model.nodes[node].first_out, model.nodes[node].last_out):
            arc = model.arcs[place].by_tail
            head = model.arcs[arc].head
            distance = distances[node] + model.arc_costs[arc] + prices[arc]
            if distance < distances[head]:
                distances[head] = distance
                work.last_arcs[origin, head] = arc
                if not work.is_queued[head]:
                    work.is_queued[head] = True
                    work.queue[added % len(work.queue)] = head
                    added += 1


@inlined
def _starts_search(model: SplitModel, index: int) -> bool:
    """Return whether a commodity has another chain or source than the one before it."""
    commodity = model.commodities[index]
    before = model.commodities[max(0, index - 1)]
    return bool(index == 0 or commodity.chain != before.chain or commodity.source != before.source)


@routine
def _search_forward(chain: IntArray, source: int, work: Workspace) -> int:
    """Fill `arriving` and `previous` for one chain and source, and return the chain's length."""
    num_nodes = len(work.distances)
    for node in range(num_nodes):
        work.arriving[0, node] = work.distances[source, node]
        work.previous[0, node] = source
    length = int(chain[0] != NONE)
    while 0 < length < len(chain) and chain[length] != NONE:
        arriving = work.arriving[length]
        arriving[:] = inf
        for host in range(num_nodes):
            leaving = work.arriving[length - 1, host] + work.host_prices[host, chain[length - 1]]
            if leaving < arriving[host]:  # Otherwise a leg from an earlier host passes this one more cheaply.
                for node in range(num_nodes):
                    if leaving + work.distances[host, node] < arriving[node]:
                        arriving[node] = leaving + work.distances[host, node]
                        work.previous[length, node] = host
        length += 1
    return length


@inlined
def _cheapest_last_host(chain: IntArray, length: int, commodity: Record, work: Workspace) -> tuple[int, float]:
    """Return where a commodity's last leg starts, and the price of its whole walk, which is `inf` if it has none."""
    if length == 0:
        return commodity.source, work.distances[commodity.source, commodity.target]
    best_host = NONE
    best_price = inf
    for host in range(len(work.distances)):
        price = work.arriving[length - 1, host] + work.host_prices[host, chain[length - 1]]
        price += work.distances[host, commodity.target]
        if price < best_price:
            best_host = host
            best_price = price
    return best_host, best_price


@routine
def _route_commodities(model: SplitModel, work: Workspace) -> None:
    """Give every commodity its cheapest walk, and write the loads."""
    work.loads[:] = 0.0
    work.leg_rates[:] = 0.0
    length = 0
    for index in range(len(model.commodities)):
        commodity = model.commodities[index]
        chain = model.chains[commodity.chain]
        if _starts_search(model, index):
            length = _search_forward(chain, commodity.source, work)
        host, price = _cheapest_last_host(chain, length, commodity, work)
        if price == inf:
            continue
        work.leg_rates[host, commodity.target] += commodity.rate
        for position in range(length - 1, -1, -1):
            work.loads[_site_index(model, host, chain[position])] += commodity.rate
            for kind in range(model.needs.shape[1]):
                work.loads[_resource_index(model, host, kind)] += commodity.rate * model.needs[chain[position], kind]
            work.leg_rates[work.previous[position, host], host] += commodity.rate
            host = work.previous[position, host]

    for origin in range(len(model.nodes)):
        for end in range(len(model.nodes)):
            node = end
            while node != origin and work.leg_rates[origin, end] > 0:
                arc = work.last_arcs[origin, node]
                work.loads[arc] += work.leg_rates[origin, end]
                node = model.arcs[arc].tail


@kernel
def bin_savings(
    model: SplitModel, surcharges: FloatArray, prices: FloatArray, work: Workspace, by_saving: FloatArray
) -> None:
    """For each closed site, add up the rates that would gain by its opening. The first bin has the largest gains."""
    _price_legs_and_hosts(model, surcharges, prices, work)
    length = 0
    for index in range(len(model.commodities)):
        commodity = model.commodities[index]
        chain = model.chains[commodity.chain]
        if _starts_search(model, index):
            length = _search_forward(chain, commodity.source, work)
        if index == 0 or commodity.chain != model.commodities[index - 1].chain:
            _search_backward(chain, length, work)
        _, price = _cheapest_last_host(chain, length, commodity, work)
        for position in range(length if price < inf else 0):
            function = chain[position]
            for node in range(len(model.nodes)):
                surcharge = surcharges[node, function]
                if 0 < surcharge < inf:
                    through = work.arriving[position, node] + work.onward[position, node, commodity.target]
                    saving = price - (through + work.host_prices[node, function] - surcharge)  # at most the surcharge
                    if saving > 0:
                        rank = max(0, min(_SAVING_BINS - 1, int(_SAVING_BINS * (1 - saving / surcharge))))
                        by_saving[node, function, rank, 0] += commodity.rate
                        by_saving[node, function, rank, 1] += commodity.rate * saving


@routine
def _search_backward(chain: IntArray, length: int, work: Workspace) -> None:
    """Fill `onward` for one chain."""
    num_nodes = len(work.distances)
    for position in range(length - 1, -1, -1):
        for node in range(num_nodes):
            onward = work.onward[position, node]
            for target in range(num_nodes):
                onward[target] = work.distances[node, target] if position == length - 1 else inf
            for host in range(num_nodes if position < length - 1 else 0):
                to_host = work.distances[node, host] + work.host_prices[host, chain[position + 1]]
                for target in range(num_nodes):
                    onward[target] = min(onward[target], to_host + work.onward[position + 1, host, target])
