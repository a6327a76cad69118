"""The pricings at which Route-v0 looks for its candidate routes.

A `Pricing` is a set of weights on what a route costs and takes; `vnfgym.engine.routing.pricing` explains each weight.
Each candidate is the cheapest route found at one pricing, so that the candidates differ in what they save. With K
candidates the first K pricings of a list are used, and the last pricing is repeated if K is larger than the list.
"""

from vnfgym.engine.routing.pricing import AMORTISED, CROWDED, LEAST_LOADED, MARGINAL, SHORTEST

# A pricing's *favourite* is a node that it draws routes to. This value asks for a new random one for each demand.
_RANDOM_NODE = 0

# Also charges for the slots of nodes that are filling faster than the episode advances.
_PACED = AMORTISED._replace(toll=1.0)

# For instances whose objective charges for installing functions or for activating nodes.
PRICINGS = (
    AMORTISED,  # pays mostly for the share of each instance that it uses
    MARGINAL,  # pays what it adds to the objective
    SHORTEST,  # has the fewest hops
    _PACED._replace(activation=1.0),  # keeps to the active nodes
    _PACED._replace(activation=0.3, favourite=_RANDOM_NODE),  # tries another host
    LEAST_LOADED,  # avoids full nodes and arcs
    _PACED._replace(activation=0.03),  # activates nodes readily
    _PACED._replace(activation=0.3, favourite=_RANDOM_NODE),
)

# For the other instances, on which most of those pricings would find the same route. These differ in how strongly they
# avoid crowded arcs and nodes.
FLOW_PRICINGS = (
    MARGINAL,
    CROWDED,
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
