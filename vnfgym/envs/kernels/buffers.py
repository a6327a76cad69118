"""The arrays that the compiled steps of Hop-v0, Place-v0 and Route-v0 read and write.

Compiled code cannot allocate, so Python makes every array beforehand, for a whole batch of environments. The arrays are
grouped in *bundles*, which are named tuples, and `Buffers` holds all the bundles. A bundle's `header` is one record of
scalars. `record(...)` makes the NumPy type of a record, in which a PER_TERM field has a number for each term of the
objective. NONE stands for no index. Compiled code gets one environment's part of a bundle from an accessor, such as
`control_in(handle)`, where the *handle* identifies the environment; `pointer_table.py` explains how.

The shapes below are those of one environment, and each array also has a leading batch axis. Problems of different sizes
are padded to common sizes. The *current demand* is the one being decided, and *later* demands are those after it. Its
route so far is the *partial route*. A route is a sequence of *route steps*, each of which runs some functions on a node
and then crosses an arc. `state.steps` holds those of all routes, end to end. A demand that is left unserved is
*rejected* if the problem puts a price on that, and *dropped* otherwise.

A *position* is a place in a demand's chain, and a *layer* is a set of positions that the chain's order lets run before
all the others, such as a prefix of the chain. A *function instance* is one running copy of a function. A node's *slots*
limit the number of those on it, and it is *active* once it has run one. A *pool* is all those of one function on one
node. A *weighted* cost is multiplied by its weight in the objective. A *host* is a node that runs a function.

Routes come from the engine's *general router*, which knows every rule, or from a faster one that knows fewer: the
engine's *layered router*, or the *quick routers* in `fast/`. A *candidate* is one of the whole routes among which the
agent chooses in Route-v0. The *mask* says which actions are allowed, and the others are *masked*.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from vnfgym.engine.arrays import FloatArray, IntArray, Record, Records, record
from vnfgym.engine.batch import Engine
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import DEMAND, PER_TERM, Problem
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.layered_branching import LayeredRouter, new_layered_router
from vnfgym.engine.routing.scratch import Scratch, new_scratch
from vnfgym.engine.state import State
from vnfgym.envs.built_in_features import row_type
from vnfgym.envs.kernels.pointer_table import make_accessor
from vnfgym.envs.kernels.workspace import Workspace, new_workspace

Int8Array = NDArray[np.int8]  # flags, or raw bytes
PaddedSizes = tuple[int, ...]  # it begins with the numbers of nodes, arcs, functions and chain positions

# The most branches that the layered router's branch and bound may try for one candidate route. More is slower, and
# gives up less often.
_MOST_BRANCHES = 64
# The most distances that an environment caches in each direction. More saves searches on large networks.
_MOST_DISTANCES = 1 << 17


# Settings, allowed actions and results

# The values of `pending_reset`: the episode goes on, or a new one begins on the same problem or on a new one.
NO_RESET, SAME_INSTANCE, NEW_INSTANCE = range(3)

CONTROL_HEADER = record(
    # Python sets these.
    pending_reset=int,  # one of the three values above
    padded_nodes=int,  # the padded number of nodes, and so the first action that is not a node
    lookahead=bool,  # whether the mask also hides actions that lead to a dead end
    thorough=bool,  # whether the quick routers are turned off
    rejects_masked=bool,  # whether a masked action rejects its demand where that is allowed, rather than dropping it
    penalty=float,  # subtracted from the reward for each dropped demand, and not divided by the scale
    horizon=int,  # the number of decided demands at which the episode is truncated; 0 for never
    stream_continues=bool,  # whether the demands come from a stream that has more than those loaded
    longest_route=int,  # the most route steps that a route can have
    reward_number=int,  # the reward's index in `rewards.REWARDS`
    describes_demands=bool,  # whether CHANGE gets the fields that only a user's own reward reads
    # Compiled code sets these.
    outcome=int,  # what the last action made of its demand: SERVED, REJECTED, DROPPED, or still WAITING
    position=int,  # in Place-v0, the chain position to place next; otherwise NONE
    is_new_demand=bool,  # whether the current demand became current in this step
    observed_step=int,  # the observation shows the partial route up to this index of `state.steps`
    done_before=int,  # the bit mask of the positions that had run before the last action
    terms=PER_TERM,  # the objective's terms after the last action, the partial route included
    potential=float,  # the install cost of spare capacity that later demands could use, for reward shaping
)
# What `step` returns to Python, which unpacks the fields in this order.
RESULT = record(
    reward=float,  # by the built-in reward that `reward_number` picks
    scale=float,  # an estimate of the objective, or online of one demand's part; rewards divide costs by it
    masked=bool,  # whether the action was masked
    dropped=bool,  # whether it left a demand unserved that may not be rejected
    terminated=bool,  # whether every demand is decided
    truncated=bool,  # whether the episode reached its `horizon` before that
    needs_maintenance=bool,  # whether Python must enlarge `state.steps` or load more demands before the next step
)
# What the last action changed, which a reward is computed from.
CHANGE = record(
    terms=PER_TERM,  # the change in each term of the objective, not weighted
    objective=float,  # the change in their weighted sum
    total=float,  # that sum so far
    scale=float,  # as in RESULT
    penalty=float,  # for a demand that this action dropped
    total_penalty=float,  # for all demands dropped so far
    potential=float,  # the change in the header's `potential`
    served=bool,  # whether this action served a demand
    dropped=bool,  # whether it dropped one
    done=bool,  # whether the episode is terminated or truncated
    rejected=bool,  # whether this action rejected a demand
    # With `describes_demands`, these are of the demand that the action was for. The last two are 0 unless it was
    # served.
    rate=float,
    duration=float,
    chain_length=int,
    revenue=float,
    cost=float,
)
# The measures of one candidate route of Route-v0. Costs are weighted.
CANDIDATE = record(
    cost=float,  # what it adds to the objective
    install=float,  # the cost of the function instances that it adds
    activation=float,  # the cost of the nodes that it makes active
    amortised=float,  # its cost without activation, if it paid only for the share of each instance that it uses
    latency=float,  # from end to end, with the delays of its functions
    instances=float,  # the number of function instances that it adds
    reserved=float,  # how many of those take slots that later demands are likely to need
    saving=float,  # the sum of `REMAINING_NODE.saving` over its hosts
    toll=float,  # the price of the slots that it takes on nodes that fill faster than the traffic is served
    arc_load=float,  # the share in use of the fullest arc that it crosses, its own rate included
    node_load=float,  # likewise, of the slots or resources of its fullest host
    hops=int,  # the number of arcs that it crosses
    sites=int,  # the number of nodes on which it runs functions
    new_sites=int,  # how many of those are not active yet
)


class Control(NamedTuple):
    """An environment's settings, the actions that it allows, and the result of its last action."""

    header: Record  # a CONTROL_HEADER
    result: Record  # a RESULT
    change: Record  # a CHANGE
    mask: Int8Array  # (actions,) the same array as `Tables.action_mask`
    candidates: Records  # (candidates,) a CANDIDATE for each; empty outside Route-v0
    routes: Records  # (candidates, steps) the route of each candidate


