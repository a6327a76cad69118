"""Serving demands by their cheapest routes at the posted prices, and rehearsing those that are still to come."""

from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import (
    DROPPED,
    INSTALL,
    NONE,
    REJECTED,
    REJECTION,
    SERVED,
    FloatArray,
    IntArray,
    Problem,
    Record,
    Scratch,
    State,
    problem_at,
    state_at,
)
from vnfgym.engine.jit import inlined, kernel, routine
from vnfgym.engine.partial_route import commit_route, follow_route, leave_unserved
from vnfgym.engine.routing.dispatch import LayeredRouter
from vnfgym.engine.routing.host_search import cheapest_host_sequence
from vnfgym.engine.routing.host_trie import HostSequenceTrie, lowest_bit
from vnfgym.engine.routing.label_setting import MOST_LABELS, Effort, search_labels_at_fixed_prices
from vnfgym.engine.routing.layered_branching import cheapest_tour
from vnfgym.engine.routing.layered_paths import function_of, lay_ways, may_host
from vnfgym.engine.routing.lower_bounds import compute_bounds, prune, whole_chain
from vnfgym.engine.rules import TOLERANCE, current_demand, fraction, relative_duration
from vnfgym.engine.single_demand import block_count, use_cost
from vnfgym.envs.prices.parameters import Outlook, Posts, cpu_price, crossing_price, paced_toll, posts_at, price_blocks

_EFFORT = Effort(to_improve=1_000, to_find=MOST_LABELS // 8)
_AFTER_TOURS = Effort(to_improve=0, to_find=0)  # they have branched in vain, so there is hardly a route
_FORGETTING, _TIGHT = 0.005, 0.8  # for each request; and the fullness that counts as nearly full


class Routers(NamedTuple):
    scratch: Scratch
    touring: LayeredRouter
    atlas: HostSequenceTrie
    charted: NDArray[np.bool_]  # (demands,)
    offers: FloatArray  # (blocks, nodes)
    uses: FloatArray  # (2 * chain,)


@kernel
def survey_reach(
    problems: Problem, states: State, scratch: Scratch, reach: NDArray[np.bool_], first: int, until: int
) -> None:
    """For the demands from `first` to before `until`, on the empty network. It leaves `first` the current demand."""
    problem, state = problem_at(problems, 0), state_at(states, 0)
    for index in range(until - 1, first - 1, -1):
        demand = problem.demands[index]
        state.header.demand, state.header.node = index, demand.source
        if not demand.tourable:
            prune(problem, state, scratch, whole_chain(problem, state))
        for node in range(problem.header.num_nodes):
            for position in range(demand.length):
                reach[index, node] |= may_host(problem, demand, node, function_of(problem, demand, position))
            if not demand.tourable:
                reach[index, node] &= (
                    scratch.nodes[node].usable and scratch.latency_bounds[demand.layers - 1, node].arriving < inf
                )


@kernel
def steer(
    problems: Problem,
    states: State,
    batch: Posts,
    outlook: Outlook,
    routers: Routers,
    until: int,
    rehearsed: IntArray,
    weights: FloatArray,
) -> None:
    """In every slot of one problem: decide the demands before `until`, then rehearse these, each with its weight.

    A later call goes on with the same rehearsal, until the caller sets the posts' `rehearsed` back to 0.
    """
    problem = problem_at(problems, 0)
    lay_ways(problem, routers.touring.tours)
    for slot in range(len(states.header)):
        state, posts = state_at(states, slot), posts_at(batch, slot)
        while state.header.demand < until:
            worth = problem.header.weights[REJECTION] * current_demand(problem, state).rate
            limit = posts.head.threshold * worth if problem.header.may_reject else inf
            if problem.header.online:
                _foresee(problem, state, posts)
            if _route(problem, state, posts, outlook, routers, outlook.progress[state.header.demand], limit):
                follow_route(problem, state, routers.scratch.route)
                commit_route(problem, state)
            else:
                leave_unserved(problem, state, REJECTED if problem.header.may_reject else DROPPED)
            if problem.header.online:
                _remember(problem, state, posts)
        node, left = state.header.node, 1 - outlook.progress[until]
        for turn in range(len(rehearsed)):
            state.header.demand, state.header.node = rehearsed[turn], problem.demands[rehearsed[turn]].source
            if _route(problem, state, posts, outlook, routers, outlook.progress[until], inf):
                _note(problem, state, posts, outlook, routers.scratch, weights[turn])
            share = weights[turn] * current_demand(problem, state).rate / (posts.head.rate * problem.header.num_demands)
            posts.head.rehearsed += share
            _note_surcharges(problem, state, posts, share / left)
        state.header.demand, state.header.node = until, node


@routine
def _route(
    problem: Problem, state: State, posts: Posts, outlook: Outlook, routers: Routers, progress: float, limit: float
) -> bool:
    """Put the current demand's cheapest route in the scratch, if one is below the limit."""
    demand, head, scratch = current_demand(problem, state), problem.header, routers.scratch
    rate_so_far = (state.header.decided_rate + demand.rate) / (state.header.decided + 1)
    worth = (
        head.weights[REJECTION]
        if head.may_reject
        else head.demand_cost / (rate_so_far if head.online else posts.head.rate)
    )
    stay = relative_duration(problem, state)
    stay = stay if stay < inf else 1.0
    posts.head.progress, posts.head.stay = progress, worth * stay
    posts.head.wait = worth * head.typical_limit * stay**posts.head.patience
    if demand.tourable:
        _post_tours(problem, state, posts, routers.touring)
        price, is_proven = cheapest_tour(
            problem, routers.touring.tours, routers.touring.search, demand, limit, scratch.route
        )
        if price < limit or is_proven:
            return price < limit
    price_blocks(problem, state, posts, outlook, routers.offers, routers.uses)
    if routers.charted[state.header.demand]:
        return (
            cheapest_host_sequence(
                problem, scratch, routers.atlas, routers.offers, state.header.demand, _EFFORT, limit
            )[0]
            < limit
        )
    goal = whole_chain(problem, state)
    prune(problem, state, scratch, goal)
    for arc in range(head.num_arcs):
        transit = cpu_price(problem, state, posts, problem.arcs[arc].tail, demand.transit_cpu)
        scratch.arcs[arc].price = (
            crossing_price(problem, state, posts, arc, transit) if scratch.arcs[arc].usable else inf
        )
    for block in range(block_count(problem, demand)):
        for node in range(head.num_nodes):
            offer = scratch.hostings[block, node]
            offer.fits &= routers.offers[block, node] < inf
            offer.price = routers.offers[block, node] if offer.fits else inf
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)
    return (
        search_labels_at_fixed_prices(
            problem, state, scratch, goal, _AFTER_TOURS if demand.tourable else _EFFORT, limit
        )[0]
        < limit
    )


