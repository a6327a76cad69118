"""The layered router: the cheapest walk that fits what is left of every arc and node resource, by branch and bound.

The relaxation is a shortest path in the layered graph (`layered_paths`), which checks each use alone. Such a walk may
use one resource several times, and so overrun it. Then one of those uses is either banned, or has room reserved for it,
which bans the uses that no longer fit beside it. Every valid walk is in one of these two branches. The search is best
first, with strong branching.

It applies where a route costs the sum of its steps and only capacities limit it. There it is exact, and much quicker
than the label-setting router, which takes any demand.

The layered graph has a copy of the network for each *layer*, a set of chain positions that have run. A walk ends at the
target in the last of the demand's `layers` layers, where all have run. A *use* has a number: use l is crossing an arc
or leaving a node in layer l, and use `demand.layers + p` is running position p. `graph.marks` says whether each use of
each resource is free, reserved or banned, and `graph.room` is what is left of each resource.
Resources are numbered with the arcs first, then node by node each *kind* of node resource, such as cpu.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import NONE, FloatArray, Record, Records, record
from vnfgym.engine.jit import inlined, routine
from vnfgym.engine.model import Problem, layer_rate
from vnfgym.engine.resources import node_resource, processing_need, transit_need
from vnfgym.engine.routes import copy_route
from vnfgym.engine.routing.heap import HEAP_ENTRY, pop, push
from vnfgym.engine.routing.layered_paths import (
    BANNED,
    FREE,
    RESERVED,
    LayeredGraph,
    grow_tree,
    is_root,
    new_layered_graph,
    trace_walk,
    walk_end,
    walk_price,
)
from vnfgym.problem.requirements import rule_mask

# The rules that a demand may be subject to if this router is to take it, as a bit mask. `problem.requirements` defines
# the names, and the tuples only group them.
SUPPORTED_RULES = rule_mask(
    {
        *("walks", "host_at_source", "no hosting at the source", "a partial order", "no order"),
        *("a bandwidth cost", "a latency cost", "a utilisation cost", "rejection", "arrival", "duration"),
        *("link capacity", "cpu", "transit_cpu", "hosts", "processing delay", "several instances on a node"),
        *("resources", "per_rate", "per_use", "needs", "rate_factor", "rates", "a free source", "a free target"),
        *("a shared link", "a link's cost", "value"),
        # This rule means that a function takes time and some demand of the instance has a latency limit. A demand with
        # such a limit is still refused, since "max_latency" is not listed here.
        "a function's delay",
    }
)

_MOST_CANDIDATES = 8  # the overruns of one walk that strong branching tries
_DEEPER_FIRST = 1e-12  # a heap key is bound * (1 + this / depth), so of equal bounds the deepest is explored first
_IGNORED_BITS = 14  # the lowest of the 52 bits of a price's mantissa, which comparisons ignore

# A branch marks one use of one resource as BANNED or RESERVED, beside its ancestors' marks. `parent` is an index.
BRANCH = record(parent=int, resource=int, use=int, mark=int, depth=int)
WALK_USE = record(resource=int, use=int, amount=float)  # what one numbered use takes of one resource


class LayeredRouter(NamedTuple):
    """The graph, whose prices and `room` the caller sets, and the working memory of the search."""

    graph: LayeredGraph
    branches: Records  # all that the search has made; the first is the root, which marks nothing
    heap: Records  # the open branches
    walk_uses: Records  # every use that one walk makes
    taken: FloatArray  # (network resources,) their totals; all 0 between calls
    overruns: Records  # (2, _MOST_CANDIDATES) uses to branch on: of the branch being explored, and of one being tried


def new_layered_router(problem: Problem, most_branches: int) -> LayeredRouter:
    """Return a router that is large enough for any demand of a problem, or of a batch of them.

    A search that would need more than `most_branches` stops, and its result is not proven to be the cheapest.
    """
    graph = new_layered_graph(problem)
    return LayeredRouter(
        graph,
        branches=np.zeros(most_branches + 1, BRANCH),
        heap=np.zeros(most_branches, HEAP_ENTRY),
        walk_uses=np.zeros(len(graph.uses), WALK_USE),
        taken=np.zeros(len(graph.room)),
        overruns=np.zeros((2, _MOST_CANDIDATES), WALK_USE),
    )


@routine
def cheapest_walk(
    problem: Problem, router: LayeredRouter, demand: Record, cutoff: float, route: Records
) -> tuple[float, bool]:
    """Put a walk below the cutoff in `route`. Returns its price, or the cutoff if none was found; and a flag.

    The flag says whether it is proven that no walk is cheaper. It is false if the search ran out of room for branches.
    A single use that does not fit must already have the price `inf` in the graph.
    """
    branches = router.branches
    branches[0].parent = NONE
    branches[0].depth = 0
    push(router.heap, 0, 0.0, 0)  # onto a heap of size 0, with the key 0.0, the root's index
    best = cutoff
    num_branches = 1
    num_open = 1
    while num_open and router.heap[0].key < _rounded(best):
        parent = pop(router.heap, num_open)
        num_open -= 1
        price, num_overruns = _solve_relaxation(problem, router, demand, parent, best, router.overruns[0])
        if _rounded(price) >= _rounded(best):
            continue
        if num_overruns == 0:
            best = price
            copy_route(router.graph.route, route)
            continue
        if num_branches + 2 > len(router.heap):
            return best, False

        # Strong branching: solve both sides of each overrun, and take the overrun that raises the lesser of its two
        # bounds most. Each trial is written to the first unused row of `branches`. Any trial beats the initial -1.
        chosen = 0
        bounds = (-1.0, -1.0)  # of the chosen overrun's two sides: with its use banned, and with it reserved
        for candidate in range(num_overruns):
            overrun = router.overruns[0, candidate]
            _write_branch(branches, num_branches, parent, overrun, BANNED)
            banned, best = _try_branch(problem, router, demand, num_branches, best, route)
            _write_branch(branches, num_branches, parent, overrun, RESERVED)
            reserved, best = _try_branch(problem, router, demand, num_branches, best, route)
            if (min(banned, reserved), max(banned, reserved)) > (min(bounds), max(bounds)):
                chosen = candidate
                bounds = (banned, reserved)
            if min(bounds) == inf:  # neither side needs exploring, so the parent is finished
                break

        for mark, bound in ((BANNED, bounds[0]), (RESERVED, bounds[1])):
            if bound < _rounded(best):
                _write_branch(branches, num_branches, parent, router.overruns[0, chosen], mark)
                push(router.heap, num_open, bound * (1 + _DEEPER_FIRST / branches[num_branches].depth), num_branches)
                num_branches += 1
                num_open += 1
    return best, True


@inlined
def _try_branch(
    problem: Problem, router: LayeredRouter, demand: Record, branch: int, best: float, route: Records
) -> tuple[float, float]:
    """Return a branch's bound, or `inf` if it need not be explored; and the best price, which its walk may improve."""
    price, num_overruns = _solve_relaxation(problem, router, demand, branch, best, router.overruns[1])
    if _rounded(price) >= _rounded(best):
        return inf, best
    if num_overruns == 0:
        copy_route(router.graph.route, route)
        return inf, price
    return _rounded(price), best


