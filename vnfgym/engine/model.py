"""A problem as arrays: the part of the engine's data that never changes. `encoding.encode` makes it.

Nodes, arcs, functions and demands are numbered from 0. A limit that is absent is `inf`. A header is one record of
values for the whole problem. An *instance* here is a running copy of a function. More terms recur:

- A *position* is a place in a demand's chain. A set of positions is a bit mask, so `encode` refuses a chain of more
  than 62 functions.
- A *layer* is a set of positions that a route can have run so far, given the chain's order. A totally ordered chain of
  n positions has n + 1 layers. Routers search a layered graph, which has a copy of the network for each layer.
- A *block* is a set of positions that one visit to a node can run. It leads from one layer to a later one.
- A *pool* is all the instances of one function on one node. They share their load.
- A *demand* sends traffic at a *rate* from its source to its target, through a *chain* of functions. Either end may
  be *free*, and is then NONE: the route starts on the node of its first position, or ends on that of its last.

The shapes below are those of one problem. An `Engine` holds a batch of problems, so there every array has one more
axis in front, and `problem_at` picks one index on it.
"""

from typing import NamedTuple

from vnfgym.engine.arrays import NONE, FloatArray, Record, Records, record
from vnfgym.engine.bits import count_bits, lowest_bit, without_lowest_bit
from vnfgym.engine.jit import inlined, spliced
from vnfgym.problem.parts import TERMS

TERM_COUNT = len(TERMS)  # the objective is a weighted sum of terms, such as install cost, latency and rejection
PER_TERM = (float, (TERM_COUNT,))  # the type of a field that has a number for each term of the objective

PROBLEM_HEADER = record(
    num_nodes=int,
    num_arcs=int,
    num_functions=int,
    num_demands=int,
    num_node_resources=int,  # the kinds of resource that a node has, such as cpu
    simple_paths=bool,  # whether a route may visit each node only once; if not, routes are walks
    host_at_source=bool,  # whether a demand's functions may run on its source
    online=bool,  # whether demands are decided in order of arrival
    may_reject=bool,  # whether a demand may be left unserved, at the price in the weights
    weights=PER_TERM,  # of the objective
    scale=float,  # an estimate of the objective; online, of one demand's part of it
    demand_cost=float,  # an estimate of one demand's cost
    typical_limit=float,  # the mean capacity of an arc or, if no arc has one, the mean limit of a node resource
    has_instance_needs=bool,  # whether an instance of some function takes node resources
    has_running_costs=bool,  # whether some node or instance costs something while it runs
    horizon=float,  # the time up to which running costs count
    first_departure=float,  # offline, the time up to which all demands stay, at most the horizon; online 0
)
NODE = record(
    slots=float,  # the most instances that it can run
    activation_cost=float,  # paid once if it runs any instance
    running_cost=float,  # paid for each unit of time in which it runs any
    first_out=int,  # the arcs that leave it are arcs[first_out:last_out].by_tail
    last_out=int,
    first_in=int,  # the arcs that enter it are arcs[first_in:last_in].by_head
    last_in=int,
)
ARC = record(
    tail=int,  # the node that it leaves
    head=int,  # the node that it enters
    capacity=float,
    latency=float,  # in ms, including the delay of passing through its tail node
    cost=float,  # of a unit of rate, in the bandwidth term
    twin=int,  # on a shared link, the arc in the other direction; otherwise NONE
    resource=int,  # the arc whose capacity it draws on: itself or, on a shared link, the first of the two
    by_tail=int,  # not about this arc: this column lists all arcs, sorted by tail
    by_head=int,  # likewise, sorted by head
)
FUNCTION = record(
    capacity=float,  # the rate that one instance serves
    max_per_node=float,  # the most instances in one pool
    max_sites=float,  # the most nodes that may run it
    mean_install_cost=float,  # of one instance, averaged over the nodes that may run it
    running_cost=float,  # of one instance, for each unit of time
)
# Whether the node may run the function, the cost of one instance there, and the ms that running it adds to a route.
POOL = record(allowed=bool, install_cost=float, delay=float)
DEMAND = record(
    listed=int,  # its index as the problem was given, which may differ from its place in the order of decisions
    source=int,
    target=int,
    rate=float,  # each position and each layer has a `rate_factor` on it
    value=float,  # what rejecting it loses
    size=float,  # how much it takes, in units of rate; see `magnitudes.demand_sizes`
    max_latency=float,  # of its route, in ms
    arrival=float,  # the time at which it starts to take resources
    departure=float,  # the time at which it frees them; `inf` if it never does
    stay=float,  # the time for which it causes running costs; an estimate if it arrives online and never leaves
    rules=int,  # a bit for each rule that its route is subject to, such as "max_latency"; see `problem.requirements`
    by_departure=int,  # not about this demand: this column lists all demands, sorted by departure
    length=int,  # of its chain
    first_position=int,  # its chain is positions[first_position:first_position + length]
    first_layer=int,  # its layers are layers[first_layer:first_layer + layers]
    layers=int,  # their number
    first_block=int,  # its block number b is blocks[first_block + b]
    every_order=bool,  # false if its chain has so many valid orders that its layers leave some out
    changes_rate=bool,  # whether any `rate_factor` of its layers is not 1; its order is then total
)
POSITION = record(
    function=int,  # the index of the function to run; the next three fields are sets of positions
    after=int,  # the positions that this one comes after: they must run no later than it
    apart=int,  # the positions that must not share its node
    same=int,  # the positions that have its function, itself among them
    rate_factor=float,  # the rate that enters it, divided by the demand's `rate`
)
LAYER = record(
    done=int,  # the set of positions that have run
    first_block=int,  # the blocks that start from this layer are numbers first_block to last_block - 1
    last_block=int,
    rate_factor=float,  # the rate that crosses arcs in this layer, divided by the demand's `rate`
)
BLOCK = record(
    positions=int,  # the set that it runs
    layer=int,  # the one that it leads to, counted from the chain's first layer
    repeats=bool,  # whether one of its functions has already run, in the layer that it starts from
)


