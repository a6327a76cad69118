"""The compiled step of Route-v0, in which the agent serves each demand by one of up to K candidate routes.

An action below K takes that candidate, and K rejects the demand. Each candidate is a whole valid route with its hosts:
the cheapest that a router finds at one *pricing*, which is a set of weights on what a route costs (`pricings.py`).
Where it can, a quick router called the *sweep* tries eight pricings at once (`fast/sweep.py`), and so does one for
walks (`fast/walk_candidates.py`). Otherwise, or if they find nothing, the engine's routers try the pricings one by one.
Of those, the *general router* knows every rule.

A pricing may have a *favourite*: a random node that it makes cheaper to host on, so that the candidates differ. A
node's *slots* limit its function instances, and it is *active* once it has run one. *Later* demands are those after the
current one, and `remaining` holds statistics of them. The routers leave each route in their working memory,
`scratch.route`, from where `add_candidate` takes it and allows an action for it.

`handle` identifies one environment of a batch, and `problem_in(handle)` and the like return its arrays (`buffers.py`).
"""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray
from vnfgym.engine.intrinsics import LANES
from vnfgym.engine.jit import kernel, routine, spliced
from vnfgym.engine.objective import ACTIVATION, INSTALL, RUNNING
from vnfgym.engine.partial_route import follow_route
from vnfgym.engine.routing.dispatch import RouteRequest, route_at_pricing
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.pricing import PATIENCE, Pricing, crowding_price, for_demand
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.state import current_demand, draw_uniform
from vnfgym.envs.kernels.buffers import (
    Int8Array,
    adjacency_in,
    any_allowed,
    control_in,
    layered_router_in,
    problem_in,
    remaining_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.candidates import add_candidate
from vnfgym.envs.kernels.fast.dispatch import can_sweep, keeps_released_routes, trusts_quick_walks
from vnfgym.envs.kernels.fast.hosting_prices import price_hostings
from vnfgym.envs.kernels.fast.layer_prices import write_best_route
from vnfgym.envs.kernels.fast.sweep import sweep
from vnfgym.envs.kernels.fast.walk_candidates import add_walk_candidates
from vnfgym.envs.kernels.features.candidates import write_candidates
from vnfgym.envs.kernels.jobs import claim_tasks, open_task, wait_for_other_threads
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.pricings import FLOW_PRICINGS, PRICINGS, RESERVE
from vnfgym.envs.kernels.remaining import overpace, reserved_slots
from vnfgym.envs.kernels.step import begin_step, end_step, prepare_mask, serve_demand

# How many labels (the unfinished routes of its search) the general router may make: `to_find` while it has no route,
# and `to_improve` once it has one. More finds cheaper routes, and makes a step slower. The first pricing tries hardest
# to find any route.
_FIRST_EFFORT = Effort(to_improve=2_000, to_find=MOST_LABELS)
_LATER_EFFORT = Effort(to_improve=2_000, to_find=2_000)

# A node's weight in `_draw_favourite`. The aim is to offer a new host, so an active node hardly ever beats an inactive
# one. An inactive node's weight also gets what activating it would save later demands, divided by the estimated cost of
# one demand.
_ACTIVE_NODE_WEIGHT = 1e-6
_INACTIVE_NODE_WEIGHT = 1e-3


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Int8Array, waits: bool) -> None:
    """Take the actions that `job` lists for some environments (see `jobs.py`), and write the observations to `out`.

    The pointer table holds the addresses of the batch's arrays. Several threads may run one job, each with its own
    table. With `waits`, return only when all have finished.
    """
    # A *task* is one action for one environment. A thread claims a few at a time, and reports how many it has just
    # finished: 0 at first.
    tasks = claim_tasks(job, 0)
    while len(tasks):
        for task in tasks:
            handle, action = open_task(pointer_table, job, task)
            if begin_step(handle, action):  # false if it has dealt with a reset, a rejection or a masked action
                follow_route(problem_in(handle), state_in(handle), control_in(handle).routes[action])
                serve_demand(handle)
            if prepare_mask(handle):  # masks every action; false if the episode is over
                _find_candidates(handle)
                write_candidates(handle)  # their features in the observation
            end_step(handle, out)  # decides whether to allow rejection, and writes the observation and the reward
        tasks = claim_tasks(job, len(tasks))
    if waits:
        wait_for_other_threads(job)


@spliced
def _find_candidates(handle: EnvHandle) -> None:
    """Find the current demand's candidates, and allow their actions."""
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    scratch = scratch_in(handle)

    # The pricings read two things about each node's slots: how many are reserved for later demands with few possible
    # hosts, and the toll for taking one. The toll is the mean weighted install cost of a function, times `overpace`.
    # That is 0 for a node that fills no faster than the traffic is served, and 1 for a full node.
    for node in range(problem.header.num_nodes):
        scratch.nodes[node].reserved = reserved_slots(problem, remaining, node)
        scratch.nodes[node].toll = remaining.header.typical_install * overpace(problem, state, remaining, node)
        scratch.nodes[node].favoured = False  # whether it has been drawn as a favourite for this demand

    # The sweep knows only `PRICINGS`, which suit an objective that charges for hosting.
    weights = problem.header.weights
    has_hosting_costs = weights[INSTALL] > 0 or weights[ACTIVATION] > 0
    demand = current_demand(problem, state)
    is_version_2_walk = adjacency_in(handle).header.is_walk and not keeps_released_routes(demand)
    if has_hosting_costs and can_sweep(handle):
        _find_by_sweep(handle)
    elif is_version_2_walk and not (has_hosting_costs or weights[RUNNING]):
        for first_pricing in range(0, len(control_in(handle).candidates), LANES):
            _draw_favourites(handle, FLOW_PRICINGS, first_pricing)
            add_walk_candidates(handle, first_pricing)
        if trusts_quick_walks(handle):
            return
    if not any_allowed(control_in(handle)):
        _find_by_router(handle, has_hosting_costs)


