"""The pricings at which Route-v0 looks for its candidate routes.

A `Pricing` is a set of weights on what a route costs and takes; `vnfgym.engine.routing.pricing` has the named ones that
are varied here. Each candidate is the cheapest route found at one pricing, so that the candidates differ in what they
save. With K candidates the first K pricings of a list are used, and the last pricing is repeated if K is larger than
the list.

The weights that are changed here:

- `activation` scales the cost of activating a node that has not yet run any function. At 1 the route pays all of it.
- `toll` scales a charge for each *slot* (room for one function instance) taken on a node that fills too fast.
  Such a node's slots are being used up faster than the traffic is being served.
- `crowding` scales a price on arcs and node resources that is proportional to exp(`steepness` * the share in use).
- `favourite` is a node that attracts the route: its activation is free, and its install costs are divided by 4.
- `elsewhere` is a charge for each host other than the favourite, as a multiple of one demand's estimated cost.
"""

from vnfgym.engine.routing.pricing import AMORTISED, CROWDED, LEAST_LOADED, MARGINAL, SHORTEST

# This does not mean node 0. `route.py` replaces any favourite in these lists by a new random node for each demand.
# It draws no node twice for one demand, and leaves a pricing with no favourite if the possible hosts run out.
_RANDOM_NODE = 0

# AMORTISED, which is described in the list below, with the toll added.
_PACED = AMORTISED._replace(toll=1.0)

# For problems whose objective charges for installing functions or for activating nodes.
PRICINGS = (
    AMORTISED,  # pays for the route's share of each function instance, and little for new ones or for activation
    MARGINAL,  # pays what the route adds to the objective
    SHORTEST,  # has the fewest hops
    _PACED._replace(activation=1.0),  # keeps to the nodes that already run functions
    _PACED._replace(activation=0.3, favourite=_RANDOM_NODE),  # tries a random host
    LEAST_LOADED,  # avoids full nodes and arcs
    _PACED._replace(activation=0.03),  # activates nodes readily
    _PACED._replace(activation=0.3, favourite=_RANDOM_NODE),  # tries another, as one demand's favourites all differ
)

# For the other problems, on which most of `PRICINGS` would find the same route. The pricings below differ in how
# strongly they avoid crowded arcs and nodes, or send the route by way of a random host.
FLOW_PRICINGS = (
    MARGINAL,
    CROWDED,  # adds the crowding price to MARGINAL
    SHORTEST,
    CROWDED._replace(crowding=0.1 * CROWDED.crowding),
    MARGINAL._replace(elsewhere=0.5, favourite=_RANDOM_NODE),
    LEAST_LOADED,
    CROWDED._replace(steepness=3 * CROWDED.steepness, crowding=4 * CROWDED.crowding),
    CROWDED._replace(elsewhere=0.5, favourite=_RANDOM_NODE),
)

# Every pricing's price for a slot that later demands are likely to need, as a multiple of the estimated objective.
# It is so high that a candidate takes such a slot only if it has no other way.
RESERVE = 10.0
