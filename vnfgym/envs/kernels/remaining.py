"""Running totals of the demands that are still to come. Online they stay 0."""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.intrinsics import erase
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.state import State
from vnfgym.envs.kernels.adjacency import mark_reach
from vnfgym.envs.kernels.buffers import Adjacency, RemainingDemands, adjacency_in, problem_in, remaining_in, state_in
from vnfgym.envs.kernels.pointer_table import EnvHandle

_FEW_HOSTS = 4  # a demand with no more nodes than this to run on is confined to them


@routine
def open_ledger(handle: EnvHandle) -> None:
    """Count all the demands. The pools must be ranked."""
    problem, remaining = problem_in(handle), remaining_in(handle)
    head, slots, limited = remaining.header, 0.0, 0
    erase(head)
    erase(remaining.nodes)
    erase(remaining.arcs)
    erase(remaining.functions)
    for node in range(problem.header.num_nodes):
        if problem.nodes[node].slots < inf:
            slots, limited = slots + problem.nodes[node].slots, limited + 1
    head.typical_slots = max(1.0, slots / max(1, limited))
    for function in range(problem.header.num_functions):
        head.typical_install += (
            problem.header.weights[INSTALL]
            * problem.functions[function].mean_install_cost
            / problem.header.num_functions
        )
    for index in range(0 if problem.header.online else problem.header.num_demands):
        mark_reach(handle, index)
        _count(handle, index, 1)
    head.all_traffic, head.typical_rate = head.traffic, head.traffic / max(1, head.later)


@routine
def update_ledger(handle: EnvHandle) -> None:
    """Take the current demand out of the totals. Its reach must be marked."""
    head = remaining_in(handle).header
    if head.later:
        _count(handle, state_in(handle).header.demand, -1)
        if not head.later:
            head.traffic = 0.0  # whatever rounding has left
        _appraise(handle)


@routine
def _appraise(handle: EnvHandle) -> None:
    """Estimate what later demands will pay, and how much each inactive node would save them.

    Each use of a function tries the active sites from the cheapest up, and pays the mean cost if it misses them all.
    Its chance on a site is at best even, since a route passes sites in one order only.
    """
    problem, state, remaining = problem_in(handle), state_in(handle), remaining_in(handle)
    head, nodes, count = remaining.header, remaining.nodes, problem.header.num_nodes
    head.instances = head.cost = 0.0
    for function in range(problem.header.num_functions if head.traffic > 0 else 0):
        head.instances += max(0.0, remaining.functions[function].load) / problem.functions[function].capacity
    per_instance, per_rate = 2 / head.instances, 0.5 / head.traffic
    for node in range(count):
        room = (problem.nodes[node].slots - state.nodes[node].instances) * per_instance
        nodes[node].saving, nodes[node].chance = 0.0, max(0.0, min(nodes[node].reach * per_rate, room))
    for function in range(problem.header.num_functions if head.instances > 0 else 0):
        limits, ranking = problem.functions[function], remaining.ranking[function]
        amount = problem.header.weights[INSTALL] * max(0.0, remaining.functions[function].load) / limits.capacity
        # The uses that pass a node pay `expected` between them, less what the cheaper sites took.
        expected, missed = 0.0, 1.0
        for rank in range(count):
            node = ranking[rank]
            pool = problem.pools[node, function]
            if pool.install_cost >= limits.mean_install_cost:
                break
            taken = missed * nodes[node].chance * (state.nodes[node].active & pool.allowed)
            expected, missed = expected + taken * pool.install_cost, missed - taken
        expected += missed * limits.mean_install_cost
        head.cost, missed = head.cost + amount * expected, 1.0
        for rank in range(count):
            node = ranking[rank]
            pool = problem.pools[node, function]
            if pool.install_cost >= limits.mean_install_cost:
                break
            chance = nodes[node].chance * pool.allowed
            if state.nodes[node].active:
                expected, missed = expected - missed * chance * pool.install_cost, missed * (1 - chance)
            else:
                nodes[node].saving += amount * chance * max(0.0, expected - missed * pool.install_cost)


@inlined
def reserved_slots(problem: Problem, remaining: RemainingDemands, node: int) -> float:
    """The slots that later demands confined to a few nodes are likely to need here, each pool rounded up."""
    coming = remaining.nodes[node]
    return (
        float(coming.instances + problem.header.num_functions * min(1.0, coming.confined))
        if coming.confined > 1e-6
        else 0.0
    )


@inlined
def overpace(problem: Problem, state: State, remaining: RemainingDemands, node: int) -> float:
    """From 0 to 1: how much faster the node's slots are going than the traffic. 0 online, and with no limit."""
    slots = problem.nodes[node].slots
    if problem.header.online or not 0 < slots < inf:
        return 0.0
    left = remaining.header.traffic + problem.demands[state.header.demand].rate
    return float(max(0.0, 1 - (slots - state.nodes[node].instances) * remaining.header.all_traffic / (slots * left)))


@routine
def _count(handle: EnvHandle, index: int, sign: int) -> None:
    problem, remaining, adjacency = problem_in(handle), remaining_in(handle), adjacency_in(handle)
    demand, nodes = problem.demands[index], remaining.nodes
    rate, instances = sign * demand.rate, 0.0
    remaining.header.later += sign
    remaining.header.traffic += rate
    nodes[demand.source].source += rate
    nodes[demand.target].target += rate
    for position in range(demand.length):
        function = problem.positions[demand.first_position + position].function
        remaining.functions[function].load += rate
        instances += rate / problem.functions[function].capacity

    barred, hosts = NONE if problem.header.host_at_source else demand.source, 0
    for node in range(problem.header.num_nodes if demand.length else 0):
        hosts += adjacency.nodes[node].reachable & (node != barred)
    share = sign / max(1, hosts)
    for node in range(problem.header.num_nodes if hosts else 0):
        if adjacency.nodes[node].reachable and node != barred:
            nodes[node].reach += rate
            nodes[node].need += sign * share * share
            if hosts <= _FEW_HOSTS:
                nodes[node].confined += share
                nodes[node].instances += instances / hosts

    node = demand.source
    for _ in range(problem.header.num_nodes):
        nodes[node].path += rate * (hosts > 0 and adjacency.nodes[node].reachable and node != barred)
        arc = NONE if node == demand.target else _next_arc(problem, adjacency, node)
        if arc == NONE:
            break
        remaining.arcs[arc].load += rate
        node = problem.arcs[arc].head


@inlined
def _next_arc(problem: Problem, adjacency: Adjacency, node: int) -> int:
    best, least = NONE, inf
    for index in range(adjacency.nodes[node].first, adjacency.nodes[node].last):
        way = adjacency.ways[index]
        distance = problem.arcs[way.arc].latency + adjacency.onward[way.head]
        if distance < least:
            best, least = way.arc, distance
    return best
