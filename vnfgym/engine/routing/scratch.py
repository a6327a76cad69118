"""The working memory of the general router.

Kernels cannot allocate, so everything that a search writes is made here in advance. It holds nothing between kernel
calls, and each thread needs its own. `vnfgym.engine.model` defines layer and block, and `label_setting` a label.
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
    visit=int,  # the latest label that may not enter this node next
    # Route-v0 sets these three for its pricings.
    reserved=float,  # the slots that later demands cannot do without
    toll=float,  # the price of one slot
    favoured=bool,  # whether a pricing has had this node as its favourite
    # The queue of Bellman-Ford. `queue` is not about this node: that column holds the queue's entries.
    queued=bool,
    queue=int,
    # The depth-first search for biconnected components.
    order=int,
    low=int,
    parent=int,
    cursor=int,
)
ARC_WORK = record(usable=bool, price=float)
# What running one block on one node adds. Most fields are those of `rules.Hosting`.
HOSTING_OPTION = record(
    fits=bool,
    licences=int,
    hosted=int,  # all the positions that then take resources of the node, those of the partial route included
    instances=float,
    install=float,
    share=float,
    activation=float,
    linear=float,  # the weighted latency and utilisation
    delay=float,
    price=float,
)
# A lower bound on the rest of a route, for one that arrives at a node and may still run a block there, and for one
# that has just run a block there and must leave.
BOUND = record(arriving=float, leaving=float)
# The labels that are settled on one node of one layer. They form a list, from the newest through `LABEL.older`.
CELL = record(newest=int, settled=int)
LABEL = record(
    node=int,
    layer=int,
    parent=int,  # the label that this one extends by one step
    positions=int,  # that the step ran on the parent's node
    arc=int,  # that the step then crossed; NONE if it ended the route
    licences=int,  # of the whole route so far, as in `rules.Hosting`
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
    uses: Records  # for `resources.list_uses`


def new_scratch(sizes: ScratchSizes) -> Scratch:
    labels = max(MOST_LABELS, 8 * sizes.layers * sizes.arcs)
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