@inlined
def any_allowed(control: Control) -> bool:
    """Return whether the mask allows any action."""
    allowed = 0
    for flag in control.mask:
        allowed |= flag
    return allowed != 0


# The later demands. Their *traffic* is the sum of their rates. In an *online* problem they are not known in advance.

REMAINING_HEADER = record(
    count=int,  # of later demands
    traffic=float,  # of later demands
    all_traffic=float,  # of all demands, whether later or not; 0 online, as is the next
    typical_rate=float,  # the mean over all demands
    typical_slots=float,  # the mean over the nodes that have a limit, and at least 1
    typical_install=float,  # the mean weighted install cost of a function
    instances=float,  # the function instances that later demands need, not rounded
    install_cost=float,  # an estimate of those instances' weighted cost, given the nodes that are active now
)
REMAINING_NODE = record(
    source_traffic=float,  # the later traffic that starts here
    target_traffic=float,  # that ends here
    path_traffic=float,  # that could be hosted here on its shortest path
    reach_traffic=float,  # that could be hosted here on some route
    need=float,  # the sum of 1 / (number of possible hosts)², for each later demand that could be hosted here
    confined_demands=float,  # like `need`, but of 1 / (that number), and only for demands with very few hosts
    confined_instances=float,  # the function instances that those demands need, divided evenly among their hosts
    saving=float,  # an estimate of the weighted install cost that activating the node would save
    host_chance=float,  # an estimate of the chance that a later demand can run a given function here
)
REMAINING_ARC = record(load=float)  # the later traffic that has the arc on its shortest path
REMAINING_FUNCTION = record(
    load=float,  # the later traffic that the function has to process
    spare=float,  # its capacity that is paid for and unused, in instances, over all nodes
    spare_value=float,  # the weighted install cost of that capacity
    per_capacity=float,  # 1 / the rate that one instance serves, kept to save divisions
    per_max_count=float,  # 1 / the most instances of it that one node may run
)


