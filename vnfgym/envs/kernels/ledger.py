"""Running totals of the demands that are still to come. Online they stay 0."""

from math import inf
from typing import NamedTuple

from vnfgym.engine.arrays import INSTALL, NONE, Problem, Record, Records, Scratch, State, problem_at, record
from vnfgym.engine.bounds import spread
from vnfgym.engine.corridor import narrow_to_corridor
from vnfgym.engine.jit import inlined, kernel, routine, spliced
from vnfgym.engine.rules import within

_FEW_HOSTS = 4  # a demand with no more nodes than this to run on is confined to them

LEDGER = record(
    first=int,  # the first demand that is counted
    traffic=float,
    all_traffic=float,
    typical_rate=float,
    typical_duration=float,
    typical_slots=float,
    typical_install=float,  # weighted
    typical_arc=float,  # the mean latency, plus `hop`
    hop=float,  # a trifle added to each arc's latency, so that distances count hops where latencies are 0
    instances=float,  # that later demands need
    cost=float,  # an estimate of their weighted install cost, with the sites that are active now
    spare_value=float,  # the weighted install cost of unused capacity
    potential=float,  # the part of that which later demands could use
)
NODE_LEDGER = record(
    source=float, target=float, path=float, reach=float, need=float, confined=float, instances=float, saving=float
)
LOAD_LEDGER = record(load=float)
RANKING = record(node=int, missed=float)


class Ledger(NamedTuple):
    head: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    ranking: Records  # (functions, nodes) by install cost


@spliced
def ledger_at(batch: Ledger, slot: int) -> Ledger:
    return Ledger(batch.head[slot], batch.nodes[slot], batch.arcs[slot], batch.functions[slot], batch.ranking[slot])


@kernel
def open_ledger(problems: Problem, ledgers: Ledger, scratch: Scratch, slot: int) -> None:
    """Fill a slot's zeroed ledger with all of its demands."""
    problem, ledger = problem_at(problems, slot), ledger_at(ledgers, slot)
    head, latency, slots, limited = ledger.head, 0.0, 0.0, 0
    for arc in range(problem.head.arcs):
        latency += problem.arcs[arc].latency / problem.head.arcs
    for node in range(problem.head.nodes):
        if problem.nodes[node].slots < inf:
            slots, limited = slots + problem.nodes[node].slots, limited + 1
    head.hop = 1e-12 * (latency if latency > 0 else 1.0)
    head.typical_arc, head.typical_slots = latency + head.hop, max(1.0, slots / max(1, limited))
    for function in range(problem.head.functions):
        head.typical_install += (
            problem.head.weights[INSTALL] * problem.functions[function].mean_install_cost / problem.head.functions
        )
    first = problem.demands[0]
    head.typical_rate, head.typical_duration = first.rate, first.departure - first.arrival
    if problem.head.online:
        head.first = problem.head.demands
        return
    for index in range(problem.head.demands):
        _count(problem, ledger, scratch, index, 1.0)
    head.all_traffic, head.typical_rate = head.traffic, head.traffic / problem.head.demands


@routine
def update_ledger(problem: Problem, state: State, ledger: Ledger, scratch: Scratch) -> None:
    """Take the current demand out of the totals, unless that is done."""
    if ledger.head.first == state.head.demand:
        _count(problem, ledger, scratch, ledger.head.first, -1.0)
        ledger.head.first += 1
        if ledger.head.first == problem.head.demands:
            ledger.head.traffic = 0.0  # whatever rounding has left
        _appraise(problem, state, ledger)


@routine
def _appraise(problem: Problem, state: State, ledger: Ledger) -> None:
    """Estimate what later demands will pay, and how much each inactive node would save them.

    Each use of a function tries the active sites from the cheapest up, and pays the mean cost if it misses them all.
    """
    head = ledger.head
    head.instances = head.cost = 0.0
    for node in range(problem.head.nodes):
        ledger.nodes[node].saving = 0.0
    for function in range(problem.head.functions if head.traffic > 0 else 0):
        head.instances += max(0.0, ledger.functions[function].load) / problem.functions[function].capacity
    for function in range(problem.head.functions if head.instances > 0 else 0):
        limits, ranking, missed = problem.functions[function], ledger.ranking[function, : problem.head.nodes], 1.0
        amount = problem.head.weights[INSTALL] * max(0.0, ledger.functions[function].load) / limits.capacity
        for rank in ranking:
            rank.missed = missed
            if state.nodes[rank.node].active:
                missed *= 1 - _chance(problem, state, ledger, rank.node, function)
        expected = limits.mean_install_cost
        for index in range(len(ranking) - 1, -1, -1):
            node = ranking[index].node
            lower = _chance(problem, state, ledger, node, function) * (
                expected - problem.pools[node, function].install_cost
            )
            if state.nodes[node].active:
                expected -= max(0.0, lower)
            else:
                ledger.nodes[node].saving += amount * ranking[index].missed * max(0.0, lower)
        head.cost += amount * expected


