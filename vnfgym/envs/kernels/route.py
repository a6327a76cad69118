"""Route-v0. Actions: one of the candidate routes, reject."""

from math import inf

from vnfgym.engine.arrays import NONE, IntArray, Records
from vnfgym.engine.intrinsics import LANES, erase
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, UTILISATION, fraction
from vnfgym.engine.partial_route import follow_route
from vnfgym.engine.routing.dispatch import RouteRequest, route_at_pricing
from vnfgym.engine.routing.label_setting import Effort
from vnfgym.engine.routing.pricing import PATIENCE, crowding_price, for_demand, reserved_slots_taken
from vnfgym.engine.routing.scratch import MOST_LABELS
from vnfgym.engine.rules import evaluate_hosting, node_fullness
from vnfgym.engine.state import current_demand, draw_uniform
from vnfgym.envs.kernels.buffers import (
    MOST_LAYERS,
    Control,
    Int8Array,
    adjacency_in,
    control_in,
    layered_router_in,
    problem_in,
    remaining_in,
    scratch_in,
    state_in,
    workspace_in,
)
from vnfgym.envs.kernels.fast.hosting_prices import post_offers
from vnfgym.envs.kernels.fast.sweep import sweep, write_route
from vnfgym.envs.kernels.features.demand import describe_the_candidates
from vnfgym.envs.kernels.jobs import claim, handle_for, wait_for_others
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.pricings import FLOW_PRICINGS, PRICINGS, RESERVE
from vnfgym.envs.kernels.remaining import overpace, reserved_slots
from vnfgym.envs.kernels.step import (
    any_allowed,
    begin_turn,
    end_turn,
    prepare_offers,
    serve,
)

_FIRST_EFFORT = Effort(to_improve=2_000, to_find=MOST_LABELS)
_EFFORT = Effort(to_improve=2_000, to_find=2_000)


@kernel
def step(pointer_table: IntArray, job: IntArray, out: Int8Array, waits: bool) -> None:
    """Take the job's actions, and find the next demands' candidates."""
    turns = claim(job, 0)
    while len(turns):
        for turn in turns:
            handle = handle_for(pointer_table, job, turn)
            if begin_turn(handle, job[turn + 1]):
                follow_route(problem_in(handle), state_in(handle), control_in(handle).routes[job[turn + 1]])
                serve(handle)
            if prepare_offers(handle):
                _find_candidates(handle)
                describe_the_candidates(handle)
            end_turn(handle, out)
        turns = claim(job, len(turns))
    if waits:
        wait_for_others(job)


@routine
def _find_candidates(handle: EnvHandle) -> None:
    problem, state, remaining, control = problem_in(handle), state_in(handle), remaining_in(handle), control_in(handle)
    adjacency, workspace, work = adjacency_in(handle).header, workspace_in(handle), scratch_in(handle).nodes
    for node in range(problem.header.num_nodes):
        work[node].favoured, work[node].reserved = False, reserved_slots(problem, remaining, node)
        work[node].toll = remaining.header.typical_install * overpace(problem, state, remaining, node)
    has_site_costs = problem.header.weights[INSTALL] > 0 or problem.header.weights[ACTIVATION] > 0
    is_quick = has_site_costs and adjacency.is_quick and adjacency.narrowest == inf
    is_quick &= current_demand(problem, state).layers <= MOST_LAYERS
    for first in range(0, len(control.candidates) if is_quick else 0, LANES):
        for lane in range(LANES):
            has_one = PRICINGS[min(first + lane, len(PRICINGS) - 1)].favourite != NONE
            workspace.favourites[lane] = _draw_site(handle) if has_one else NONE
        post_offers(handle, first)
        sweep(handle)
        lanes = min(LANES, len(control.candidates) - first)
        for leader in range(lanes):  # lanes that won with the same path go together
            fork = workspace.winners[leader]
            for lane in range(leader, 0 if fork == NONE else lanes):
                if workspace.winners[lane] == fork:
                    write_route(handle, lane, lane != leader)
                    _offer(handle)
                    workspace.winners[lane] = NONE
    if not any_allowed(control):
        _ask_the_router(handle, has_site_costs)


@routine
def _ask_the_router(handle: EnvHandle, has_site_costs: bool) -> None:
    problem, state, scratch = problem_in(handle), state_in(handle), scratch_in(handle)
    is_pruned = False
    pricings = PRICINGS if has_site_costs else FLOW_PRICINGS
    for index in range(len(control_in(handle).candidates)):
        base = pricings[min(index, len(pricings) - 1)]
        favourite = NONE if base.favourite == NONE else _draw_site(handle)
        pricing = for_demand(base, crowding_price(problem, state, base.crowding, PATIENCE), RESERVE, favourite)
        request = RouteRequest(pricing, _EFFORT if index else _FIRST_EFFORT, inf, True, is_pruned)
        price, is_proven, is_pruned = route_at_pricing(problem, state, scratch, layered_router_in(handle), request)
        if price == inf and is_proven:
            break
        if price < inf:
            _offer(handle)