@inlined
def _rounded(price: float) -> float:
    """Round a price to 38 bits of mantissa, so that prices which differ only by rounding error nearly always tie.

    Otherwise a change in the unit of rates could change which of two equally cheap walks is found.
    """
    # Add half of the last bit that is kept to the float's bit pattern, then clear the bits below it.
    bits = np.float64(price).view(np.int64) + (1 << (_IGNORED_BITS - 1))
    return float(np.int64(bits >> _IGNORED_BITS << _IGNORED_BITS).view(np.float64))


@inlined
def _write_branch(branches: Records, index: int, parent: int, overrun: Record, mark: int) -> None:
    branch = branches[index]
    branch.parent = parent
    branch.depth = branches[parent].depth + 1
    branch.resource = overrun.resource
    branch.use = overrun.use
    branch.mark = mark


@routine
def _solve_relaxation(
    problem: Problem, router: LayeredRouter, demand: Record, index: int, cutoff: float, overruns: Records
) -> tuple[float, int]:
    """Return the price of a branch's shortest walk, and the number of its overruns.

    If the price is below the cutoff, the walk is left in `graph.route` and its overruns in `overruns`.
    """
    graph = router.graph
    # Set the marks of the branch and its ancestors. They are cleared again at the end.
    branch = router.branches[index]
    while branch.parent != NONE:
        graph.marks[branch.use, branch.resource] = branch.mark
        branch = router.branches[branch.parent]
    branch = router.branches[index]
    while branch.parent != NONE:
        _ban_what_no_longer_fits(problem, graph, demand, branch.resource)
        branch = router.branches[branch.parent]

    grow_tree(problem, graph, demand)  # fills `graph.tree` with the shortest paths that avoid the banned uses
    price = walk_price(problem, graph, demand)
    num_overruns = 0
    if price < cutoff:
        trace_walk(problem, graph, demand)
        num_overruns = _find_overruns(problem, router, demand, overruns)

    branch = router.branches[index]
    while branch.parent != NONE:
        for use in range(len(graph.marks)):
            graph.marks[use, branch.resource] = FREE
        branch = router.branches[branch.parent]
    return price, num_overruns


