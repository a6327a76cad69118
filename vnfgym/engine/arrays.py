"""The engine's data: a few bundles of record arrays.

Shapes are those of one instance. In an `Engine` every array has a leading batch axis, and `problem_at` and
`state_at` pick one slot of it. A limit that is absent is `inf`. A set of chain positions is a bit mask.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.jit import spliced
from vnfgym.problem.parts import TERMS

Records = NDArray[np.void]
Record = Any
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]

INSTALL, ACTIVATION, BANDWIDTH, LATENCY, UTILISATION, REJECTION = range(len(TERMS))
TERM_COUNT = len(TERMS)
PER_TERM = (float, (TERM_COUNT,))
NONE = -1


def record(**fields: Any) -> np.dtype[np.void]:
    """An aligned record type."""
    return np.dtype([(name, np.int64 if kind is int else kind) for name, kind in fields.items()], align=True)


PROBLEM_HEADER = record(
    num_nodes=int,
    num_arcs=int,
    num_functions=int,
    num_demands=int,
    simple_paths=bool,
    host_at_source=bool,
    online=bool,
    may_reject=bool,
    is_additive=bool,  # walks, with no cost or limit on instances: a route costs the sum of its steps
    weights=PER_TERM,
    scale=float,  # an estimate of the objective; of one demand's if the instance is online
    demand_cost=float,  # an estimate of one demand's cost
    typical_limit=float,  # a typical limit, as a rate: the mean capacity of an arc or, if none has one, the mean cpu
)
NODE = record(
    slots=float,
    cpu=float,
    activation_cost=float,
    first_out=int,  # the arcs out of the node are arcs[first_out:last_out].by_tail
    last_out=int,
    first_in=int,  # the arcs into it are arcs[first_in:last_in].by_head
    last_in=int,
)
ARC = record(
    tail=int,
    head=int,
    capacity=float,
    latency=float,  # ms, the tail's delay included
    by_tail=int,
    by_head=int,
)
FUNCTION = record(capacity=float, cpu_per_rate=float, max_per_node=float, max_sites=float, mean_install_cost=float)
POOL = record(allowed=bool, install_cost=float, delay=float)
DEMAND = record(
    listed=int,  # its index in the instance
    source=int,
    target=int,
    rate=float,
    max_latency=float,
    transit_cpu=float,
    arrival=float,
    departure=float,
    by_departure=int,
    length=int,
    first_position=int,
    first_layer=int,
    layers=int,
    first_block=int,
    every_order=bool,  # whether the layers allow every order of the chain that the demand does
    tourable=bool,  # the instance is additive, and arcs and cpu are this demand's only limits
)
POSITION = record(
    function=int,
    after=int,  # the positions that must run no later
    apart=int,  # the positions that must not share its node
    same=int,  # the positions with its function, itself among them
)
# A layer is a set of positions that can have run. A block is a set that one visit to a node can add to it.
LAYER = record(done=int, first_block=int, last_block=int)
BLOCK = record(positions=int, layer=int, repeats=bool)  # `repeats`: it has a function that already ran


class Problem(NamedTuple):
    """What never changes. Demands are in the order in which they are decided."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    pools: Records  # (nodes, functions)
    demands: Records  # (demands,)
    positions: Records  # of each distinct chain, end to end; likewise the next two
    layers: Records
    blocks: Records


WAITING, SERVED, REJECTED, DROPPED = range(4)

# The current demand's partial route is the draft. It takes nothing from the loads until it is committed.
STATE_HEADER = record(
    demand=int,
    departed=int,
    dropped=int,
    terms=PER_TERM,
    served=int,  # this and the next four count on when a stream moves its window
    decided=int,
    decided_rate=float,
    timed=int,  # the decided demands that have a duration
    timed_duration=float,
    random=np.uint64,
    first_step=int,  # the draft is steps[first_step:last_step + 1]
    last_step=int,
    node=int,
    done=int,
    licences=int,  # a position for each site that the draft adds to a function with max_sites
    partial_terms=PER_TERM,
)
_LOAD = {"load": float, "carry": float, "users": int}  # `carry` is what rounding left out of `load`
NODE_STATE = record(**_LOAD, instances=float, active=bool, partial_positions=int, partial_departures=int)
ARC_STATE = record(**_LOAD, partial_crossings=int)
FUNCTION_STATE = record(sites=int)
POOL_STATE = record(**_LOAD, count=float, peak=float)
DECISION = record(outcome=int, first_step=int)
STEP = record(positions=int, arc=int)  # run these positions, then cross this arc; a route ends with the arc NONE


class State(NamedTuple):
    """What decisions change. A node's load is its cpu in use."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    pools: Records  # (nodes, functions)
    demands: Records  # (demands,)
    steps: Records  # the routes of served demands end to end, then the draft


@spliced
def problem_at(batch: Problem, slot: int) -> Problem:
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
    )


@spliced
def state_at(batch: State, slot: int) -> State:
    return State(
        batch.header[slot],
        batch.nodes[slot],
        batch.arcs[slot],
        batch.functions[slot],
        batch.pools[slot],
        batch.demands[slot],
        batch.steps[slot],
    )


NODE_WORK = record(
    usable=bool,  # whether the rest of the route may pass here
    reserved=float,  # slots that a pricing may charge for taking
    toll=float,  # what it may charge for a slot
    favoured=bool,  # whether a pricing has had it as its favourite
    queued=bool,
    queue=int,
    visit=int,
    order=int,  # this and the next three belong to the depth-first search in `corridor`
    low=int,
    parent=int,
    cursor=int,
)
ARC_WORK = record(usable=bool, price=float)
HOSTING_OPTION = record(
    fits=bool,
    licences=int,
    cpu=float,
    instances=float,
    install=float,
    share=float,
    activation=float,
    linear=float,
    delay=float,
    utilisation=float,
    price=float,
)
BOUND = record(arriving=float, leaving=float)
CELL = record(newest=int, settled=int)
LABEL = record(
    node=int, layer=int, parent=int, positions=int, arc=int, licences=int, older=int, price=float, latency=float
)
HEAP_ENTRY = record(key=float, label=int)


class Scratch(NamedTuple):
    """The router's working memory. It has no batch axis, and holds nothing between kernel calls."""

    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    hostings: Records  # (blocks, nodes) what a block adds on a node
    latency_bounds: Records  # (layers, nodes) the least latency still to come
    price_bounds: Records  # (layers, nodes) the least price still to come
    cells: Records  # (layers, nodes) the labels settled there
    labels: Records
    heap: Records
    route: Records  # the steps of the route found