@spliced
def _draw_favourites(handle: EnvHandle, pricings: tuple[Pricing, ...], first_pricing: int) -> None:
    """Give a random favourite to each lane whose pricing asks for one, by having any favourite but NONE."""
    for lane in range(LANES):
        pricing = pricings[min(first_pricing + lane, len(pricings) - 1)]  # past the list's end, the last repeats
        workspace_in(handle).favourites[lane] = NONE if pricing.favourite == NONE else _draw_favourite(handle)


@spliced
def _find_by_sweep(handle: EnvHandle) -> None:
    """Add the candidates that the sweep finds. One sweep takes `LANES` pricings, each in one lane of a SIMD vector."""
    workspace = workspace_in(handle)
    num_candidates = len(control_in(handle).candidates)
    for first_pricing in range(0, num_candidates, LANES):
        _draw_favourites(handle, PRICINGS, first_pricing)
        price_hostings(handle, first_pricing)  # prices each part of the chain on each node, for the sweep
        sweep(handle)

        # `best_trials` now has the number of each lane's best path, or NONE. Take together the lanes that chose the
        # same path, so that the path is priced only once. Each lane still places the chain on it in its own way.
        num_lanes = min(LANES, num_candidates - first_pricing)
        for first_lane in range(num_lanes):
            trial = workspace.best_trials[first_lane]
            if trial == NONE:
                continue
            for lane in range(first_lane, num_lanes):
                if workspace.best_trials[lane] == trial:
                    is_path_priced = lane != first_lane
                    write_best_route(handle, lane, is_path_priced)  # to `scratch.route`
                    add_candidate(handle)
                    workspace.best_trials[lane] = NONE  # so that the outer loop skips this lane


@routine
def _find_by_router(handle: EnvHandle, has_hosting_costs: bool) -> None:
    """Add the candidates that the engine's routers find, with one search for each pricing."""
    problem = problem_in(handle)
    state = state_in(handle)
    scratch = scratch_in(handle)
    pricings = PRICINGS if has_hosting_costs else FLOW_PRICINGS
    is_pruned = False  # whether a search has marked the nodes and arcs that the demand can use; later ones reuse that
    for index in range(len(control_in(handle).candidates)):
        base = pricings[min(index, len(pricings) - 1)]  # past the list's end, the last repeats
        favourite = NONE if base.favourite == NONE else _draw_favourite(handle)
        # `base.crowding` is a weight on nearly full arcs and nodes, which this turns into a price for the demand.
        # PATIENCE sets how much more a demand pays if it stays long. RESERVE is the price of a reserved slot, as a
        # multiple of the estimated objective.
        crowding = crowding_price(problem, state, base.crowding, PATIENCE)
        request = RouteRequest(
            pricing=for_demand(base, crowding, RESERVE, favourite),  # `base`, with the other three values put in
            effort=_FIRST_EFFORT if index == 0 else _LATER_EFFORT,
            cutoff=inf,  # a route of any price will do
            tries_layered_router=True,  # a faster router that knows fewer rules, tried first where it applies
            is_pruned=is_pruned,
        )
        # The price is `inf` if no route was found, and `is_proven` says that no route is cheaper than the price.
        price, is_proven, is_pruned = route_at_pricing(problem, state, scratch, layered_router_in(handle), request)
        if price < inf:
            add_candidate(handle)
        elif is_proven:
            break  # there is no route at any pricing


@routine
def _draw_favourite(handle: EnvHandle) -> int:
    """Return a random node to be a pricing's favourite, or NONE if no node is left.

    The node is a possible host of the current demand that has not been drawn for it yet. Each such node scores a
    uniform random number times its weight, and the highest score wins.
    """
    problem = problem_in(handle)
    state = state_in(handle)
    remaining = remaining_in(handle)
    adjacency = adjacency_in(handle)
    scratch = scratch_in(handle)
    excluded_node = NONE if problem.header.host_at_source else current_demand(problem, state).source
    per_demand_cost = 1 / problem.header.demand_cost  # multiplying by this divides by one demand's estimated cost

    favourite = NONE
    best_score = -1.0
    for node in range(problem.header.num_nodes):
        # A node is `reachable` if a route of the demand could pass it, and `can_host` if it allows any function.
        can_host = adjacency.nodes[node].reachable and adjacency.nodes[node].can_host and node != excluded_node
        if not can_host or scratch.nodes[node].favoured:
            continue
        if state.nodes[node].active:
            weight = _ACTIVE_NODE_WEIGHT
        else:
            weight = _INACTIVE_NODE_WEIGHT + remaining.nodes[node].saving * per_demand_cost
        score = draw_uniform(state) * weight
        if score > best_score:
            favourite = node
            best_score = score
    if favourite != NONE:
        scratch.nodes[favourite].favoured = True
    return favourite
