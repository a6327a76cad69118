"""The choice between the environments' quick routers and the engine's general router.

A *rule* is anything in an instance that a router must know about, such as a limit or a term of the objective. The quick
routers support only common rules. They take a demand if every rule that it is subject to is among `SUPPORTED_RULES`,
its chain is not empty, its source is not its target, and the environment's option `thorough`, which turns them off, is
not set. Then:

- Hop-v0 and Place-v0 use the *leg search* (`legs.py`) for their action masks, and Place-v0 for its paths too. It seeks
  a simple path between two nodes, depth first. Without it, a step of Place-v0 takes 13 times as long.
- Route-v0 uses the *sweep* (`sweep.py`) for its candidate routes, if also the objective charges for hosting, no arc has
  a capacity, and the chain has at most `MOST_LAYERS` *layers*. A layer is a set of its functions that may all run
  before the others, such as a prefix. The sweep seeks cheap routes at eight sets of prices at once. Without the sweep,
  a step takes 87 times as long.

Two more quick routers take walks with no latency limit, where instances take nothing that is limited (`WALK_RULES`).
`walks.py` finds the masks of Place-v0, and `walk_candidates.py` the candidates of Route-v0.

Any other demand goes to the engine's routers, so a new rule needs no change here. `handle` identifies one environment
of a batch, and `problem_in(handle)` and the like return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.arrays import Record
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import uses_only
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import adjacency_in, control_in, problem_in, state_in
from vnfgym.envs.kernels.fast.capacity import mark_capacity
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.workspace import MOST_LAYERS
from vnfgym.problem.requirements import VERSION_1_RULES, rule_mask

# A bit mask of rules, by the names that `vnfgym.problem.requirements` gives them in messages. A name like `max_latency`
# means that the problem uses that field. Both settings of `host_at_source` count as rules. In short: paths are simple
# and add nothing to the objective, any node can run any function without delay, and a node limits only the number of
# its function instances.
SUPPORTED_RULES = rule_mask(
    {
        "simple paths",
        "host_at_source",  # a demand may run functions on its own source
        "no hosting at the source",
        "a partial order",  # only some pairs of a chain's functions have a fixed order
        "no order",  # a chain's functions may run in any order
        "max_latency",  # a limit on the latency of a route
        "conflicts",  # pairs of functions that must not share a node
        "link capacity",
        "slots",  # the most function instances on a node
        "max_per_node",  # the most instances of one function on a node
        "several instances on a node",
        "an install weight",  # the objective charges for function instances
        "an activation weight",  # the objective charges for the nodes that run any
        "install_cost",  # a function has a cost for each instance
        "activation_cost",  # a node has a cost for running any
        "rejection",  # a demand may be left unserved, at a price
        "arrival",  # demands arrive over time
        "duration",  # demands leave again, and free their resources
    }
)
WALK_RULES = rule_mask(
    {
        *("walks", "host_at_source", "no hosting at the source", "hosts", "conflicts", "arrival", "duration"),
        *("link capacity", "a shared link", "cpu", "resources", "per_rate", "per_use", "needs"),
        *("rate_factor", "rates", "a free source", "a free target", "several instances on a node"),
        *("a bandwidth cost", "a link's cost", "a latency cost", "a utilisation cost", "rejection", "value"),
        *("processing delay", "a function's delay"),
        *("an install weight", "install_cost", "an activation weight", "activation_cost"),
        *("a running weight", "running_cost"),
    }
)
# On a larger network, the general router would take most of a step to find the few walks that the quick ones miss.
_MOST_ARCS_FOR_SECOND_TRY = 200
_VERSION_1_RULES = rule_mask(VERSION_1_RULES)


@inlined
def keeps_released_routes(demand: Record) -> bool:
    """Return whether a walk's routes must come from the engine's routers, as they always have on version 1.

    The quick routers choose differently among equally cheap paths, which would change the released episodes.
    """
    return uses_only(demand, _VERSION_1_RULES)


@inlined
def trusts_quick_walks(handle: EnvHandle) -> bool:
    """Return whether it is final when a quick router finds no walk. Otherwise the general router tries too."""
    problem = problem_in(handle)
    is_large = problem.header.num_arcs > _MOST_ARCS_FOR_SECOND_TRY
    return is_large and not keeps_released_routes(current_demand(problem, state_in(handle)))


@inlined
def choose_router(handle: EnvHandle) -> None:
    """Set `is_quick` and `is_walk` to whether those quick routers take the new current demand, and prepare for them."""
    header = adjacency_in(handle).header  # facts about the network and the current demand
    demand = current_demand(problem_in(handle), state_in(handle))
    is_supported = uses_only(demand, SUPPORTED_RULES) and demand.length > 0 and demand.source != demand.target
    header.is_quick = is_supported and not control_in(handle).header.thorough
    header.is_walk = uses_only(demand, WALK_RULES) and demand.length > 0 and not control_in(handle).header.thorough
    if header.is_quick:
        mark_capacity(handle)  # notes the arcs and the nodes that have room for the demand


@inlined
def can_sweep(handle: EnvHandle) -> bool:
    """Return whether the sweep supports the current demand. `choose_router` must have run for it.

    The caller, `route.py`, itself checks that the objective charges for hosting.
    """
    header = adjacency_in(handle).header
    demand = current_demand(problem_in(handle), state_in(handle))
    # `min_capacity` is the least capacity of an arc, so it is `inf` if no arc has one.
    return bool(header.is_quick and header.min_capacity == inf and demand.layers <= MOST_LAYERS)
