"""The arrays of the local search's working solution: a route for each demand, which together may overload capacities.

Every capacity that demands share is a row of `resources`, in the index of `vnfgym.engine.resources`. Each has a price,
which rises while it is overloaded. A *site* is a function on a node, and routes may use only the sites that are open.

The search minimises an *energy*: the objective, plus a penalty on each resource (see `penalties.py`). In the energy the
number of a site's instances is a *soft count*, a smooth function of its load, so that emptying an instance bit by bit
already pays. The energy leaves out the costs that are fixed once a site is open: the node's activation, and the
instance of a site that never needs a second.

The resources are the arcs, the node resources such as cpu, each node's *slots* (room for instances), and the *pools*
(the rate that each site processes). A demand *waits* while it has no route. A *repair* reroutes demands, round after
round, to remove the overloads. A *position* is a place in a demand's chain.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray, FloatArray, IntArray, Records, record
from vnfgym.engine.jit import inlined
from vnfgym.engine.magnitudes import function_use, total_needs, typical_rate
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import INSTALL
from vnfgym.engine.resources import count_resources, new_uses, split_resources
from vnfgym.engine.route_table import RouteTable, new_route_table
from vnfgym.engine.routing.window_search import WindowSearch, new_window_search
from vnfgym.engine.rules import TOLERANCE

MOST_REMOVED = 8  # the demands that one move may take off their routes
NOISE_DRAWS = 1 << 12  # the random numbers in `WorkingSolution.noise` that rerouting picks from
LABELS_TO_FIND = 20_000  # the usual `effort_to_find`
SHORTLIST_DEPTH = 3  # the candidates for each position that rerouting in a window picks
_NOISE_CEILING = 6  # a Gumbel draw is seldom above this

SOLUTION_HEADER = record(
    random=np.uint64,  # the state of the generator in `draw_uniform`
    violations=int,  # the overloaded resources, plus the demands that wait for a route
    steepness=float,  # of the soft counts: 1 counts just the capacity in use, and `inf` counts whole instances
    temperature=float,  # scales the noise on the prices that a demand is rerouted at
    effort=int,  # the labels (partial routes) that the router may make to improve on a route
    effort_to_find=int,  # and those that it may make while it has no whole route
    rejects_unroutable=bool,  # whether a demand with no route is rejected at any price, where that is allowed
    num_open_nodes=int,  # the length of the list in `WorkingSolution.nodes`
    hop_price=float,  # what a unit of rate pays for each arc, so that routes stay short where arcs are free
    instance_cost=float,  # the mean `SITE.cost` of the sites that can be open
    route_cost=float,  # the part of the objective that is a sum over the demands: all but install and activation
    best_cost=float,  # the objective of `WorkingSolution.best`
    reroutes=int,  # counts the calls of the router
)
RESOURCE = record(
    limit=float,  # `inf` if there is none
    load=float,
    smoothed_load=float,  # the load that is penalised; it differs from `load` only for slots, which add up soft counts
    typical_amount=float,  # what one demand typically takes; overloads are measured in it
    base_price=float,  # the scale of the first price that an overload gets
    price=float,  # of one unit of load
    # The penalty is the integral of a marginal price, whose shape follows from `price`.
    ramp_start=float,  # the load minus the limit at which the marginal price starts to rise from 0; never positive
    ramp_slope=float,  # its slope from there up to the limit
    price_at_limit=float,  # its value just below the limit
    price_jump=float,  # its jump at the limit
    stiffness=float,  # its slope above the limit
)
SITE = record(
    open=bool,
    on_trial=bool,  # whether the current trial has opened it
    single=bool,  # whether it never needs a second instance; its install cost is then paid by opening it
    users=int,  # the number of positions, of all demands, that run on it
    count=float,  # of instances
    soft_count=float,  # the same, smoothed
    instances_per_load=float,  # 1 / min(an instance's capacity, the function's load from all demands)
    cost=float,  # the weighted install cost of each instance; 0 if it is single
    later_load=float,  # working memory of `idle_time.py`: the load and the count of the demands that leave later
    later_count=float,
)
# What running one position of the demand being rerouted would add on one node: to the energy, and to the site's
# soft count. `noise` is a random extra on that price.
QUOTE = record(price=float, soft_count=float, noise=float)
NODE_NOTE = record(
    is_open=bool,  # whether any of its sites is
    runs_later=bool,  # working memory of `idle_time.py`
    priced=int,  # the value of the header's `reroutes` when its blocks were last priced
    open_node=int,  # not about this node: this column lists the open nodes
)
SHORTLISTED = record(node=int, score=float)


class WorkingSolution(NamedTuple):
    header: Records  # (1,)
    resources: Records  # (resources,)
    sites: Records  # (nodes, functions)
    routes: RouteTable  # each demand's outcome (waiting, served or rejected) and route
    best: RouteTable  # the best valid routes so far
    region: BoolArray  # (nodes,) the next repair starts by removing the routes that pass these nodes
    stop: BoolArray  # (1,) another thread sets it to end a repair early
    uses_windows: BoolArray  # (demands,) whether the window router takes each
    # The rest is working memory.
    removed: RouteTable  # (MOST_REMOVED, ...) the routes that a move may have to put back
    removed_demands: IntArray  # (MOST_REMOVED,) the index of the demand that each of those routes belongs to
    order: IntArray  # (demands,) the order in which the next round of repair visits them
    uses: Records  # where `resources.list_uses` lists what a route takes
    touched: IntArray  # where `penalties.list_touched` lists the resources that a demand competes for
    quotes: Records  # (longest chain,) a QUOTE for each position
    noise: FloatArray  # random numbers of at least 0, drawn once, which rerouting scales and adds to prices
    nodes: Records  # (nodes,) a NODE_NOTE for each
    windows: WindowSearch
    shortlist: Records  # (longest chain, SHORTLIST_DEPTH) the best hosts so far for each position of a window
    hosts: Records  # (longest chain,) the hosts of one route, with their prices as the score
    open_steps: IntArray  # (width,) the steps of one route that are on open nodes


def new_working_solution(
    problem: Problem, width: int, uses_windows: BoolArray, rng: np.random.Generator
) -> WorkingSolution:
    """Return a solution in which every demand waits, and every site that can be used is open.

    `width` is the most steps that a route may have.
    """
    num_demands = len(problem.demands)
    chain = int(problem.demands["length"].max(initial=1))
    kinds = problem.node_limits.shape[1]  # of node resource
    sites = _new_sites(problem)
    header = np.zeros(1, SOLUTION_HEADER)
    header["random"] = rng.integers(2**63)
    header["best_cost"] = inf
    header["steepness"] = inf
    header["effort_to_find"] = LABELS_TO_FIND
    header["instance_cost"] = sites["cost"][sites["open"]].mean() if sites["open"].any() else 0
    return WorkingSolution(
        header=header,
        resources=_new_resources(problem, sites),
        sites=sites,
        routes=new_route_table(num_demands, width),
        best=new_route_table(num_demands, width),
        region=np.zeros(len(problem.nodes), bool),
        stop=np.zeros(1, bool),
        uses_windows=uses_windows,
        removed=new_route_table(MOST_REMOVED, width),
        removed_demands=np.zeros(MOST_REMOVED, np.int64),
        order=np.argsort(-problem.demands["size"], kind="stable"),
        uses=new_uses(width, chain, kinds),
        # A step can list an arc and each node resource. A position can list a pool, the slots and each node resource.
        touched=np.zeros((1 + kinds) * width + (2 + kinds) * chain, np.int64),
        quotes=np.zeros(chain, QUOTE),
        # The least of some prices minus Gumbel noise is a softmax sample. The shift keeps prices from going negative.
        # Only the first NOISE_DRAWS are read. Drawing fewer would change the later numbers of `rng`.
        noise=_NOISE_CEILING - np.minimum(rng.gumbel(size=2 * NOISE_DRAWS), _NOISE_CEILING),
        nodes=np.zeros(len(problem.nodes), NODE_NOTE),
        windows=new_window_search(problem, is_needed=bool(uses_windows.any())),
        shortlist=np.zeros((chain, SHORTLIST_DEPTH), SHORTLISTED),
        hosts=np.zeros(chain, SHORTLISTED),
        open_steps=np.zeros(width, np.int64),
    )


def _new_sites(problem: Problem) -> Records:
    functions = problem.functions
    loads, uses = function_use(problem, problem.demands)  # (functions,) the total rate, and the number of positions
    sites = np.zeros(problem.pools.shape, SITE)
    sites["open"] = problem.pools["allowed"] & (uses > 0) & (problem.nodes["slots"] > 0)[:, None]
    sites["single"] = (functions["max_per_node"] <= 1) | (loads <= functions["capacity"])
    sites["instances_per_load"] = 1 / np.where(loads > 0, np.minimum(loads, functions["capacity"]), 1)
    sites["cost"] = problem.header["weights"][INSTALL] * problem.pools["install_cost"] * ~sites["single"]
    return sites


def _new_resources(problem: Problem, sites: Records) -> Records:
    resources = np.zeros(count_resources(problem), RESOURCE)
    arcs, nodes, slots, pools = split_resources(problem, resources)  # views; `nodes` are the node resources
    arcs["limit"] = problem.arcs["capacity"]
    nodes["limit"] = problem.node_limits
    slots["limit"] = problem.nodes["slots"]
    # The 1 keeps a `max_per_node` of 0 from giving NaN where an instance's capacity is `inf`.
    pools["limit"] = np.maximum(1, problem.functions["max_per_node"]) * problem.functions["capacity"]
    resources["limit"] *= 1 + TOLERANCE * (1 - 1e-3)  # just under the tolerance for a valid load, as these sums drift

    loads, uses = function_use(problem, problem.demands)  # (functions,) the total rate, and the number of positions
    # For each kind of node resource: what all functions need, plus what each demand needs to leave one node.
    all_needs = (
        total_needs(problem, problem.demands) + (uses > 0) @ problem.instance_needs + problem.transit_needs.sum(axis=0)
    )
    need_per_demand = all_needs / max(1, len(problem.demands))
    all_instances = loads @ sites["instances_per_load"][0]  # every node has the same row, so node 0's will do
    arcs["typical_amount"] = pools["typical_amount"] = typical_rate(problem)
    nodes["typical_amount"] = np.where(need_per_demand > 0, need_per_demand, 1)
    slots["typical_amount"] = max(1, all_instances / max(1, uses.sum()))  # the instances that one position needs

    # A base price is for one unit. It makes a typical amount cost `demand_cost`, an estimate of one demand's cost.
    # For slots, it makes all the instances together cost `scale`, an estimate of the whole objective.
    resources["base_price"] = problem.header["demand_cost"] / resources["typical_amount"]
    slots["base_price"] = problem.header["scale"] / max(1, all_instances)
    return resources


@inlined
def draw_uniform(solution: WorkingSolution) -> float:
    """Return a random number in [0, 1), from the high bits of a linear congruential generator."""
    header = solution.header[0]
    # The constants are those of Knuth's MMIX. The top 53 bits fill a float's mantissa.
    header.random = header.random * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(header.random >> np.uint64(11)) / 2.0**53


@inlined
def draw_below(solution: WorkingSolution, count: int) -> int:
    """Return a random whole number from 0 to `count - 1`."""
    return int(draw_uniform(solution) * count)