@routine
def _draw_site(handle: EnvHandle) -> int:
    """A node not drawn yet that the demand could be hosted on: likeliest an inactive one that would save much later."""
    problem, state, remaining, adjacency, work = (
        problem_in(handle),
        state_in(handle),
        remaining_in(handle),
        adjacency_in(handle),
        scratch_in(handle).nodes,
    )
    barred = NONE if problem.header.host_at_source else current_demand(problem, state).source
    site, best, per_unit = NONE, -1.0, 1 / problem.header.demand_cost
    for node in range(problem.header.num_nodes):
        if (
            adjacency.nodes[node].reachable
            and adjacency.nodes[node].can_host
            and not work[node].favoured
            and node != barred
        ):
            lot = draw_uniform(state) * (
                1e-6 if state.nodes[node].active else 1e-3 + remaining.nodes[node].saving * per_unit
            )
            if lot > best:
                site, best = node, lot
    if site != NONE:
        work[site].favoured = True
    return site


@routine
def _offer(handle: EnvHandle) -> None:
    """Put `scratch.route`, if it is new, at a random free action, so that its place tells nothing."""
    control, route = control_in(handle), scratch_in(handle).route
    free = 0
    for action in range(len(control.candidates)):
        if control.mask[action] and _is_same(control, action, route):
            return
        free += control.mask[action] == 0
    action, skip = 0, int(draw_uniform(state_in(handle)) * free)
    while control.mask[action] or skip:
        action, skip = action + 1, skip - (control.mask[action] == 0)
    control.mask[action] = 1
    for at, leg in enumerate(route):
        control.routes[action, at].positions, control.routes[action, at].arc = leg.positions, leg.arc
        if leg.arc == NONE:
            break
    _measure(handle, action)


@inlined
def _is_same(control: Control, action: int, route: Records) -> bool:
    at, offered = 0, control.routes[action]
    while offered[at].positions == route[at].positions and offered[at].arc == route[at].arc:
        if route[at].arc == NONE:
            return True
        at += 1
    return False


@inlined
def _measure(handle: EnvHandle, action: int) -> None:
    """What a candidate would cost and fill. The marks of a draft count what it uses twice, and are taken off again."""
    problem, state, scratch, control = problem_in(handle), state_in(handle), scratch_in(handle), control_in(handle)
    candidate, weights, demand = control.candidates[action], problem.header.weights, current_demand(problem, state)
    route, node, utilisation = control.routes[action], demand.source, 0.0
    erase(candidate)
    for step in route:
        state.nodes[node].partial_positions |= step.positions
        if step.arc == NONE:
            break
        arc, used = problem.arcs[step.arc], state.arcs[step.arc]
        candidate.hops, candidate.latency, node = candidate.hops + 1, candidate.latency + arc.latency, arc.head
        if arc.capacity < inf:
            used.partial_crossings += 1
            utilisation += fraction(demand.rate, arc.capacity)
            load = used.load + used.partial_crossings * demand.rate
            candidate.arc_load = max(candidate.arc_load, fraction(load, arc.capacity))
    node = demand.source
    for step in route:
        here, limits = state.nodes[node], problem.nodes[node]
        if here.partial_positions:
            added = evaluate_hosting(problem, state, node, here.partial_positions, 0)
            fullness = node_fullness(problem, state, node, here.partial_positions)
            here.partial_positions = 0
            candidate.install += weights[INSTALL] * added.install
            candidate.activation += weights[ACTIVATION] * added.activation
            candidate.amortised += weights[INSTALL] * added.share
            candidate.latency, utilisation = candidate.latency + added.delay, utilisation + added.utilisation
            candidate.instances += added.instances
            candidate.reserved += reserved_slots_taken(problem, state, scratch, node, added.instances)
            candidate.saving += remaining_in(handle).nodes[node].saving
            candidate.toll += added.instances * scratch.nodes[node].toll
            candidate.sites, candidate.new_sites = candidate.sites + 1, candidate.new_sites + (not here.active)
            slots = fraction(here.instances + added.instances, limits.slots)
            candidate.node_load = max(candidate.node_load, slots, fullness)
        if step.arc == NONE:
            break
        state.arcs[step.arc].partial_crossings, node = 0, problem.arcs[step.arc].head
    linear = weights[BANDWIDTH] * demand.rate * candidate.hops
    linear += weights[LATENCY] * candidate.latency + weights[UTILISATION] * utilisation
    candidate.cost, candidate.amortised = (
        linear + candidate.install + candidate.activation,
        linear + candidate.amortised,
    )
