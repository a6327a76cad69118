"""`LocalSearch`: one whole solution, with the moves that change its open sites and the repairs that follow them.

A *site* is a function on a node, and routes may use only the sites that are open. A move opens, closes or moves sites,
or marks a region for rerouting. A repair (see `repair.py`) then reroutes the demands by negotiated congestion: each
*round* reroutes some demands at the capacities' prices, then raises the overloaded ones' prices and lowers the rest.

The repair counts the install costs that grow with a site's load. It ignores what is fixed once a site is open: the
node's activation, a licence, and the one instance of a function that never needs a second. Whoever chooses the moves
must weigh those.

A function with `max_sites` has that many *licences*, and each of its open sites takes one. A *soft count* is a site's
number of instances, smoothed to rise gradually with its load. `solution` holds the routes, the sites and the prices.
"""

from math import inf
from typing import Literal, NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray, FloatArray, Records, as_opaque, copied
from vnfgym.engine.local_search.repair import RepairParams, RepairResult, repair
from vnfgym.engine.local_search.solution import LABELS_TO_FIND, new_working_solution
from vnfgym.engine.magnitudes import function_use, typical_rate
from vnfgym.engine.objective import ACTIVATION, INSTALL, ROUTE_TERMS
from vnfgym.engine.resources import split_resources
from vnfgym.engine.route_table import RouteTable, overwrite, trimmed
from vnfgym.engine.routing.host_search import priced_by_hosts
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.problem.errors import Unsupported
from vnfgym.problem.instance import Instance

# A small price on each hop, to keep routes short. It is for a demand of the mean rate, as a part of one demand's cost.
_HOP_PRICE = 0.01
_HOP_PRICE_BESIDE_ROUTE_COSTS = 1e-5  # where the objective already charges for routes, or the window router for length

# The kinds of repair. `RepairParams` says what each number does, and the methods below say what each kind is for.
# The methods also set `rounds`.
_UPDATE_ONLY = RepairParams(rounds=0)  # reroutes nothing, and only brings the loads and the result up to date
_ESTIMATE = RepairParams(
    rounds=0, temperature=(0.01, 0.01), steepness=(2.0, 2.0), kink=(0.3, 0.3), overloaded_share=1.0, other_share=1.0
)
_BEFORE_TRIALS = _ESTIMATE._replace(rounds=1, kink=(0.2, 0.2), base_price_scale=0.2, stiffness=0.2)
_ANNEAL = RepairParams(
    rounds=0,
    temperature=(0.035, 0.006),
    steepness=(1.7, 150.0),
    kink=(0.05, 0.9),
    overloaded_share=1.0,
    other_share=1.0,
    ejection_rate=0.2,
    ruin_rate=0.15,
    ejection_allowance=0.01,
    stiffness=0.03,
    ramp=1.0,
    price_rise=(0.03, 0.08),
    price_decay=1.0,
    least_step=0.0,
)
_UNTIL_VALID = RepairParams(rounds=0, until_valid=True, ejection_rate=0.1)
_HARD_LIMITS = RepairParams(rounds=0, kink=(1.0, 1.0), other_share=0.0, base_price_scale=20.0, price_rise=(0.0, 0.0))
_EJECTION_CHAINS = RepairParams(
    rounds=0,
    until_valid=True,
    kink=(1.0, 1.0),
    overloaded_share=0.1,
    other_share=0.1,
    ejection_rate=1.0,
    ejection_allowance=0.2,
    stiffness=1.5,
    price_rise=(0.04, 0.04),
    price_decay=0.125,
)


class Move(NamedTuple):
    kind: Literal["close", "open", "move", "reroute"]
    node: int  # whose sites change, or around which demands are rerouted
    to: int = NONE  # for the kind "move": the node that takes the sites over
    function: int = NONE  # the function whose site changes; NONE means all of them


