"""The repair for capacities that must be filled almost exactly.

Rerouting one demand at a time cannot find the two demands whose rates differ by just the overload. Here a few routes
are generated for each demand, at noisy versions of the prices that the search or a linear program has reached, and a
quick combinatorial search chooses among them (`exchange_kernel.py`). Each route is a *column*. Only those routes and
the open *sites* (network functions on nodes) are tried, so a failure proves nothing.

A *resource* is a capacity that demands share: an arc, a node resource such as cpu, a node's *slots* (its room for
function instances), or a *pool* (the rate that the instances of one site can process). The numbers of instances stay as
they are. A route is a row of *steps*, each of which runs some functions on a node and then crosses an arc.
"""

from collections.abc import Callable, Iterator
from math import inf

import numpy as np
from scipy.sparse import csr_array

from vnfgym.engine.arrays import FloatArray, IntArray
from vnfgym.engine.duals import PRICING_RESULT, DualPrices, price_demands
from vnfgym.engine.local_search.exchange_kernel import LONGEST_CHAIN, Choice, Columns, exchange_routes
from vnfgym.engine.local_search.search import LocalSearch
from vnfgym.engine.resources import join_resources, split_resources
from vnfgym.engine.route_columns import RouteColumns, columns_of_routes, joined
from vnfgym.engine.route_table import RouteTable, trimmed
from vnfgym.engine.routes import SERVED, STEP, WAITING
from vnfgym.engine.routing.label_setting import QUICK
from vnfgym.engine.rules import TOLERANCE

# These were tuned on draws of `consolidation-train` whose links were made as tight as a split routing allows.
_MOST_FREE_DEMANDS = 700  # that get new routes in one step
# The free demands are drawn at random. A demand's weight is its rank, from 0 for the least congested route, plus this
# times the number of demands. Raising it makes the draw more uniform.
_RANK_OFFSET = 0.25
# Each free demand is routed this many times, at prices whose log-normal noise has a sigma that rises over this range.
_NUM_PRICINGS = 6
_NOISE_RANGE = (0.02, 0.6)
_MOST_KEPT_COLUMNS = 8000  # from one step to the next; the newest stay
_CHAINS_PER_CALL = 2000  # of the kernel, between two questions whether to stop
_CALLS_PER_STEP = 4


class RouteExchange:
    """Steps of exchange on the open sites of a `LocalSearch`, which must stay the same. Columns are kept between steps.

    The caller negotiates between steps. That raises the prices of what stays overloaded, so new columns avoid it.
    """

    def __init__(self, search: LocalSearch, rng: np.random.Generator, stop: Callable[[], bool]) -> None:
        self._search = search
        self._rng = rng
        self._stop = stop
        self._kept: list[RouteColumns] = []

    @property
    def applies(self) -> bool:
        """Whether every demand has a route or is rejected, and the instances fit their nodes."""
        search = self._search
        if search.problem.header["has_instance_needs"]:  # The columns do not show what instances take of a node.
            return False
        slots = split_resources(search.problem, search.solution.resources).slots
        return not ((search.solution.routes.outcomes == WAITING).any() or (slots["load"] > slots["limit"]).any())

    def step(self) -> None:
        """Generate columns, choose among them, and give the search the chosen routes. They may still be overloaded."""
        search = self._search
        routes = search.solution.routes
        served = np.flatnonzero(routes.outcomes == SERVED)
        current = columns_of_routes(search.router, served, routes.steps[served])
        free_demands = _draw_free_demands(search, current, self._rng)
        new = _alternative_routes(search, free_demands, self._rng, self._stop)
        columns = joined([current, *new, *self._kept]).distinct()
        self._kept = [columns[np.arange(min(len(columns), _MOST_KEPT_COLUMNS))]]
        of_served = np.flatnonzero(routes.outcomes[columns.demands] == SERVED)
        # The sort is stable, so each demand's current route stays its first.
        columns = columns[of_served[np.argsort(columns.demands[of_served], kind="stable")]]

        table, choice = _exchange_problem(search, columns)
        for _ in range(_CALLS_PER_STEP):
            if exchange_routes(table, choice, self._rng.random((_CHAINS_PER_CALL, 4))) or self._stop():
                break
        # The thread's work is counted in rerouted demands, and a chain takes about as long as one.
        search.solution.header["reroutes"] += _NUM_PRICINGS * len(free_demands) + _CALLS_PER_STEP * _CHAINS_PER_CALL
        search.start_from(_with_routes(routes, columns[choice.columns]), search.open_sites.copy())


def prepare_exchange() -> None:
    """Compile or load the kernel, so that a thread which calls it need not."""
    whole, real = np.zeros(0, np.int64), np.zeros(0)
    choice = Choice(whole, real, real, np.zeros((0, 0), bool), np.zeros((0, 2), np.int64))
    exchange_routes(Columns(whole, whole, whole, real, real), choice, np.zeros((0, 4)))