class Problem(NamedTuple):
    """The arrays of one problem. Demands are in the order in which they are decided."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    pools: Records  # (nodes, functions)
    demands: Records  # (demands,)
    positions: Records  # those of all distinct chains, end to end
    layers: Records  # likewise
    blocks: Records  # likewise
    node_limits: FloatArray  # (nodes, node resources)
    function_needs: FloatArray  # (functions, node resources) for each unit of rate that the function processes
    transit_needs: FloatArray  # (demands as listed, node resources) for each time that the route leaves a node
    position_needs: FloatArray  # (positions, node resources) the fixed amounts that running a position takes
    instance_needs: FloatArray  # (functions, node resources) for each instance


@spliced
def problem_at(batch: Problem, slot: int) -> Problem:
    """Return the problem at one index of a batch."""
    return Problem(
        batch.header[slot],
        batch.nodes[slot],
        batch.arcs[slot],
        batch.functions[slot],
        batch.pools[slot],
        batch.demands[slot],
        batch.positions[slot],
        batch.layers[slot],
        batch.blocks[slot],
        batch.node_limits[slot],
        batch.function_needs[slot],
        batch.transit_needs[slot],
        batch.position_needs[slot],
        batch.instance_needs[slot],
    )


@inlined
def function_of(problem: Problem, demand: Record, position: int) -> int:
    """Return the function at one position of a demand's chain."""
    return int(problem.positions[demand.first_position + position].function)


@inlined
def first_function(problem: Problem, demand: Record, positions: int) -> int:
    """Return the function at the first of a set of positions."""
    return int(problem.positions[demand.first_position + lowest_bit(positions)].function)


@inlined
def entering_rate(problem: Problem, demand: Record, positions: int) -> float:
    """Return the sum of the rates that enter a set of positions."""
    if not demand.changes_rate:
        return float(demand.rate * count_bits(positions))
    rate = 0.0
    while positions:
        rate += demand.rate * problem.positions[demand.first_position + lowest_bit(positions)].rate_factor
        positions = without_lowest_bit(positions)
    return rate


@inlined
def layer_rate(problem: Problem, demand: Record, layer: int) -> float:
    """Return the rate that a demand carries over an arc in one of its layers."""
    return float(demand.rate * problem.layers[demand.first_layer + layer].rate_factor)


@inlined
def carried_rate(problem: Problem, demand: Record, done: int) -> float:
    """Return the rate that a demand carries over an arc once this set of positions has run."""
    # In a totally ordered chain, a layer's number is the count of the positions that have run.
    return layer_rate(problem, demand, count_bits(done)) if demand.changes_rate else float(demand.rate)


@inlined
def rate_row(demand: Record, layer: int) -> int:
    """Return a layer's row in a table of prices for arcs. Where the rate never changes, all layers share row 0."""
    return layer if demand.changes_rate else 0


@inlined
def rate_rows(demand: Record, first_layer: int, last_layer: int) -> range:
    """Return the rows of these layers, both included. A row's number is also that of a layer with its rate."""
    return range(rate_row(demand, first_layer), rate_row(demand, last_layer) + 1)


@inlined
def may_cross_in(demand: Record, layer: int) -> bool:
    """Return whether a route may cross arcs in a layer. There is no way in to a free source, or on to a free target."""
    return not ((layer == 0 and demand.source == NONE) or (layer == demand.layers - 1 and demand.target == NONE))


@inlined
def all_positions(demand: Record) -> int:
    """Return the set of all positions of a demand's chain."""
    return int((1 << demand.length) - 1)


@inlined
def block_count(problem: Problem, demand: Record) -> int:
    """Return the number of blocks of a demand's chain."""
    return int(problem.layers[demand.first_layer + demand.layers - 1].last_block)


@inlined
def may_host(problem: Problem, demand: Record, node: int, function: int) -> bool:
    """Return whether a demand may run a function on a node, whatever the loads are."""
    return bool(problem.pools[node, function].allowed and (problem.header.host_at_source or node != demand.source))


@inlined
def uses_only(demand: Record, supported: int) -> bool:
    """Return whether every rule that a demand is subject to is in this bit mask of supported rules."""
    return bool(demand.rules & ~supported == 0)