class Snapshot(NamedTuple):
    """A state of the search that it can return to."""

    routes: RouteTable
    resources: Records  # the load and price of each capacity
    sites: Records  # (nodes, functions) whether each is open, and its users and instances
    result: RepairResult


class LocalSearch:
    """The working solution of one offline instance. `result` describes it as the latest repair left it.

    With `as_released` it behaves as Search-v0 must for ever. It then never uses the window router, and leaves a demand
    that has no route waiting if rejecting it is very dear.
    """

    def __init__(self, instance: Instance, rng: np.random.Generator, as_released: bool = False) -> None:
        refuse_online(instance)
        self.router = SingleDemandRouter(instance)  # finds one demand's cheapest route at given prices
        self.problem = problem = self.router.encoded  # the instance as arrays
        if not as_released:
            self.router.leave_out_long_paths()
        uses_trie = self.router.table.uses_trie
        uses_windows = priced_by_hosts(problem) & ~uses_trie & (not as_released)
        # `width` is the most steps that a stored route may have.
        self.solution = new_working_solution(problem, self.router.width, uses_windows, rng)
        self.solution.header["rejects_unroutable"] = not as_released
        # Until the first repair, the cost and its estimate are 0, and the overload and the least overload are infinite.
        self.result = RepairResult(0.0, 0.0, inf, inf)

        weights = problem.header["weights"]
        has_route_costs = weights[ROUTE_TERMS].any()  # all terms but install and activation
        self.is_mixed = bool(has_route_costs or problem.header["may_reject"])  # whether more than the sites matters
        # A demand that `uses_trie` is routed by its hosts alone. If all are, a price on hops would never be read.
        if not uses_trie.all():
            hop_price = _HOP_PRICE_BESIDE_ROUTE_COSTS if has_route_costs or uses_windows.any() else _HOP_PRICE
            # The header's price is for one unit of rate. `demand_cost` is an estimate of what one demand costs.
            self.solution.header["hop_price"] = hop_price * problem.header["demand_cost"] / typical_rate(problem)

        sites = self.solution.sites
        if not as_released:
            sites["open"] &= problem.functions["max_per_node"] > 0
        # (nodes, functions) the sites that can ever be open.
        self.possible_sites: BoolArray = sites["open"].copy()
        # (nodes,) and (nodes, functions) what opening pays for, weighted.
        # A `single` site never needs a second instance, so its install cost is paid by opening it.
        self.activation_costs: FloatArray = weights[ACTIVATION] * problem.nodes["activation_cost"]
        self.site_costs: FloatArray = weights[INSTALL] * problem.pools["install_cost"] * sites["single"]
        # (nodes, functions) the sites whose opening costs something or takes a licence, so that each is a decision.
        needs_licence = problem.functions["max_sites"] < inf
        self.decided_sites: BoolArray = self.possible_sites & ((self.site_costs > 0) | needs_licence)
        if not as_released:  # a single site also takes a whole slot, of which its node may have too few for all
            singles = self.possible_sites & sites["single"]
            self.decided_sites |= singles & (singles.sum(axis=1) > problem.nodes["slots"])[:, None]
        self.decided_sites |= self.possible_sites & sites["single"] & problem.instance_needs.any(axis=1)
        loads, _ = function_use(problem, problem.demands)  # (functions,) the total rate through each
        # (functions,) the fewest instances of each function that can serve every demand. `instances_per_load` is the
        # same on every node, so node 0's will do. The last factor keeps rounding from adding an instance.
        self.least_instances: FloatArray = np.ceil(loads * sites["instances_per_load"][0] * (1 - 2e-9))
        # If every site is single, no loads need packing into instances.
        self.has_only_single_sites = bool(sites["single"][self.possible_sites].all())
        # `only_sites_cost` is whether the objective depends only on which sites are used, so any valid routes will do.
        has_instance_costs = sites["cost"][self.possible_sites].any()
        self.only_sites_cost = not (has_instance_costs or self.is_mixed)

    def around(self, node: int) -> BoolArray:
        """(nodes,) Return whether each node is this one, or is joined to it by an arc in either direction."""
        arcs = self.problem.arcs
        is_near = np.zeros(len(self.problem.nodes), bool)
        is_near[node] = True
        is_near[arcs["head"][arcs["tail"] == node]] = True
        is_near[arcs["tail"][arcs["head"] == node]] = True
        return is_near

    @property
    def open_sites(self) -> BoolArray:
        """(nodes, functions) A view, so writing to it opens and closes sites."""
        return self.solution.sites["open"]

    @property
    def pool_loads(self) -> FloatArray:
        """(nodes, functions) The rate that each site processes."""
        return split_resources(self.problem, self.solution.resources).pools["load"]

    @property
    def best_cost(self) -> float:
        """The objective of `solution.best`, or `inf` until the routes have once been valid."""
        return float(self.solution.header["best_cost"][0])

    @property
    def may_open(self) -> BoolArray:
        """(nodes, functions) The closed sites that a licence is left for."""
        has_licence_left = self.open_sites.sum(axis=0) < self.problem.functions["max_sites"]
        return np.asarray(self.possible_sites & ~self.open_sites & has_licence_left)

    @property
    def opening_cost(self) -> float:
        """What having the open sites open costs, whatever they carry."""
        return self.cost_of_opening(self.open_sites)

    @property
    def opening_cost_by_node(self) -> FloatArray:
        """(nodes,) What closing all of each node's sites would save of that."""
        is_open = self.open_sites
        return np.asarray(self.activation_costs * is_open.any(axis=1) + (self.site_costs * is_open).sum(axis=1))

    def cost_of_opening(self, sites: BoolArray) -> float:
        """Return the fixed cost of these (nodes, functions) sites and their nodes."""
        return float(self.site_costs[sites].sum() + self.activation_costs[sites.any(axis=1)].sum())

    # Moves

    def apply(self, move: Move) -> None:
        """Change the sites, or mark a node and its neighbours for rerouting. A repair must follow."""
        if move.kind == "reroute":
            self.solution.region[:] = self.around(move.node)
        self.open_sites[:] = self.sites_after(move)
        if move.kind == "move":
            self._hand_over_prices(move.node, move.to)

    def sites_after(self, move: Move) -> BoolArray:
        """(nodes, functions) Return the sites that a move would leave open."""
        is_open = self.open_sites.copy()
        is_chosen = (np.arange(is_open.shape[1]) == move.function) | (move.function == NONE)
        if move.kind == "open":
            is_open[move.node] |= is_chosen & self.may_open[move.node]
        elif move.kind != "reroute":
            closing = is_chosen & is_open[move.node]
            is_open[move.node] &= ~closing
            if move.kind == "move":
                # The new node also opens the chosen sites that cost it nothing, even those that the old one lacked.
                free_to_open = is_chosen & ~self.decided_sites[move.to]
                is_open[move.to] |= (closing | free_to_open) & self.possible_sites[move.to]
        return is_open

    def _hand_over_prices(self, node: int, to: int) -> None:
        """Give an unused node the prices of the one that it replaces, so that they need not be negotiated again.

        Those are the prices of its sites' capacities and of its room for instances. One with no limit gets 0.
        """
        if self.solution.sites["users"][to].any():
            return
        views = split_resources(self.problem, self.solution.resources)
        for resources in (views.pools, views.slots):
            resources["price"][to] = resources["price"][node] * (resources["limit"][to] < inf)

    def close_unused(self) -> None:
        """Close what costs something to have open and carries nothing."""
        is_unused = self.solution.sites["users"] == 0  # the users are the chain positions that run on a site
        is_idle_node = is_unused.all(axis=1) & (self.activation_costs > 0)
        self.open_sites[(is_unused & self.decided_sites) | is_idle_node[:, None]] = False

    # Starting and returning

    def compile(self) -> None:
        """Compile the repair with Numba now, or load it from the cache, so that no thread has to."""
        self._repair(_UPDATE_ONLY)

    def start(self, with_hard_limits: bool = False) -> RepairResult:
        """Route every demand with every site open, then keep each function's busiest sites within its licences."""
        if with_hard_limits:
            self.repair_with_hard_limits()
        else:
            self.estimate(1)  # one round routes every demand
        busiest_first = np.argsort(-np.where(self.open_sites, self.pool_loads, -1), axis=0, kind="stable")
        ranks = np.argsort(busiest_first, axis=0)  # (nodes, functions) 0 for the busiest site of each function
        too_many = self.open_sites & (ranks >= self.problem.functions["max_sites"])
        if too_many.any():
            self.open_sites[too_many] = False
            self.estimate(1)
        return self.result

    def start_from(self, routes: RouteTable, sites: BoolArray | None = None) -> RepairResult:
        """Go on from these routes, with these sites open, or by default those that the routes use."""
        overwrite(self.solution.routes, routes)
        self.open_sites[:] = self.possible_sites if sites is None else sites
        self._repair(_UPDATE_ONLY)
        if sites is None:
            self.close_unused()
        return self.result

    def snapshot(self) -> Snapshot:
        solution = self.solution
        return Snapshot(trimmed(solution.routes), copied(solution.resources), copied(solution.sites), self.result)

    def restore(self, snapshot: Snapshot) -> None:
        """Return to a snapshot. The best routes so far and the random numbers go on as they are."""
        overwrite(self.solution.routes, snapshot.routes)
        # Records are much quicker to copy as plain bytes.
        np.copyto(as_opaque(self.solution.resources), as_opaque(snapshot.resources))
        np.copyto(as_opaque(self.solution.sites), as_opaque(snapshot.sites))
        self.result = snapshot.result

    # Repairs

    def route_waiting(self, tries_hard: bool) -> RepairResult:
        """Route the demands that wait, and no others. Unless it `tries_hard`, the window router's failure is final."""
        header = self.solution.header
        header["effort_to_find"] = LABELS_TO_FIND if tries_hard or not self.solution.uses_windows.all() else 0
        self._repair(_ESTIMATE._replace(rounds=1, overloaded_share=0.0, other_share=0.0))
        header["effort_to_find"] = LABELS_TO_FIND
        return self.result

    def squeeze_instances(self, noise: FloatArray) -> RepairResult:
        """Empty the least filled instances on each node that has more instances than slots, if their users can move.

        No single demand's move frees a slot, so a price on slots moves nobody. Here the limit of a site's load is
        lowered for a while instead, which each demand that leaves helps to meet. `noise` (nodes, functions) scales the
        fillings.
        """
        views = split_resources(self.problem, self.solution.resources)
        limits = views.pools["limit"].copy()
        counts = self.solution.sites["count"].copy()
        capacities = np.minimum(self.problem.functions["capacity"], self.pool_loads.sum(axis=0))
        for node in np.flatnonzero(views.slots["load"] > views.slots["limit"]).tolist():
            for _ in range(int(views.slots["load"][node] - self.problem.nodes["slots"][node])):
                loads = np.minimum(self.pool_loads[node], counts[node] * capacities)
                in_last = np.where(counts[node] > 0, loads - (counts[node] - 1) * capacities, inf)
                function = (in_last * noise[node]).argmin()
                counts[node, function] -= 1
                views.pools["limit"][node, function] = counts[node, function] * capacities[function]
        self._repair(_HARD_LIMITS._replace(rounds=3, until_valid=True, overloaded_share=1.0, ejection_rate=0.05))
        views.pools["limit"] = limits
        return self._repair(_UPDATE_ONLY)

    def round_before_trials(self, steepness: float) -> RepairResult:
        """Reroute every demand once, with soft counts of this steepness. Trials use this round's penalties."""
        if not self.has_only_single_sites:
            return self._repair(_BEFORE_TRIALS._replace(steepness=(steepness, steepness)))
        self._repair(_BEFORE_TRIALS._replace(steepness=(inf, inf)))
        # A node that has a slot for each site in use needs no penalty. The moves keep it so, and a penalty would only
        # charge for the moment in which a new site has its first user, and the old one still has its last.
        slots = split_resources(self.problem, self.solution.resources).slots
        for field in ("price_at_limit", "price_jump", "stiffness", "ramp_start"):
            slots[field][slots["load"] <= slots["limit"]] = 0.0
        return self.result

    def estimate(self, rounds: int) -> RepairResult:
        """Repair with soft counts, to predict the cost of these open sites without packing loads into instances."""
        if self.only_sites_cost:
            return self.repair_until_valid(rounds)
        return self._repair(_ESTIMATE._replace(rounds=rounds))

    def anneal(self, rounds: int) -> RepairResult:
        """Pack the instances by annealing from soft counts to whole ones, in this many rounds.

        Up to `10 + rounds // 4` further rounds then repair the overloads that are left.
        """
        if self.only_sites_cost:
            return self.repair_until_valid(rounds)
        self._repair(_ANNEAL._replace(rounds=rounds))
        return self.repair_until_valid(10 + rounds // 4)

    def anneal_at(self, done: float, rounds: int, haste: float, compound_share: float) -> RepairResult:
        """Make some rounds of `anneal`, as it is once this share of it is done.

        Prices move `haste` times as fast, and only `compound_share` of the moves of several demands are made.
        """

        def at(ends: tuple[float, float], factor: float = 1.0) -> tuple[float, float]:
            value = factor * ends[0] * (ends[1] / ends[0]) ** done
            return value, value

        return self._repair(
            _ANNEAL._replace(
                rounds=rounds,
                temperature=at(_ANNEAL.temperature),
                steepness=at(_ANNEAL.steepness),
                kink=at(_ANNEAL.kink),
                price_rise=at(_ANNEAL.price_rise, haste),
                ejection_rate=compound_share * _ANNEAL.ejection_rate,
                ruin_rate=compound_share * _ANNEAL.ruin_rate,
            )
        )

    def repair_until_valid(self, rounds: int) -> RepairResult:
        """Negotiate until nothing is overloaded, for at most this many rounds."""
        return self._repair(_UNTIL_VALID._replace(rounds=rounds))

    def repair_with_hard_limits(self) -> RepairResult:
        """Route the demands that wait, and repair, at a very high price on overloads. Quick where there is room."""
        # The first round routes only the demands that wait. The next ones also move some off the overloads.
        self._repair(_HARD_LIMITS._replace(rounds=1, steepness=(2.0, 2.0), overloaded_share=0.0))
        return self._repair(_HARD_LIMITS._replace(rounds=4, until_valid=True, overloaded_share=0.25))

    def repair_by_ejection_chains(self, rounds: int) -> RepairResult:
        """Remove a small overload by trading demands between resources that must be filled almost exactly."""
        return self._repair(_EJECTION_CHAINS._replace(rounds=rounds))

    def _repair(self, params: RepairParams) -> RepairResult:
        if self.only_sites_cost:
            # Routes cost nothing, so only the ratios of the prices matter. A low ceiling lets a resource that is newly
            # overloaded catch up with those whose prices have long been rising.
            params = params._replace(price_ceiling=1.0)
        # The router's `arrays` are the problem, an empty state, and the routers' working memory.
        self.result = RepairResult(*repair(*self.router.arrays, self.solution, params))
        self.solution.region[:] = False  # the repair has removed the routes through these marked nodes
        return self.result


def refuse_online(instance: Instance) -> None:
    """Raise `Unsupported` for an instance with arrivals, and say why the local search cannot take one."""
    if instance.online:
        late = next(demand for demand in instance.demands if demand.arrival > 0)
        raise Unsupported(f"arrival (demand {late.id}): it changes whole solutions, so it would see the future")