def _exchange_problem(search: LocalSearch, columns: RouteColumns) -> tuple[Columns, Choice]:
    """Return the kernel's arrays, with each demand on its first column. Only resources that could bind are listed."""
    resources = search.solution.resources
    limits = resources["limit"].copy()
    sites = search.solution.sites
    counts = np.maximum(sites["count"], sites["single"] & sites["open"])
    capacities = np.broadcast_to(search.problem.functions["capacity"], counts.shape)
    in_instances = np.multiply(counts, capacities, out=np.zeros(counts.shape), where=counts > 0)
    pool_limits = split_resources(search.problem, limits).pools  # a view
    np.minimum(pool_limits, in_instances * (1 + TOLERANCE / 2), out=pool_limits)

    listed = np.flatnonzero(columns.loads.sum(axis=0) > limits)
    units = resources["typical_amount"][listed]
    amounts = csr_array(columns.loads[:, listed].multiply(1 / units))
    first_of_demand = np.flatnonzero(np.diff(columns.demands, prepend=-1, append=-1))
    entries = amounts.indptr.astype(np.int64), amounts.indices.astype(np.int64), amounts.data
    first_columns = first_of_demand[:-1].copy()
    choice = Choice(
        columns=first_columns,
        loads=np.asarray(amounts[first_columns].sum(axis=0), float),
        weights=np.ones(len(listed)),
        is_user=np.ascontiguousarray((amounts[first_columns] > 0).T.toarray()),
        chain=np.zeros((LONGEST_CHAIN, 2), np.int64),
    )
    return Columns(first_of_demand, *entries, limits[listed] / units), choice


def _draw_free_demands(search: LocalSearch, current: RouteColumns, rng: np.random.Generator) -> IntArray:
    """Draw the demands that may change their routes, mostly from those on congested resources."""
    route_prices = current.loads @ search.solution.resources["price"]  # `loads` is (columns, resources)
    # The route with the lowest price per unit of rate, which is the least congested, has the rank 0.
    ranks = np.argsort(np.argsort(route_prices / search.problem.demands["rate"][current.demands]))
    # Taking the smallest of these keys is weighted sampling without replacement.
    keys = rng.exponential(size=len(current)) / (ranks + _RANK_OFFSET * len(current))
    return np.sort(current.demands[np.argsort(keys)[:_MOST_FREE_DEMANDS]])


def _alternative_routes(
    search: LocalSearch, free_demands: IntArray, rng: np.random.Generator, stop: Callable[[], bool]
) -> Iterator[RouteColumns]:
    """Yield the cheapest routes of the free demands, at ever noisier versions of the search's prices."""
    num_demands = len(search.problem.demands)
    steps = np.zeros((num_demands, search.router.width), STEP)  # a row for each demand, with room for any route
    for sigma in np.geomspace(*_NOISE_RANGE, _NUM_PRICINGS):
        if stop():
            return
        # Before the call, `results["price"]` is a cutoff for each demand: 0 skips it, and `inf` accepts any route.
        # Afterwards it is the price of the route that was written to `steps`, or `inf` if none was.
        results = np.zeros(num_demands, PRICING_RESULT)
        results["price"][free_demands] = inf
        # QUICK is the router's low effort, at which it may settle for a route that is not the very cheapest.
        price_demands(*search.router.arrays, _noisy_prices(search, rng, sigma), QUICK, (0, num_demands), results, steps)
        routed = np.flatnonzero(results["price"] < inf)
        yield columns_of_routes(search.router, routed, steps[routed])


def _noisy_prices(search: LocalSearch, rng: np.random.Generator, sigma: float) -> DualPrices:
    """Return the congestion prices that the search has reached, each times log-normal noise. Closed sites are `inf`."""

    def with_noise(prices: FloatArray) -> FloatArray:
        return prices * rng.lognormal(0, sigma, prices.shape)

    resources = split_resources(search.problem, search.solution.resources)  # a view for each kind of resource
    sites = search.solution.sites  # (nodes, functions); "cost" is that of one function instance
    # A unit of rate at a site fills "instances_per_load" of an instance. It pays that share of the instance's cost, and
    # of the price of the instance's slot.
    instance_prices = sites["cost"] + resources.slots["price"][:, None]
    site_prices = resources.pools["price"] + instance_prices * sites["instances_per_load"]
    # The search keeps routes short by a small price on each hop. Here the sites get it too, since the noise is a factor
    # and would leave a price of 0 unchanged. The header is an array of one record.
    hop_price = float(search.solution.header["hop_price"][0])

    arcs = with_noise(resources.arcs["price"] + hop_price)
    nodes = with_noise(resources.nodes["price"])
    pools = np.where(search.open_sites, with_noise(site_prices + hop_price), inf)
    return DualPrices(join_resources(search.problem, arcs=arcs, nodes=nodes, pools=pools))


def _with_routes(routes: RouteTable, chosen: RouteColumns) -> RouteTable:
    """Return a copy of the routes in which each chosen column replaces the route of its demand.

    Every column fits in a row, since the search's routes and the alternatives both have rows of `router.width` steps.
    """
    table = RouteTable(routes.outcomes.copy(), routes.steps.copy())
    for demand, steps in zip(chosen.demands, chosen.steps, strict=True):
        table.steps[demand, : len(steps)] = steps
    return trimmed(table)  # with less of the padding that follows each route