@inlined
def _post_tours(problem: Problem, state: State, posts: Posts, touring: LayeredRouter) -> None:
    demand, resources, tours = current_demand(problem, state), touring.search.resources, touring.tours
    for node in range(problem.header.num_nodes):
        limits = problem.nodes[node]
        room = resources[problem.header.num_arcs + node].room = max(
            0.0, limits.cpu * (1 + TOLERANCE) - state.nodes[node].load
        )
        transit = cpu_price(problem, state, posts, node, demand.transit_cpu) if demand.transit_cpu <= room else inf
        for way in tours.ways[limits.first_out : limits.last_out]:
            left = resources[way.arc].room = problem.arcs[way.arc].capacity * (1 + TOLERANCE) - state.arcs[way.arc].load
            way.price = crossing_price(problem, state, posts, way.arc, transit) if demand.rate <= left else inf
        priced, price = -1.0, 0.0
        for position in range(demand.length):
            function = function_of(problem, demand, position)
            cpu, tours.hosts[position, node] = demand.rate * problem.functions[function].cpu_per_rate, inf
            if posts.pools[node, function].is_permitted and may_host(problem, demand, node, function) and cpu <= room:
                priced, price = cpu, price if cpu == priced else cpu_price(problem, state, posts, node, cpu)
                tours.hosts[position, node] = use_cost(problem, demand, node, function) + price


