"""The prices at which Route-v0 looks for its candidates."""

from vnfgym.engine.routing.pricing import AMORTISED, CROWDED, LEAST_LOADED, MARGINAL, SHORTEST

_PACED = AMORTISED._replace(toll=1.0)  # spares the slots of nodes that are filling too fast
# With K candidates the first K are used. Beyond these, each is like the last.
PRICINGS = (
    AMORTISED,
    MARGINAL,
    SHORTEST,
    _PACED._replace(activation=1.0),
    _PACED._replace(activation=0.3, favourite=0),  # another site: the favourite is drawn at each step
    LEAST_LOADED,
    _PACED._replace(activation=0.03),
    _PACED._replace(activation=0.3, favourite=0),
)
# Where neither instances nor activations cost, most of those would be one route. These differ in what they spare.
FLOW_PRICINGS = (
    MARGINAL,
    CROWDED,
    SHORTEST,
    CROWDED._replace(crowding=0.1 * CROWDED.crowding),
    MARGINAL._replace(elsewhere=0.5, favourite=0),
    LEAST_LOADED,
    CROWDED._replace(steepness=3 * CROWDED.steepness, crowding=4 * CROWDED.crowding),
    CROWDED._replace(elsewhere=0.5, favourite=0),
)
RESERVE = 10.0  # every candidate leaves, if it can, the slots that later demands cannot do without
