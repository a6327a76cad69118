"""The working memory of the general router.

Kernels (compiled functions) cannot allocate, so everything that a search writes is made here in advance. It
holds nothing between kernel calls, and each thread needs its own.

The general router (`label_setting`) completes one demand's partial route by an A* search. It searches a copy of the
network for each *layer*, a set of chain positions that have run. A *block* is a set of positions that one visit to a
node runs, and a *label* is a route so far. A label is *settled* when the search takes it from the heap and extends it.
Sets of positions are bit masks. The *partial route* is the start of the route, which is already decided.

Before the search, biconnected components rule out the nodes that no simple path can pass, and Bellman-Ford computes
the lower bounds that guide it.
"""

from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import FloatArray, Records, record
from vnfgym.engine.resources import new_uses
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.heap import HEAP_ENTRY

MOST_LABELS = 1 << 17  # that one search may make, unless the layered graph is so large that it needs more

NODE_WORK = record(
    usable=bool,  # whether the rest of the route may pass here
    barred_for=int,  # the index of the latest label that may not enter this node next
    # The rate that the label with the index `taken_for` has already put on the arc from its own node to this one.
    taken=float,
    taken_for=int,
    # Only the environment Route-v0 sets the next three. To offer the agent varied routes, it searches several times
    # at different prices. A *slot* is room for one function instance.
    reserved=float,  # the number of slots to keep for later demands; a search may charge for taking them
    toll=float,  # the price that a search may charge for any slot here
    favoured=bool,  # whether a search for the current demand has already made hosting here cheaper than elsewhere
    # The queue of Bellman-Ford. `queue` is not about this node: that column holds the queue's entries.
    queued=bool,  # whether this node is in the queue
    queue=int,  # a node's index
    # The depth-first search for biconnected components.
    order=int,  # how many nodes the search found before this one
    low=int,  # the least order that this node's subtree has a link to
    parent=int,  # the node from which the search found it
    cursor=int,  # how many of its arcs have been followed
)
ARC_WORK = record(usable=bool)  # whether the route may cross it in any layer
# What running one block on one node adds.
HOSTING_OPTION = record(
    fits=bool,  # whether the block may run there
    # Some functions may run on only a limited number of nodes. These are the positions at which the route, this block
    # included, brings such a function to a new node.
    licences=int,
    hosted=int,  # all the positions that then take resources of the node, those of the partial route included
    instances=float,  # the number of new function instances
    install=float,  # their install cost
    share=float,  # the install cost of just the capacity that the block uses
    activation=float,  # the node's activation cost, unless it is paid already
    linear=float,  # the weighted latency and utilisation
    delay=float,  # the processing delay, in ms
    node_running=float,  # as in `rules.Hosting`
    instance_running=float,
    price=float,  # what the search charges for it: a weighted sum of the costs above, or a price that the caller sets
)
# A lower bound on the rest of a route, for one that arrives at a node and may still run a block there, and for one
# that has just run a block there and must leave.
BOUND = record(arriving=float, leaving=float)
# The labels that are settled on one node of one layer. They form a list, from the newest through `LABEL.older`.
CELL = record(
    newest=int,  # the index of the label that was settled last
    settled=int,  # the number of labels in the list, which the search limits
)
LABEL = record(
    node=int,  # where the route so far ends
    layer=int,  # the index of the layer that it has reached
    parent=int,  # the index of the label that this one extends by one step
    positions=int,  # that the step ran on the parent's node
    arc=int,  # that the step then crossed; NONE if it ended the route
    licences=int,  # of the whole route so far, as in `HOSTING_OPTION`
    older=int,  # the index of the label that was settled in the same cell before it, or NONE
    price=float,  # since the end of the partial route
    latency=float,  # likewise, in ms
)


class ScratchSizes(NamedTuple):
    """The largest number of each thing that a scratch must have room for."""

    nodes: int
    arcs: int
    node_resources: int  # the kinds of resource that a node has, such as cpu
    layers: int  # of one chain
    blocks: int  # of one chain
    route_steps: int  # of one route, which has a step for each visit to a node


class Scratch(NamedTuple):
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    arc_prices: FloatArray  # (layers, arcs) of one crossing, in the row that `model.rate_row` gives for the layer
    hostings: Records  # (blocks, nodes)
    latency_bounds: Records  # (layers, nodes) the least latency still to come
    price_bounds: Records  # (layers, nodes) the least price still to come
    cells: Records  # (layers, nodes)
    labels: Records  # in the order in which the search made them
    heap: Records  # the labels that are not settled yet
    route: Records  # the steps of the route that was found
    uses: Records  # where `resources.list_uses` lists what a route takes from each resource


def new_scratch(sizes: ScratchSizes) -> Scratch:
    labels = max(MOST_LABELS, 8 * sizes.layers * sizes.arcs, 2 * sizes.nodes)  # room for 8 for each arc of each layer
    cells = (sizes.layers, sizes.nodes)
    return Scratch(
        nodes=np.zeros(sizes.nodes, NODE_WORK),
        arcs=np.zeros(sizes.arcs, ARC_WORK),
        arc_prices=np.zeros((sizes.layers, sizes.arcs)),
        hostings=np.zeros((sizes.blocks, sizes.nodes), HOSTING_OPTION),
        latency_bounds=np.zeros(cells, BOUND),
        price_bounds=np.zeros(cells, BOUND),
        cells=np.zeros(cells, CELL),
        labels=np.zeros(labels, LABEL),
        heap=np.zeros(labels, HEAP_ENTRY),
        route=np.zeros(sizes.route_steps, STEP),
        uses=new_uses(sizes.route_steps, sizes.layers, sizes.node_resources),  # a chain has more layers than positions
    )
