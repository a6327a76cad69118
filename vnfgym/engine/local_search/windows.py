"""Rerouting one demand on a large network, by the window router (`vnfgym.engine.routing.window_search`).

A *window* is a part of the route, with one or more of its *hosts*, the nodes that run its functions. This module draws
the window, picks the few open nodes that are worth considering for it, and prices only those and the open nodes of the
path. The demand is off the loads. `index` is its index, and `banned` is a resource to avoid, or NONE.

Arcs are free here, so a long detour costs nothing in the objective. But it uses up latency, and blocks nodes that a
later change may need. So length has a small price, in proportion to the demand's *stake*: about what its hosts cost.
"""

from math import inf

from vnfgym.engine.arrays import NONE, Record, Records
from vnfgym.engine.bits import has_bit, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.local_search.quotes import block_price, price_node, quote_positions
from vnfgym.engine.local_search.solution import SHORTLIST_DEPTH, WorkingSolution, draw_below, draw_uniform
from vnfgym.engine.model import Problem, all_positions, function_of
from vnfgym.engine.routes import SERVED
from vnfgym.engine.routing.costs import CostTable, find_block
from vnfgym.engine.routing.network_map import AWAY, TOWARDS, distances_of, vertex_of
from vnfgym.engine.routing.waypoint_legs import is_barred
from vnfgym.engine.routing.window_search import MOST_CANDIDATES, Plan, open_window, place_on_path, replan_window

_LEAST_STAKE = 0.01  # as a share of the mean cost of a demand; it counts where instances cost nothing
_TRIES_TO_FIND = 4  # the windows that are tried for a demand that has no usable route; each is wider

# These were tuned on `cost-large-validation`. Wider windows and more effort find more in a call, and take longer.
_WHOLE_ROUTE_CHANCE = 0.2  # that a window is the whole route
_WIDENING_CHANCE = 0.3  # that a window takes in one more host, on each side
_EFFORT_TO_IMPROVE = 300  # the window router's effort on a route that is usable as it is
_LENGTH_PRICE = 0.005  # the share of the stake that a detour as long as the network's radius costs
_DISTANCE_PRICE_RANGE = 30  # hosts are compared at a price on distance of up to this many times that
_LEAST_GAIN = 0.002  # the share of its price by which a new window must be cheaper


@inlined
def list_open_nodes(problem: Problem, solution: WorkingSolution) -> None:
    """Bring `solution.nodes` up to date after sites have opened or closed."""
    count = 0
    for node in range(problem.header.num_nodes):
        is_open = False
        for site in solution.sites[node]:
            is_open |= site.open
        solution.nodes[node].is_open = is_open
        if is_open:
            solution.nodes[count].open_node = node
            count += 1
    solution.header[0].num_open_nodes = count


@routine
def reroute_in_window(problem: Problem, table: CostTable, solution: WorkingSolution, index: int, banned: int) -> bool:
    """Improve a demand's stored route, and return whether it now uses only sites that are open and not banned.

    A demand that is not served may still have its last route stored, which is then the starting point.
    """
    demand = problem.demands[index]
    route = solution.routes.steps[index]
    tries = 1 if solution.routes.outcomes[index] == SERVED and banned == NONE else _TRIES_TO_FIND
    for widening in range(tries):
        first, last = _draw_window(problem, table, solution, demand, route, banned, widening)
        if open_window(problem, solution.windows, demand, route, first, last):
            _replan(problem, table, solution, demand, route, banned, widening)
        if route[0].arc != NONE and _place_on_open_nodes(problem, table, solution, demand, route, banned) < inf:
            return True
    return False


@inlined
def _allowed_positions(problem: Problem, demand: Record, node: int) -> int:
    return all_positions(demand) if problem.header.host_at_source or node != demand.source else 0


@routine
def _price_once(
    problem: Problem, table: CostTable, solution: WorkingSolution, demand: Record, node: int, banned: int
) -> None:
    """Price a node's blocks, unless this rerouting has done so: the noise on a price must not change meanwhile."""
    if solution.nodes[node].priced != solution.header[0].reroutes:
        solution.nodes[node].priced = solution.header[0].reroutes
        price_node(problem, table, solution, demand, node, _allowed_positions(problem, demand, node), banned)


@inlined
def _draw_window(
    problem: Problem,
    table: CostTable,
    solution: WorkingSolution,
    demand: Record,
    route: Records,
    banned: int,
    widening: int,
) -> tuple[int, int]:
    """Return the numbers of the window's first and last host. It holds every host that may no longer be used.

    The hosts' prices are left in `solution.hosts`.
    """
    first = NONE
    last = NONE
    num_hosts = 0
    node = demand.source
    layer = 0
    for step in route:
        if step.positions:
            _price_once(problem, table, solution, demand, node, banned)
            block = NONE if layer == NONE else find_block(problem, demand, layer, step.positions)
            price = inf if block == NONE else table.hostings[block, node]
            layer = NONE if block == NONE else problem.blocks[demand.first_block + block].layer
            if price == inf:
                first = num_hosts if first == NONE else first
                last = num_hosts
            solution.hosts[num_hosts].node = node
            solution.hosts[num_hosts].score = price
            num_hosts += 1
        if step.arc == NONE:
            break
        node = problem.arcs[step.arc].head

    if first == NONE:
        first = draw_below(solution, num_hosts)
        last = first
    if widening >= _TRIES_TO_FIND // 2 or draw_uniform(solution) < _WHOLE_ROUTE_CHANCE:
        return 0, num_hosts - 1
    if widening or draw_uniform(solution) < _WIDENING_CHANCE:
        first -= 1
    if widening or draw_uniform(solution) < _WIDENING_CHANCE:
        last += 1
    first = max(0, first)
    last = min(num_hosts - 1, last)
    return first, last


