"""The arrays of a batch of episodes, beside the engine's. Shapes are those of one slot."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import FloatArray, IntArray, Record, Records, record
from vnfgym.engine.batch import Engine
from vnfgym.engine.intrinsics import LANES
from vnfgym.engine.model import DEMAND, PER_TERM, Problem
from vnfgym.engine.routes import STEP
from vnfgym.engine.routing.layered_branching import LayeredRouter, new_layered_router
from vnfgym.engine.routing.scratch import Scratch, new_scratch
from vnfgym.engine.state import State
from vnfgym.envs.built_in_features import FEATURES, row_type
from vnfgym.envs.kernels.pointer_table import make_accessor

Int8Array = NDArray[np.int8]
Lanes = NDArray[np.float32]
PaddedSizes = tuple[int, int, int, int]  # nodes, arcs, functions, chain

MOST_FORKS, MOST_LAYERS = 64, 32  # of a sweep
_MOST_BRANCHES = 64  # of the search for one candidate tour
_MOST_DISTANCES = 1 << 17  # that a slot remembers in each direction
NO_RESET, SAME_INSTANCE, NEW_INSTANCE = range(
    3
)  # the last two: an episode begins, on the slot's problem or on a new one

TURN = record(
    # Python sets these.
    pending_reset=int,
    padded_nodes=int,  # the padded number, and so the first action that is not a node
    lookahead=bool,
    thorough=bool,
    rejects_masked=bool,  # whether a masked action is a rejection, where that has a price
    penalty=float,
    horizon=int,  # 0 for none
    stream_continues=bool,  # whether a stream has more requests
    longest_route=int,  # the steps that a route may need
    reward_number=int,  # its number
    # Kernels set these.
    outcome=int,  # what the last action made of its demand; WAITING if it is still under way
    position=int,  # in Place-v0, the one to place next
    is_new=bool,  # whether the current demand has just become so
    observed_step=int,  # the step of the draft up to which the tables tell of it
    done=int,  # the positions that had run before the last action
    terms=PER_TERM,  # with the draft's, after the last action
    potential=float,
)
RESULT = record(
    reward=float, scale=float, masked=bool, dropped=bool, terminated=bool, truncated=bool, needs_maintenance=bool
)
CHANGE = record(
    terms=PER_TERM,
    **dict.fromkeys(("objective", "total", "scale", "penalty", "total_penalty", "potential"), float),
    **dict.fromkeys(("served", "dropped", "done"), bool),
)
CANDIDATE = record(
    **dict.fromkeys(("cost", "install", "activation", "amortised", "latency", "instances", "reserved"), float),
    **dict.fromkeys(("saving", "toll", "arc_load", "node_load"), float),
    **dict.fromkeys(("hops", "sites", "new_sites"), int),
)


class Control(NamedTuple):
    """What is on offer, and what came of the last action. Outside Route-v0 there are no candidates."""

    header: Record
    result: Record
    change: Record
    mask: Int8Array  # (actions,)
    candidates: Records  # (candidates,)
    routes: Records  # (candidates, steps)


LEDGER = record(
    later=int,  # the demands that are counted
    traffic=float,
    all_traffic=float,
    typical_rate=float,
    typical_slots=float,
    typical_install=float,  # weighted
    instances=float,  # that later demands need
    cost=float,  # an estimate of their weighted install cost, with the sites that are active now
)
NODE_LEDGER = record(
    **dict.fromkeys(("source", "target", "path", "reach", "need", "confined", "instances", "saving", "chance"), float)
)
ARC_LEDGER = record(load=float)
# `unused` is the spare capacity in instances, and `value` its weighted install cost.
FUNCTION_LEDGER = record(load=float, unused=float, value=float, per_capacity=float, per_count=float)


class RemainingDemands(NamedTuple):
    """Running totals of the demands that are still to come, which online stay 0, and of spare capacity."""

    header: Record
    nodes: Records  # (nodes,)
    arcs: Records  # (arcs,)
    functions: Records  # (functions,)
    ranking: NDArray[np.uint32]  # (functions, nodes) each function's nodes by install cost


MESH = record(
    is_undirected=bool,  # every arc has a reverse
    is_mirrored=bool,  # and of the same latency
    is_seamless=bool,  # undirected, and no node parts it
    has_cpu=bool,
    is_unlimited=bool,  # no function has `max_per_node`
    is_quick=bool,  # the instance is plain, so is the current demand, and `thorough` is off
    is_open=bool,  # every arc has room for the current demand
    narrowest=float,  # the least capacity
    longest=float,  # a latency that no simple path exceeds
    limit=float,  # the current demand's latency limit with room for rounding, or `inf` if it cannot bind
    hop=float,  # a trifle added to each arc's latency, so that distances count hops where latencies are 0
    typical_arc=float,  # the mean latency, plus `hop`
)
MESH_NODE = record(first=np.uint32, last=np.uint32, slowest=float, can_host=bool, reachable=bool, is_roomy=bool)
WAY = record(head=np.uint32, arc=np.uint32, latency=float)  # `inf` if the current demand does not fit


class Adjacency(NamedTuple):
    """The network, laid out for quick searches."""

    header: Record
    nodes: Records  # (nodes,) its arcs are ways[first:last]
    ways: Records  # (arcs,)
    onward: FloatArray  # (nodes,) the distance to the current demand's target
    distances: FloatArray  # (2, rows, nodes) to and from some nodes, on the empty network
    remembered: IntArray  # (2, rows) 1 more than each row's node


class Tables(NamedTuple):
    """The observation. It is kept from step to step, and only what changed is written again."""

    nodes: Records  # (nodes,)
    pools: Records  # (nodes, functions)
    functions: Records  # (functions,)
    arcs: Records  # (arcs,)
    demand: Records  # ()
    chain: Records  # (chain,)
    candidates: Records  # (candidates,)
    edge_index: IntArray  # (2, arcs)
    current_node: IntArray  # (1,)
    chain_functions: IntArray  # (chain,)
    candidate_hosts: NDArray[np.float32]  # (candidates, nodes)
    candidate_arcs: Int8Array  # (candidates, arcs)
    node_mask: Int8Array  # (nodes,)
    arc_mask: Int8Array  # (arcs,)
    function_mask: Int8Array  # (functions,)
    chain_mask: Int8Array  # (chain,)
    action_mask: Int8Array  # (actions,)


TRAIL = record(node=np.uint32, arc=np.uint32, latency=float)  # the arc that led here, and the latency so far
SPOT = record(order=np.int32, low=np.int32, parent=np.uint32, cursor=np.uint32, found=np.uint32, is_inside=bool)
FORK = record(length=int, end=int)
MOVE = record(step=int, positions=int)


class Workspace(NamedTuple):
    """Working memory of the quick searches. Like the scratch, each thread has its own."""

    barred: FloatArray  # (nodes,) -1 where a leg must not go, else `inf`
    soonest: FloatArray  # (nodes,)
    spots: Records  # (nodes,)
    trails: Records  # (forks, nodes + 1)
    forks: Records  # (forks,)
    moves: Records  # (blocks,)
    favourites: IntArray  # (lanes,)
    winners: IntArray  # (lanes,)
    weights: Lanes  # (kinds,)
    uses: Lanes  # (chain,)
    added: FloatArray  # (chain,)
    offers: Lanes  # (nodes, steps)
    arriving: Lanes  # (nodes, layers)
    prefixes: Lanes  # (forks + nodes + 2, layers)
    promises: Lanes  # (forks, nodes + 1)


class Buffers(NamedTuple):
    problem: Problem
    state: State
    control: Control
    remaining: RemainingDemands
    adjacency: Adjacency
    tables: Tables
    parts: IntArray  # (tables, 3) for each, its address, its offset in an observation and the bytes of a slot
    scratch: Scratch
    workspace: Workspace
    layered_router: LayeredRouter


def table_layout(
    sizes: PaddedSizes, candidates: int, actions: int
) -> dict[str, tuple[np.dtype[np.generic], tuple[int, ...]]]:
    """The type and the shape of one slot of each table."""
    nodes, arcs, functions, chain = sizes
    rows = {"nodes": (nodes,), "pools": (nodes, functions), "functions": (functions,), "arcs": (arcs,), "demand": ()}
    rows |= {"chain": (chain,), "candidates": (candidates,)}
    whole, flag = np.dtype(np.int64), np.dtype(np.int8)
    return {
        **{group: (row_type(group), rows[group]) for group in FEATURES},
        **{"edge_index": (whole, (2, arcs)), "current_node": (whole, (1,)), "chain_functions": (whole, (chain,))},
        "candidate_hosts": (np.dtype(np.float32), (candidates, nodes)),
        "candidate_arcs": (flag, (candidates, arcs)),
        **{
            f"{name}_mask": (flag, (size,))
            for name, size in zip(("node", "arc", "function", "chain"), sizes, strict=True)
        },
        "action_mask": (flag, (actions,)),
    }


def new_env_buffers(
    batch: int, sizes: PaddedSizes, candidates: int, actions: int
) -> tuple[Control, RemainingDemands, Adjacency, Tables]:
    def zeros(kind: object, *shape: int) -> Records:
        return np.zeros((batch, *shape), kind)  # type: ignore[call-overload, no-any-return]

    nodes, arcs, functions, _ = sizes
    rows = max(1, min(nodes, _MOST_DISTANCES // nodes))
    layout = table_layout(sizes, candidates, actions)
    tables = Tables(**{name: zeros(kind, *shape) for name, (kind, shape) in layout.items()})  # type: ignore[arg-type]
    offers = tables.action_mask, zeros(CANDIDATE, candidates), zeros(STEP, candidates, 1)
    return (
        Control(zeros(TURN), zeros(RESULT), zeros(CHANGE), *offers),
        RemainingDemands(
            zeros(LEDGER),
            zeros(NODE_LEDGER, nodes),
            zeros(ARC_LEDGER, arcs),
            zeros(FUNCTION_LEDGER, functions),
            np.zeros((batch, functions, nodes), np.uint32),
        ),
        Adjacency(
            zeros(MESH),
            zeros(MESH_NODE, nodes),
            zeros(WAY, arcs),
            np.zeros((batch, nodes)),
            np.zeros((batch, 2, rows, nodes)),
            np.zeros((batch, 2, rows), np.int64),
        ),
        tables,
    )


def new_working_memory(engine: Engine) -> tuple[Scratch, Workspace, LayeredRouter]:
    """For one thread."""

    def lanes(count: int) -> Lanes:
        spare = np.zeros((count + 1) * LANES, np.float32)
        return spare[-spare.ctypes.data % (4 * LANES) // 4 :]  # so that none straddles two cache lines

    scratch = new_scratch(engine.scratch_sizes)
    (blocks, nodes), layers = scratch.hostings.shape, len(scratch.price_bounds)
    workspace = Workspace(
        np.zeros(nodes),
        np.zeros(nodes),
        np.zeros(nodes, SPOT),
        np.zeros((MOST_FORKS, nodes + 1), TRAIL),
        np.zeros(MOST_FORKS, FORK),
        np.zeros(blocks, MOVE),
        np.zeros(LANES, np.int64),
        np.zeros(LANES, np.int64),
        lanes(16),
        lanes(layers),
        np.zeros(layers),
        lanes(nodes * min(layers, MOST_LAYERS) ** 2 // 2),
        lanes(nodes * layers),
        lanes((MOST_FORKS + nodes + 2) * layers),
        lanes(MOST_FORKS * (nodes + 1)),
    )
    widest = np.zeros(1, DEMAND)
    widest["length"] = widest["layers"] = layers  # a chain is shorter than its layers are many
    return scratch, workspace, new_layered_router(engine.problem._replace(demands=widest), _MOST_BRANCHES)


@functools.cache
def _example() -> Buffers:
    engine, slots = Engine(), new_env_buffers(1, (1, 1, 1, 1), 1, 1)
    return Buffers(engine.problem, engine.state, *slots, np.zeros((1, 3), np.int64), *new_working_memory(engine))


problem_in = make_accessor(_example, "problem", batched=True)
state_in = make_accessor(_example, "state", batched=True)
control_in = make_accessor(_example, "control", batched=True)
remaining_in = make_accessor(_example, "remaining", batched=True)
adjacency_in = make_accessor(_example, "adjacency", batched=True)
tables_in = make_accessor(_example, "tables", batched=True)
parts_in = make_accessor(_example, "parts", batched=False)
scratch_in = make_accessor(_example, "scratch", batched=False)
workspace_in = make_accessor(_example, "workspace", batched=False)
layered_router_in = make_accessor(_example, "layered_router", batched=False)
