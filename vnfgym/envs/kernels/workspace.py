"""The working memory of the quick routers: the leg search (`fast/legs.py`) and the sweep (`fast/sweep.py`).
Those for walks (`fast/walks.py` and `fast/walk_candidates.py`) have their own part of it.

A *host* is a node on which a route runs network functions. A *leg* is a piece of a route, such as that from one host to
the next. The leg search finds some path for it within a latency limit. The sweep joins legs into cheap whole routes.
Compiled code cannot allocate, so everything that these routers write is made here in advance. The workspace holds
nothing between steps, and each thread needs its own.

The sweep prices routes in eight ways at once, one in each *lane* of a SIMD vector. A `Vectors` array is a flat array of
such vectors, and its shape below counts vectors. A *trial* is a path from the demand's source to its target, which the
sweep has led through some chosen hosts. A *child* of a trial shares its path up to the last of those, and then passes
one more host.

A *position* is a place in a demand's chain of functions. A *layer* is a set of positions that the chain's order lets
run before all the others, such as a prefix of the chain. A *block* is a set that one visit to a node runs, so it makes
a *transition* from one layer to a later one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray, IntArray, Records, record
from vnfgym.engine.intrinsics import LANES

Vectors = NDArray[np.float32]

MOST_TRIALS = 64  # the number of trials that one sweep has room for
MOST_LAYERS = 32  # the sweep takes no demand with more layers; its memory grows with the square of this number
WALK_WEIGHTS = 7  # the number of vectors in `Workspace.walk_weights`

# The indices of the vectors in `Workspace.vectors`. The first six hold each lane's weights on what a route costs.
(
    INSTALL_WEIGHT,  # on the cost of new function instances
    SHARE_WEIGHT,  # on the cost of just the share of an instance that the demand uses
    ACTIVATION_WEIGHT,  # on the cost of running a function on a node for the first time
    TOLL_WEIGHT,  # on a surcharge for new instances on nodes that fill faster than the traffic is served
    CONGESTION_WEIGHT,  # on how full each host is
    HOP_WEIGHT,  # on the number of hops
    # A lane may have a *favourite*: a node that it makes cheaper, so that the lanes find different routes. So the next
    # two are rewritten for each node that is priced.
    NODE_INSTALL_FACTOR,  # turns an install cost on that node into a price, before the lane's weights
    NODE_ACTIVATION_WEIGHT,  # ACTIVATION_WEIGHT, or 0 in a lane whose favourite it is
    BEST_PRICE,  # the least price of any trial so far
) = range(9)

# One entry of a path.
PATH_NODE = record(
    node=np.uint32,  # its index in the network
    arc=np.uint32,  # the arc by which the path arrives
    latency=float,  # of the path up to here
)
# A node in the depth-first search with which `fast/biconnected.py` finds the nodes that a simple path can pass.
SEARCH_NODE = record(
    order=np.int32,  # the number of nodes that were found before it
    low=np.int32,  # its low point: the least order that an arc from its subtree leads to
    parent=np.uint32,  # the node from which it was found
    cursor=np.uint32,  # the index of the next of its arcs to follow
    by_order=np.uint32,  # not about this node: this column lists the nodes in the order in which they were found
    is_on_path=bool,  # the result: whether some simple path to the target can pass it
)
TRIAL = record(
    stem_length=int,  # the number of its nodes up to its last chosen host, which its children keep
    length=int,  # the number of all its nodes, up to the target
)
CHAIN_BLOCK = record(
    transition=int,  # the number of the pair of layers that it joins; see `hosting_prices.transition_number`
    positions=int,  # those that it runs, as a bit mask
)
WALK_NODE = record(
    positions=int,  # those that the walk being built runs here, beyond the partial route's
    avoided=int,  # those that it should not run here, since an earlier attempt found no way on
    way_in=int,  # the last arc of the cheapest path here from the end of the partial route
    way_out=int,  # the first arc of the cheapest path from here to the target
    # The search for one leg.
    search=int,  # the number of the latest search that has reached the node
    arc=int,  # by which it did so
    price=float,  # and at what price
    is_queued=bool,
    queue=int,  # not about this node: this column holds the queue
)


class Workspace(NamedTuple):
    """The arrays that the quick routers write while they search."""

    # The leg search.
    paths: Records  # (trials, nodes + 1) a path of PATH_NODE entries in each row
    entry_limits: FloatArray  # (nodes,) `legs.OPEN` if a leg may enter the node, and otherwise `legs.BLOCKED`
    best_latencies: FloatArray  # (nodes,) the least latency at which the search has reached each node
    search_nodes: Records  # (nodes,) a SEARCH_NODE for each
    # The prices of hosting, for the sweep.
    blocks: Records  # (blocks,) those of the current demand
    favourites: IntArray  # (lanes,) each lane's favourite node, or NONE
    vectors: Vectors  # single vectors, named above
    position_prices: Vectors  # (positions,) of running each position on the node that is being priced
    position_instances: FloatArray  # (positions,) the instances that each position adds there
    hosting_prices: Vectors  # (nodes, transitions) of going from one layer to a later one on each node
    # The sweep.
    trials: Records  # (trials,) a TRIAL for each, whose nodes are in the same row of `paths`
    best_trials: IntArray  # (lanes,) the index of each lane's cheapest trial, or NONE
    prices_to_go: Vectors  # (nodes, layers) the estimated price of the chain after the layer, if the node hosts next
    layer_prices: Vectors  # (trials + nodes + 2, layers) for some path, the least price of running each layer on it
    estimates: Vectors  # (trials, nodes + 1) the estimated price of the child that adds each node, then their minimum
    # The routers for walks.
    walk_nodes: Records  # (nodes,) a WALK_NODE for each
    room: FloatArray  # (arcs,) what is left of each, beside the partial route and the walk being built
    searches: IntArray  # (1,) counts the searches for a leg
    walk_weights: Vectors  # single vectors, named in `walk_candidates.py`
    arc_vectors: Vectors  # (3, arcs) each arc's fixed price, its price per unit of rate, and its price in one layer
    walk_bounds: Vectors  # (layers, 2, nodes) the price to come for a walk that runs the next position here, or leaves
    arrival_bounds: Vectors  # (nodes,) the lesser of those two, in one layer


def new_workspace(nodes: int, arcs: int, layers: int, blocks: int) -> Workspace:
    """Return a workspace for up to this many nodes and arcs, and chains of up to this many layers and blocks."""
    return Workspace(
        paths=np.zeros((MOST_TRIALS, nodes + 1), PATH_NODE),
        entry_limits=np.zeros(nodes),
        best_latencies=np.zeros(nodes),
        search_nodes=np.zeros(nodes, SEARCH_NODE),
        blocks=np.zeros(blocks, CHAIN_BLOCK),
        favourites=np.zeros(LANES, np.int64),
        vectors=_new_vectors(BEST_PRICE + 1),
        position_prices=_new_vectors(layers),  # a chain has fewer positions than layers
        position_instances=np.zeros(layers),
        # There is a transition for each pair of layers, so fewer than layers² / 2.
        hosting_prices=_new_vectors(nodes * min(layers, MOST_LAYERS) ** 2 // 2),
        trials=np.zeros(MOST_TRIALS, TRIAL),
        best_trials=np.zeros(LANES, np.int64),
        prices_to_go=_new_vectors(nodes * layers),
        # A row for each trial. Then, for one whole path, a row before its first node and one after each node.
        layer_prices=_new_vectors((MOST_TRIALS + nodes + 2) * layers),
        estimates=_new_vectors(MOST_TRIALS * (nodes + 1)),
        walk_nodes=np.zeros(nodes, WALK_NODE),
        room=np.zeros(arcs),
        searches=np.zeros(1, np.int64),
        walk_weights=_new_vectors(WALK_WEIGHTS),
        arc_vectors=_new_vectors(3 * arcs),
        walk_bounds=_new_vectors(layers * 2 * nodes),
        arrival_bounds=_new_vectors(nodes),
    )


def _new_vectors(count: int) -> Vectors:
    """Return room for at least this many vectors, aligned so that none straddles two cache lines."""
    numbers = np.zeros((count + 1) * LANES, np.float32)  # one more, to make up for the bytes that are skipped
    vector_bytes = LANES * numbers.itemsize
    bytes_to_skip = -numbers.ctypes.data % vector_bytes
    return numbers[bytes_to_skip // numbers.itemsize :]