class RemainingDemands(NamedTuple):
    """Statistics of the later demands, and the spare capacity left for them. Online, no later demand is counted."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    ranking: NDArray[np.uint32]  # (functions, nodes) for each function, the nodes from the cheapest to install it on


# The network

ADJACENCY_HEADER = record(
    # These hold for the whole problem.
    is_undirected=bool,  # whether every arc has a reverse
    has_symmetric_latency=bool,  # whether every arc has a reverse of the same latency
    is_biconnected=bool,  # whether it is undirected, and stays connected without any one node
    has_node_limits=bool,  # whether some node limits its cpu, or another resource
    has_pool_limits=bool,  # whether some function limits its instances on a node, by `max_per_node`
    min_capacity=float,  # of an arc
    max_path_latency=float,  # a latency that no simple path exceeds
    hop_latency=float,  # a tiny latency that distances add for each arc, so that they count hops where latencies are 0
    typical_latency=float,  # the mean latency of an arc, plus `hop_latency`
    # These hold for the current demand.
    is_quick=bool,  # whether the quick routers for simple paths are on, and support its rules; see `fast/dispatch.py`
    is_walk=bool,  # likewise, for the quick routers for walks
    all_arcs_fit=bool,  # whether every arc has room for it; set only if `is_quick`
    latency_limit=float,  # its `max_latency` plus a margin for rounding; `inf` if no simple path can exceed that
)
ADJACENCY_NODE = record(
    first=np.uint32,  # the arcs that leave the node are `Adjacency.arcs[first:last]`
    last=np.uint32,  # one past its last arc
    max_arc_latency=float,  # among those arcs
    can_host=bool,  # whether any function is allowed on it
    reachable=bool,  # whether a route of the current demand could pass it, on the empty network
    fits_chain=bool,  # whether it surely has room for the current demand's whole chain; set only if `is_quick`
)
ADJACENCY_ARC = record(
    head=np.uint32,  # the node that it enters
    arc=np.uint32,  # its index in `problem.arcs`
    latency=float,  # `inf` if the arc has no room for the current demand; kept up only if `is_quick`
)


class Adjacency(NamedTuple):
    """The network in compressed sparse row (CSR) form, with a cache of distances, which are least latencies."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,) sorted by tail
    to_target: FloatArray  # (nodes,) the distance to the current demand's target
    distances: FloatArray  # (2, rows, nodes) each row has the distances to (index 0) or from (index 1) one node
    cached_nodes: IntArray  # (2, rows) that node's number plus 1, or 0 if the row is empty


# The observation


class Tables(NamedTuple):
    """The observation. It is kept from step to step, and only what changed is written again."""

    # The features. A row is a record with a float32 field for each feature.
    nodes: Records  # (nodes,)
    pools: Records  # (nodes, functions)
    functions: Records  # (functions,)
    arcs: Records  # (arcs,)
    demand: Records  # () a single row
    chain: Records  # (chain,)
    candidates: Records  # (candidates,)
    # The structure.
    edge_index: IntArray  # (2, arcs) the tail and the head of each arc
    current_node: IntArray  # (1,) the node at which the partial route ends
    chain_functions: IntArray  # (chain,) the function at each position
    candidate_hosts: NDArray[np.float32]  # (candidates, nodes) the share of the chain that runs on the node
    candidate_arcs: Int8Array  # (candidates, arcs) 1 if the candidate crosses the arc
    # 1 for a real row, and 0 for padding.
    node_mask: Int8Array  # (nodes,)
    arc_mask: Int8Array  # (arcs,)
    function_mask: Int8Array  # (functions,)
    chain_mask: Int8Array  # (chain,)
    action_mask: Int8Array  # (actions,) 1 if the action is allowed


class Buffers(NamedTuple):
    """All the arrays that one thread needs to step a batch."""

    # The threads share these.
    problem: Problem  # the network, the functions and the demands
    state: State  # the loads and the decisions so far
    control: Control  # the settings, the mask and the last action's result
    remaining: RemainingDemands  # statistics of the later demands
    adjacency: Adjacency  # the network in a form that is quick to search
    tables: Tables  # the observation
    # A step ends by copying the tables into one array of bytes, which Python returns as the batch's observations.
    table_spans: IntArray  # (tables, 3) each table's address, its offset in that array, and its bytes per environment
    # Each thread has its own working memory, which has no batch axis.
    scratch: Scratch  # for the general router
    workspace: Workspace  # for the quick routers
    layered_router: LayeredRouter  # that router's own arrays