@routine
def _note(problem: Problem, state: State, posts: Posts, outlook: Outlook, scratch: Scratch, weight: float) -> None:
    """What a rehearsed route would take, and what other hosts would save it."""
    demand = current_demand(problem, state)
    node, rate = demand.source, weight * demand.rate
    for step in scratch.route:
        left = step.positions
        posts.nodes[node].visits += weight * (left != 0)
        while left:
            function, left = function_of(problem, demand, lowest_bit(left)), left & (left - 1)
            limits, paid = problem.functions[function], problem.pools[node, function].install_cost
            posts.pools[node, function].coming += rate
            posts.nodes[node].coming += rate * limits.cpu_per_rate
            posts.slots[node].coming += rate / limits.capacity
            amount = problem.header.weights[INSTALL] * rate / limits.capacity
            for other in range(problem.header.num_nodes if amount else 0):
                saving = max(0.0, paid - problem.pools[other, function].install_cost)
                posts.pools[other, function].gain += amount * saving * outlook.reach[state.header.demand, other]
        if step.arc == NONE:
            break
        posts.nodes[node].coming += weight * demand.transit_cpu
        posts.arcs[step.arc].coming += rate
        node = problem.arcs[step.arc].head


@routine
def _note_surcharges(problem: Problem, state: State, posts: Posts, weight: float) -> None:
    for node in range(problem.header.num_nodes):
        used, limits = state.nodes[node], problem.nodes[node]
        _note_surcharge(posts, posts.nodes[node], used.load, limits.cpu, weight)
        _note_surcharge(posts, posts.slots[node], used.instances, limits.slots, weight)
    for arc in range(problem.header.num_arcs):
        _note_surcharge(posts, posts.arcs[arc], state.arcs[arc].load, problem.arcs[arc].capacity, weight)


@inlined
def _note_surcharge(posts: Posts, post: Record, load: float, limit: float, weight: float) -> None:
    if 0 < limit < inf:
        post.surcharge += weight * (paced_toll(posts, post, (load + post.coming) / limit) - post.toll)


@routine
def _foresee(problem: Problem, state: State, posts: Posts) -> None:
    """Set `leaving`, from the durations that the requests being served came with."""
    now, head = current_demand(problem, state).arrival, posts.head
    span = current_demand(problem, state).departure - now
    for post in posts.nodes:
        post.leaving = 0.0
    for post in posts.arcs:
        post.leaving = 0.0
    while problem.demands[head.oldest].departure <= now:
        head.oldest += 1
    for index in range(head.oldest, state.header.demand if span < inf else 0):
        demand = problem.demands[index]
        gone, node = 1 - (demand.departure - now) / span, demand.source
        if not 0 < gone < 1 or state.demands[index].outcome != SERVED:
            continue
        for step in state.steps[state.demands[index].first_step :]:
            left = step.positions
            while left:
                cpu = demand.rate * problem.functions[function_of(problem, demand, lowest_bit(left))].cpu_per_rate
                posts.nodes[node].leaving, left = posts.nodes[node].leaving + gone * cpu, left & (left - 1)
            if step.arc == NONE:
                break
            posts.nodes[node].leaving += gone * demand.transit_cpu
            posts.arcs[step.arc].leaving += gone * demand.rate
            node = problem.arcs[step.arc].head
    held = leaving = 0.0
    for arc in range(problem.header.num_arcs):
        held, leaving = held + state.arcs[arc].load, leaving + posts.arcs[arc].leaving
    turnover = fraction(leaving, held)  # new requests will take that share of each limit's usual load
    for node in range(problem.header.num_nodes):
        post = posts.nodes[node]
        post.leaving -= turnover * post.mean * problem.nodes[node].cpu if post.mean else 0.0
    for arc in range(problem.header.num_arcs):
        post = posts.arcs[arc]
        post.leaving -= turnover * post.mean * problem.arcs[arc].capacity if post.mean else 0.0


@inlined
def _remember(problem: Problem, state: State, posts: Posts) -> None:
    step = max(_FORGETTING, 1 / state.header.decided)
    for node in range(problem.header.num_nodes):
        _remember_fullness(posts.nodes[node], fraction(state.nodes[node].load, problem.nodes[node].cpu), step)
    for arc in range(problem.header.num_arcs):
        _remember_fullness(posts.arcs[arc], fraction(state.arcs[arc].load, problem.arcs[arc].capacity), step)


@inlined
def _remember_fullness(post: Record, fullness: float, step: float) -> None:
    post.mean += step * (fullness - post.mean)
    post.tight += step * ((fullness > _TIGHT) - post.tight)