@inlined
def _chance(problem: Problem, state: State, ledger: Ledger, node: int, function: int) -> float:
    """That a later use of a function can run on a node: at best even, since a route passes sites in one order only."""
    room = (problem.nodes[node].slots - state.nodes[node].instances) / ledger.head.instances
    reach = ledger.nodes[node].reach / ledger.head.traffic
    return float(max(0.0, min(reach / 2, 2 * room))) if problem.pools[node, function].allowed else 0.0


@inlined
def reserved_slots(problem: Problem, ledger: Ledger, node: int) -> float:
    """The slots that later demands confined to a few nodes are likely to need here, each pool rounded up."""
    coming = ledger.nodes[node]
    return (
        float(coming.instances + problem.head.functions * min(1.0, coming.confined)) if coming.confined > 1e-6 else 0.0
    )


@inlined
def overpace(problem: Problem, state: State, ledger: Ledger, node: int) -> float:
    """From 0 to 1: how much faster the node's slots are going than the traffic. 0 online, and with no limit."""
    slots = problem.nodes[node].slots
    if problem.head.online or not 0 < slots < inf:
        return 0.0
    traffic_left = (ledger.head.traffic + problem.demands[state.head.demand].rate) / ledger.head.all_traffic
    return float(max(0.0, 1 - (1 - state.nodes[node].instances / slots) / traffic_left))


@routine
def map_reach(problem: Problem, ledger: Ledger, scratch: Scratch, index: int, start: int) -> None:
    """On the empty network: mark the nodes that a demand could pass from `start`, and find their distances."""
    demand, outward, onward = problem.demands[index], distances_from(scratch), distances_to(scratch)
    for node in range(problem.head.nodes):
        scratch.nodes[node].usable = True
        outward[node].arriving = onward[node].arriving = inf
    for arc in range(problem.head.arcs):
        scratch.arcs[arc].usable = within(demand.rate, problem.arcs[arc].capacity)
    if problem.head.simple:
        narrow_to_corridor(problem, scratch, start, demand.target)
    for arc in range(problem.head.arcs):
        scratch.arcs[arc].price = problem.arcs[arc].latency + ledger.head.hop if scratch.arcs[arc].usable else inf
    outward[start].arriving = onward[demand.target].arriving = 0.0
    spread(problem, scratch, outward, False)
    spread(problem, scratch, onward, True)
    for node in range(problem.head.nodes):
        through = outward[node].arriving + onward[node].arriving
        scratch.nodes[node].usable = through < inf and within(
            through - problem.head.nodes * ledger.head.hop, demand.max_latency
        )


@spliced
def distances_from(scratch: Scratch) -> Records:
    return scratch.prices[0]  # type: ignore[no-any-return]


@spliced
def distances_to(scratch: Scratch) -> Records:
    return scratch.latencies[0]  # type: ignore[no-any-return]


@routine
def _count(problem: Problem, ledger: Ledger, scratch: Scratch, index: int, sign: float) -> None:
    demand = problem.demands[index]
    rate = sign * demand.rate
    ledger.head.traffic += rate
    ledger.nodes[demand.source].source += rate
    ledger.nodes[demand.target].target += rate
    instances = 0.0
    for position in range(demand.length):
        function = problem.positions[demand.first_position + position].function
        ledger.functions[function].load += rate
        instances += rate / problem.functions[function].capacity

    map_reach(problem, ledger, scratch, index, demand.source)
    hosts = 0
    for node in range(problem.head.nodes):
        work = scratch.nodes[node]
        work.usable &= demand.length > 0 and (problem.head.host_at_source or node != demand.source)
        hosts += work.usable
    for node in range(problem.head.nodes):
        if scratch.nodes[node].usable:
            ledger.nodes[node].reach += rate
            ledger.nodes[node].need += sign / hosts**2
            if hosts <= _FEW_HOSTS:
                ledger.nodes[node].confined += sign / hosts
                ledger.nodes[node].instances += instances / hosts

    node = demand.source
    for _ in range(problem.head.nodes):
        ledger.nodes[node].path += rate * scratch.nodes[node].usable
        arc = NONE if node == demand.target else _next_arc(problem, scratch, node)
        if arc == NONE:
            break
        ledger.arcs[arc].load += rate
        node = problem.arcs[arc].head


@inlined
def _next_arc(problem: Problem, scratch: Scratch, node: int) -> int:
    best, least = NONE, inf
    for index in range(problem.nodes[node].first_out, problem.nodes[node].last_out):
        arc = problem.arcs[index].by_tail
        distance = scratch.arcs[arc].price + distances_to(scratch)[problem.arcs[arc].head].arriving
        if distance < least:
            best, least = arc, distance
    return best