@inlined
def _amount_of_use(problem: Problem, demand: Record, use: int, kind: int) -> float:
    """Return what a use takes of a node resource of this kind, or of an arc if the kind is NONE."""
    if kind == NONE:
        return layer_rate(problem, demand, use)
    if use < demand.layers:
        return transit_need(problem, demand, kind)
    return processing_need(problem, demand, 1 << (use - demand.layers), kind)


@inlined
def _ban_what_no_longer_fits(problem: Problem, graph: LayeredGraph, demand: Record, resource: int) -> None:
    """Ban each free use of a resource that does not fit beside its reserved uses."""
    kind = NONE
    num_uses = demand.layers
    if resource >= problem.header.num_arcs:
        kind = (resource - problem.header.num_arcs) % problem.header.num_node_resources
        num_uses += demand.length
    room = graph.room[resource]
    for use in range(num_uses):
        if graph.marks[use, resource] == RESERVED:
            room -= _amount_of_use(problem, demand, use, kind)
    for use in range(num_uses):
        if graph.marks[use, resource] == FREE and _amount_of_use(problem, demand, use, kind) > max(0.0, room):
            graph.marks[use, resource] = BANNED


@inlined
def _find_overruns(problem: Problem, router: LayeredRouter, demand: Record, overruns: Records) -> int:
    """Put in `overruns` the last free use of each resource that the tree's walk overruns, and return their number."""
    graph = router.graph
    uses = router.walk_uses[: _list_walk_uses(problem, graph, demand, router.walk_uses)]
    for entry in uses:
        router.taken[entry.resource] += entry.amount
    count = 0
    for entry in uses:  # from the target back, so a resource's last use comes first
        if entry.amount > 0 and graph.marks[entry.use, entry.resource] == FREE:
            if router.taken[entry.resource] > graph.room[entry.resource] and count < len(overruns):
                _write_use(overruns[count], entry.resource, entry.use, entry.amount)
                count += 1
            router.taken[entry.resource] = 0.0  # so that each resource is named once
    for entry in uses:
        router.taken[entry.resource] = 0.0
    return count


@inlined
def _list_walk_uses(problem: Problem, graph: LayeredGraph, demand: Record, uses: Records) -> int:
    """List the numbered uses of the tree's walk, from the target back to the source, and return how many there are."""
    layer = demand.layers - 1
    node = walk_end(problem, graph, demand)
    count = 0
    while not is_root(graph.tree[layer, node]):
        entry = graph.tree[layer, node]
        if entry.arc == NONE:  # the walk got here by running a position, from an earlier layer
            use = demand.layers + entry.position
            layer = entry.layer
        else:
            use = layer
            node = problem.arcs[entry.arc].tail
        for kind in range(problem.header.num_node_resources):
            _write_use(uses[count], node_resource(problem, node, kind), use, _amount_of_use(problem, demand, use, kind))
            count += 1
        if entry.arc != NONE:
            _write_use(uses[count], problem.arcs[entry.arc].resource, use, layer_rate(problem, demand, use))
            count += 1
    return count


@inlined
def _write_use(entry: Record, resource: int, use: int, amount: float) -> None:
    entry.resource = resource
    entry.use = use
    entry.amount = amount