@inlined
def _stake(problem: Problem, solution: WorkingSolution, demand: Record) -> float:
    instances = 0.0
    for position in range(demand.length):
        site = solution.sites[0, function_of(problem, demand, position)]
        instances += min(1.0, demand.rate * site.instances_per_load)
    return float(max(solution.header[0].instance_cost * instances, _LEAST_STAKE * problem.header.demand_cost))


@inlined
def _replan(
    problem: Problem,
    table: CostTable,
    solution: WorkingSolution,
    demand: Record,
    route: Records,
    banned: int,
    widening: int,
) -> None:
    """Try to give the open window cheaper hosts."""
    window = solution.windows.window[0]
    unit_price = _stake(problem, solution, demand) / solution.windows.network.header[0].radius
    length_price = _LENGTH_PRICE * unit_price
    # A low price on distance finds the cheapest hosts, and a high one a sequence that is easy to join.
    distance_price = length_price * _DISTANCE_PRICE_RANGE ** (draw_uniform(solution) + widening / 2)

    count = 0
    cutoff = length_price * window.length if window.last_step != NONE else inf
    for host in solution.hosts[window.first_host : window.last_host + 1]:
        cutoff += host.score
        count = _add_candidate(solution, count, host.node)
    count = _add_shortlist(problem, solution, demand, count, banned, distance_price)
    for node in solution.windows.candidates[:count]:
        _price_once(problem, table, solution, demand, node, banned)
    effort = _EFFORT_TO_IMPROVE if cutoff < inf else solution.header[0].effort * _TRIES_TO_FIND
    plan = Plan(count, distance_price, length_price, cutoff * (1 - _LEAST_GAIN), effort)
    replan_window(problem, solution.windows, demand, table.hostings, route, plan)


@inlined
def _add_candidate(solution: WorkingSolution, count: int, node: int) -> int:
    """Append a node to the window router's candidates, unless it is there or they are full. Returns their number."""
    candidates = solution.windows.candidates
    for candidate in candidates[:count]:
        if candidate == node:
            return count
    if count == MOST_CANDIDATES:
        return count
    candidates[count] = node
    return count + 1


@inlined
def _add_shortlist(
    problem: Problem, solution: WorkingSolution, demand: Record, count: int, banned: int, distance_price: float
) -> int:
    """Append the most promising open nodes for each position of the window, and return the number of candidates.

    A node's score is its price for the position, plus the price of its detour. The open nodes are dealt into
    `SHORTLIST_DEPTH` groups, and the best of each group is taken. That gives the very best, and some variety.
    """
    network = solution.windows.network
    window = solution.windows.window[0]
    layers = problem.layers[demand.first_layer :]
    wanted = layers[window.last_layer].done & ~layers[window.first_layer].done
    for position in range(demand.length):
        for entry in solution.shortlist[position]:
            entry.score = inf

    from_start = distances_of(problem, network, window.start, AWAY)
    to_end = distances_of(problem, network, window.end, TOWARDS)
    for note in solution.nodes[: solution.header[0].num_open_nodes]:
        node = note.open_node
        length = from_start[node] + to_end[node]
        if length > window.longest or is_barred(solution.windows.legs, node) or vertex_of(network, node) == NONE:
            continue
        group = draw_below(solution, SHORTLIST_DEPTH)
        allowed = wanted & _allowed_positions(problem, demand, node)
        usable = quote_positions(problem, solution, demand, node, allowed, banned)
        while usable:
            position = lowest_bit(usable)
            usable = without_lowest_bit(usable)
            entry = solution.shortlist[position, group]
            score = distance_price * length
            if score + solution.quotes[position].price < entry.score:  # the block's price is no lower than this
                score += block_price(problem, solution, demand, node, 1 << position)
                if score < entry.score:
                    entry.node = node
                    entry.score = score

    for group in range(SHORTLIST_DEPTH):
        for position in range(demand.length):
            if has_bit(wanted, position) and solution.shortlist[position, group].score < inf:
                count = _add_candidate(solution, count, solution.shortlist[position, group].node)
    return count


@inlined
def _place_on_open_nodes(
    problem: Problem, table: CostTable, solution: WorkingSolution, demand: Record, route: Records, banned: int
) -> float:
    """Move the chain to the cheapest hosts on the route's path, and return their price, or `inf` if there are none."""
    count = 0
    node = demand.source
    for number in range(len(route)):
        if solution.nodes[node].is_open:
            _price_once(problem, table, solution, demand, node, banned)
            solution.open_steps[count] = number
            count += 1
        if route[number].arc == NONE:
            break
        node = problem.arcs[route[number].arc].head
    return place_on_path(problem, solution.windows, demand, table.hostings, route, solution.open_steps[:count])
