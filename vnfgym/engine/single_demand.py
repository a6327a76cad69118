"""One demand's cheapest route at prices that the caller posts, whatever the other demands use.

The route meets every rule that concerns a demand alone. Limits that demands share are left to the prices, which
is what negotiation and column generation both need. The engine's state stays empty throughout.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import (
    BANDWIDTH,
    LATENCY,
    NONE,
    UTILISATION,
    FloatArray,
    Problem,
    Record,
    Records,
    Scratch,
    State,
    record,
)
from vnfgym.engine.batch import Engine
from vnfgym.engine.encoding import encode
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.routing.host_search import cheapest_host_sequence
from vnfgym.engine.routing.host_trie import MOST_NODES, HostSequenceTrie, lowest_bit, new_trie
from vnfgym.engine.routing.label_setting import Effort, search_labels_at_fixed_prices
from vnfgym.engine.routing.lower_bounds import Goal, compute_bounds, prune
from vnfgym.engine.rules import fraction, within
from vnfgym.problem.instance import Instance

REACH = record(positions=int, latency=float)  # what could run on the node, and the least latency from it to the target
_MOST_STORED_STEPS = 4_000_000
_GROWING = ("stops", "children", "paths")


class CostTable(NamedTuple):
    """The posted prices, none of them negative, and what is known of each demand at any prices."""

    arcs: FloatArray  # (arcs,)
    offers: FloatArray  # (blocks, nodes) `inf` where the block must not run
    reach: Records  # (demands, nodes)
    surveyed: NDArray[np.bool_]  # (demands,)
    charted: NDArray[np.bool_]  # (demands,) whether it is routed in the atlas, and so pays for no arc


class SingleDemandRouter:
    """The arrays that routing at posted prices needs, for one offline instance with its demands as listed."""

    def __init__(self, instance: Instance) -> None:
        self.instance, self.encoded, self.engine = instance, encode(instance), Engine()
        problem = self.encoded
        demands, nodes = problem.demands, len(problem.nodes)
        # A limit that all the traffic together cannot reach is no limit.
        traffic = demands["rate"] @ np.where(problem.header["simple_paths"], 1, demands["length"] + 1)
        problem.arcs["capacity"][(problem.arcs["capacity"] >= traffic) & (not instance.objective.utilisation)] = inf
        self.engine.load(0, instance, problem, "listed", np.random.default_rng(0))
        is_charted = charted(problem)
        self.atlas = new_trie(problem, bool(is_charted.any()))
        self.board = CostTable(
            np.zeros(len(problem.arcs)),
            np.zeros(self.engine.scratch.hostings.shape),
            np.zeros((len(demands), nodes), REACH),
            np.zeros(len(demands), bool),
            is_charted,
        )
        # The longest route, in steps, that a table with a row for each demand should hold.
        self.width = min(self.engine.longest_route, max(nodes, _MOST_STORED_STEPS // max(1, len(demands))))

    def __getstate__(self) -> dict[str, Any]:
        """Of the atlas, only the part that is in use."""
        used = self.atlas.used[0]
        parts = {name: getattr(self.atlas, name)[: used[name]] for name in _GROWING}
        return {**vars(self), "atlas": (self.atlas._replace(**parts), [len(getattr(self.atlas, n)) for n in _GROWING])}

    def __setstate__(self, state: dict[str, Any]) -> None:
        atlas, sizes = state["atlas"]
        whole = {name: np.zeros(size, getattr(atlas, name).dtype) for name, size in zip(_GROWING, sizes, strict=True)}
        for name, array in whole.items():
            array[: len(getattr(atlas, name))] = getattr(atlas, name)
        vars(self).update(state, atlas=atlas._replace(**whole))

    @property
    def bundles(self) -> tuple[Problem, State, Scratch, CostTable, HostSequenceTrie]:
        return self.engine.problem, self.engine.state, self.engine.scratch, self.board, self.atlas


def charted(problem: Problem) -> NDArray[np.bool_]:
    """By demand, whether the atlas can route it."""
    demands = problem.demands
    if (
        len(problem.nodes) > MOST_NODES
        or not problem.header["simple_paths"]
        or problem.header["weights"][[BANDWIDTH, LATENCY, UTILISATION]].any()
        or np.isfinite(problem.arcs["capacity"]).any()
    ):
        return np.zeros(len(demands), bool)
    return np.asarray(
        (demands["length"] > 0)
        & (demands["source"] != demands["target"])
        & ((demands["transit_cpu"] == 0) | np.isinf(problem.nodes["cpu"]).all())
        & (np.isinf(demands["max_latency"]) | ~problem.pools["delay"].any())
    )


@inlined
def select(problem: Problem, state: State, scratch: Scratch, board: CostTable, index: int) -> None:
    """Make a demand the current one. Its row of `board.reach` is then filled in."""
    state.header.demand, state.header.node = index, problem.demands[index].source
    if not board.surveyed[index]:
        _survey(problem, state, scratch, board, index)


@routine
def _survey(problem: Problem, state: State, scratch: Scratch, board: CostTable, index: int) -> None:
    demand = problem.demands[index]
    prune(problem, state, scratch, Goal(0, demand.layers - 1, NONE, NONE))
    for node in range(problem.header.num_nodes):
        reach = board.reach[index, node]
        reach.latency = scratch.latency_bounds[demand.layers - 1, node].arriving
        for block in range(block_count(problem, demand) if reach.latency < inf else 0):
            if scratch.hostings[block, node].fits:
                reach.positions |= problem.blocks[demand.first_block + block].positions
    board.surveyed[index] = True


@inlined
def block_count(problem: Problem, demand: Record) -> int:
    return int(problem.layers[demand.first_layer + demand.layers - 1].last_block)


@inlined
def function_at(problem: Problem, demand: Record, positions: int) -> int:
    """The function of the first of these positions."""
    return int(problem.positions[demand.first_position + lowest_bit(positions)].function)


@inlined
def arc_cost(problem: Problem, demand: Record, index: int) -> float:
    """What one crossing adds to the objective."""
    arc, weights = problem.arcs[index], problem.header.weights
    cost = weights[BANDWIDTH] * demand.rate + weights[LATENCY] * arc.latency
    return float(cost + weights[UTILISATION] * fraction(demand.rate, arc.capacity) if weights[UTILISATION] else cost)


@inlined
def use_cost(problem: Problem, demand: Record, node: int, function: int) -> float:
    """What one use of a function adds to the objective, instances and activation aside."""
    weights, cpu = problem.header.weights, demand.rate * problem.functions[function].cpu_per_rate
    cost = weights[LATENCY] * problem.pools[node, function].delay
    return float(cost + weights[UTILISATION] * fraction(cpu, problem.nodes[node].cpu) if weights[UTILISATION] else cost)


@routine
def cheapest_at_posted_prices(
    problem: Problem,
    state: State,
    scratch: Scratch,
    board: CostTable,
    atlas: HostSequenceTrie,
    effort: Effort,
    cutoff: float,
) -> tuple[float, float]:
    """After `select`: put a route below the cutoff in `scratch.route`.

    Returns its price, or the cutoff if none was found, and a price that no route is below. The two are equal unless
    the effort ran out. The second holds only for a demand whose layers allow `every_order`.
    """
    index = state.header.demand
    if board.charted[index]:
        return cheapest_host_sequence(problem, scratch, atlas, board.offers, index, effort, cutoff)
    demand, reach = problem.demands[index], board.reach[index]
    for number in range(problem.header.num_arcs):
        arc = problem.arcs[number]
        usable = within(demand.rate, arc.capacity) and reach[arc.head].latency < inf
        if problem.header.simple_paths and (arc.tail == demand.target or arc.head == demand.source):
            usable = False
        scratch.arcs[number].price = board.arcs[number] if usable else inf
    for block in range(block_count(problem, demand)):
        for node in range(problem.header.num_nodes):
            offer = scratch.hostings[block, node]
            offer.price, offer.fits = board.offers[block, node], board.offers[block, node] < inf
            offer.delay, offer.cpu, offer.licences = 0.0, 0.0, 0
            positions = problem.blocks[demand.first_block + block].positions
            while positions and offer.fits and demand.max_latency < inf:
                offer.delay += problem.pools[node, function_at(problem, demand, positions)].delay
                positions &= positions - 1
    for layer in range(demand.layers):
        for node in range(problem.header.num_nodes):
            scratch.latency_bounds[layer, node].arriving = reach[node].latency
    goal = Goal(0, demand.layers - 1, NONE, NONE)
    compute_bounds(problem, state, scratch, goal, scratch.price_bounds)
    return search_labels_at_fixed_prices(problem, state, scratch, goal, effort, cutoff)


@inlined
def posted_price(problem: Problem, board: CostTable, index: int, route: Records) -> float:
    """A known route's price: `inf` if the board does not offer it."""
    demand = problem.demands[index]
    price, node, layer = 0.0, demand.source, 0
    for step in route:
        if step.positions:
            blocks = problem.layers[demand.first_layer + layer]
            block = blocks.first_block
            while block < blocks.last_block and problem.blocks[demand.first_block + block].positions != step.positions:
                block += 1
            if block == blocks.last_block:
                return inf
            price, layer = price + board.offers[block, node], problem.blocks[demand.first_block + block].layer
        if step.arc == NONE:
            break
        price, node = price + (0.0 if board.charted[index] else board.arcs[step.arc]), problem.arcs[step.arc].head
    return price


@inlined
def copy_route(source: Records, target: Records) -> bool:
    """Whether the route fitted. If not, the target is as it was."""
    length = 1
    while source[length - 1].arc != NONE:
        length += 1
    for step in range(length if length <= len(target) else 0):
        target[step].positions, target[step].arc = source[step].positions, source[step].arc
    return length <= len(target)