def table_layout(
    sizes: PaddedSizes, candidates: int, actions: int
) -> dict[str, tuple[np.dtype[np.generic], tuple[int, ...]]]:
    """Return the type and the shape of each of one environment's tables, in the order of the fields of `Tables`."""
    nodes, arcs, functions, chain, *_ = sizes
    index = np.dtype(np.int64)
    flag = np.dtype(np.int8)
    return {
        "nodes": (row_type("nodes"), (nodes,)),
        "pools": (row_type("pools"), (nodes, functions)),
        "functions": (row_type("functions"), (functions,)),
        "arcs": (row_type("arcs"), (arcs,)),
        "demand": (row_type("demand"), ()),
        "chain": (row_type("chain"), (chain,)),
        "candidates": (row_type("candidates"), (candidates,)),
        "edge_index": (index, (2, arcs)),
        "current_node": (index, (1,)),
        "chain_functions": (index, (chain,)),
        "candidate_hosts": (np.dtype(np.float32), (candidates, nodes)),
        "candidate_arcs": (flag, (candidates, arcs)),
        "node_mask": (flag, (nodes,)),
        "arc_mask": (flag, (arcs,)),
        "function_mask": (flag, (functions,)),
        "chain_mask": (flag, (chain,)),
        "action_mask": (flag, (actions,)),
    }


def new_env_buffers(
    batch: int, sizes: PaddedSizes, candidates: int, actions: int
) -> tuple[Control, RemainingDemands, Adjacency, Tables]:
    """Return the bundles that a batch of environments needs beside the engine's, filled with zeros."""

    def zeros(dtype: DTypeLike, *shape: int) -> NDArray[Any]:
        return np.zeros((batch, *shape), dtype)

    nodes, arcs, functions, *_ = sizes
    layout = table_layout(sizes, candidates, actions)
    tables = Tables(**{name: zeros(dtype, *shape) for name, (dtype, shape) in layout.items()})
    control = Control(
        header=zeros(CONTROL_HEADER),
        result=zeros(RESULT),
        change=zeros(CHANGE),
        mask=tables.action_mask,
        candidates=zeros(CANDIDATE, candidates),
        routes=zeros(STEP, candidates, 1),  # room for 1 step each, enlarged when a problem is loaded
    )
    remaining = RemainingDemands(
        header=zeros(REMAINING_HEADER),
        nodes=zeros(REMAINING_NODE, nodes),
        arcs=zeros(REMAINING_ARC, arcs),
        functions=zeros(REMAINING_FUNCTION, functions),
        ranking=zeros(np.uint32, functions, nodes),
    )
    cached_rows = max(1, min(nodes, _MOST_DISTANCES // nodes))
    adjacency = Adjacency(
        header=zeros(ADJACENCY_HEADER),
        nodes=zeros(ADJACENCY_NODE, nodes),
        arcs=zeros(ADJACENCY_ARC, arcs),
        to_target=zeros(np.float64, nodes),
        distances=zeros(np.float64, 2, cached_rows, nodes),
        cached_nodes=zeros(np.int64, 2, cached_rows),
    )
    return control, remaining, adjacency, tables


def new_working_memory(engine: Engine) -> tuple[Scratch, Workspace, LayeredRouter]:
    """Return one thread's working memory for the general router, the quick routers and the layered router."""
    scratch = new_scratch(engine.scratch_sizes)
    # Read the sizes off two arrays of the scratch. A *block* is a set of positions that one visit to a node runs.
    blocks, nodes = scratch.hostings.shape
    layers = len(scratch.price_bounds)

    # The layered router takes its sizes from a problem's demands, so give it one that is as large as any in the batch.
    largest_demand = np.zeros(1, DEMAND)
    largest_demand["layers"] = layers
    largest_demand["length"] = layers  # a chain has fewer positions than layers
    layered_router = new_layered_router(engine.problem._replace(demands=largest_demand), _MOST_BRANCHES)
    return scratch, new_workspace(nodes, len(scratch.arcs), layers, blocks), layered_router


@functools.cache
def _example() -> Buffers:
    """Return the smallest possible buffers, from which the accessors learn the arrays' types."""
    engine = Engine()
    env_buffers = new_env_buffers(batch=1, sizes=(1, 1, 1, 1), candidates=1, actions=1)
    table_spans = np.zeros((1, 3), np.int64)
    return Buffers(engine.problem, engine.state, *env_buffers, table_spans, *new_working_memory(engine))


# The accessors. With `batched`, one returns just the handle's environment, and otherwise the whole arrays.
problem_in = make_accessor(_example, "problem", batched=True)
state_in = make_accessor(_example, "state", batched=True)
control_in = make_accessor(_example, "control", batched=True)
remaining_in = make_accessor(_example, "remaining", batched=True)
adjacency_in = make_accessor(_example, "adjacency", batched=True)
tables_in = make_accessor(_example, "tables", batched=True)
table_spans_in = make_accessor(_example, "table_spans", batched=False)
scratch_in = make_accessor(_example, "scratch", batched=False)
workspace_in = make_accessor(_example, "workspace", batched=False)
layered_router_in = make_accessor(_example, "layered_router", batched=False)
