"""The working memory of the general router.

Kernels (compiled functions) cannot allocate, so everything that a search writes is made here in advance. It
holds nothing between kernel calls, and each thread needs its own.

The general router (`label_setting`) completes one demand's partial route by an A* search. It searches a copy of the
network for each *layer*, a set of chain positions that have run. A *block* is a set of positions that one visit to a
node runs, and a *label* is a route so far. Sets of positions are bit masks. Before the search, biconnected components
rule out the nodes that no simple path can pass, and Bellman-Ford computes the lower bounds that guide it.
"""

from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import Records, record
from vnfgym.engine.resources import new_uses
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.heap import HEAP_ENTRY

MOST_LABELS = 1 << 17  # that one search may make, unless the layered graph is so large that it needs more

NODE_WORK = record(
    usable=bool,  # whether the rest of the route may pass here
    barred_for=int,  # the index of the latest label that may not enter this node next
    # Only the environment Route-v0 sets the next three. It offers the agent several routes, and varies them by charging
    # for slots in different ways, and by giving a discount on one node at a time.
    reserved=float,  # the slots (places for function instances) that later demands cannot do without
    toll=float,  # the price of one slot
    favoured=bool,  # whether this node has had that discount for the current demand
    # The queue of Bellman-Ford. `queue` is not about this node: that column holds the queue's entries.
    queued=bool,
    queue=int,
    # The depth-first search for biconnected components.
    order=int,  # when the search found this node
    low=int,  # the least order that this node's subtree has a link to
    parent=int,
    cursor=int,  # how many of its arcs have been followed
)
ARC_WORK = record(usable=bool, price=float)
# What running one block on one node adds. Most fields are those of `rules.Hosting`.
HOSTING_OPTION = record(
    fits=bool,  # whether the block may run there
    licences=int,  # the positions at which the route brings a function to a new node, if `max_sites` limits it
    hosted=int,  # all the positions that then take resources of the node, those of the partial route included
    instances=float,  # the number of new function instances
    install=float,  # their install cost
    share=float,  # the install cost of just the capacity that the block uses
    activation=float,  # the node's activation cost, unless it is paid already
    linear=float,  # the weighted latency and utilisation
    delay=float,  # the processing delay, in ms
    price=float,  # what the search charges for it: a weighted sum of the costs above, or a price that the caller sets
)
# A lower bound on the rest of a route, for one that arrives at a node and may still run a block there, and for one
# that has just run a block there and must leave.
BOUND = record(arriving=float, leaving=float)
# The labels that are settled on one node of one layer. They form a list, from the newest through `LABEL.older`.
CELL = record(
    newest=int,  # the index of the label that was settled last
    settled=int,  # how many there are; the search limits this number
)
LABEL = record(
    node=int,
    layer=int,
    parent=int,  # the label that this one extends by one step
    positions=int,  # that the step ran on the parent's node
    arc=int,  # that the step then crossed; NONE if it ended the route
    licences=int,  # of the whole route so far, as in `HOSTING_OPTION`
    older=int,  # the label that was settled in the same cell before it
    price=float,
    latency=float,
)


class ScratchSizes(NamedTuple):
    nodes: int
    arcs: int
    node_resources: int
    layers: int
    blocks: int
    route_steps: int


class Scratch(NamedTuple):
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    hostings: Records  # (blocks, nodes)
    latency_bounds: Records  # (layers, nodes) the least latency still to come
    price_bounds: Records  # (layers, nodes) the least price still to come
    cells: Records  # (layers, nodes)
    labels: Records
    heap: Records  # the labels that are not settled yet
    route: Records  # the steps of the route that was found
    uses: Records  # where `resources.list_uses` lists what a route takes from each resource


def new_scratch(sizes: ScratchSizes) -> Scratch:
    labels = max(MOST_LABELS, 8 * sizes.layers * sizes.arcs)  # room for 8 for each arc of each layer
    cells = (sizes.layers, sizes.nodes)
    return Scratch(
        nodes=np.zeros(sizes.nodes, NODE_WORK),
        arcs=np.zeros(sizes.arcs, ARC_WORK),
        hostings=np.zeros((sizes.blocks, sizes.nodes), HOSTING_OPTION),
        latency_bounds=np.zeros(cells, BOUND),
        price_bounds=np.zeros(cells, BOUND),
        cells=np.zeros(cells, CELL),
        labels=np.zeros(labels, LABEL),
        heap=np.zeros(labels, HEAP_ENTRY),
        route=np.zeros(sizes.route_steps, STEP),
        uses=new_uses(sizes.route_steps, sizes.layers, sizes.node_resources),  # a chain has more layers than positions
    )
