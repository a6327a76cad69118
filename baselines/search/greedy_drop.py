"""The greedy DROP heuristic of facility location: start with many nodes open, and close the least useful ones in turn.

A node is open if it may run functions. The method `search` uses this on large instances, where rerouting all the
demands is slow. It is quick because it reroutes little more than the demands of the nodes that it closes.

Routes are *valid* if they overload no capacity. `search.open_sites` is a (nodes, functions) mask of which node may run
which function. A snapshot is a saved state of the search, whose `result` has the cost and the overload of its routes.
"""

import numpy as np

from vnfgym.engine.local_search.search import LocalSearch

from .progress import Progress
from .proposals import MoveProposer

_BATCH_DIVISOR = 4  # one step closes at most the number of open nodes divided by this, but at least 1


def greedy_drop(search: LocalSearch, progress: Progress, proposer: MoveProposer) -> None:
    """Go from valid routes to cheaper valid ones by closing nodes, until each open node counts as needed.

    Nodes are closed in batches. The batch doubles after a success, and halves after a failure. A node counts as
    needed once closing it alone has failed, which means that rerouting gave no valid routes at a lower cost.
    """
    search.close_unused()  # closes whatever costs something to have open and carries nothing
    best = search.snapshot()
    is_needed = np.zeros(len(search.problem.nodes), bool)
    batch_size = _largest_batch(search)
    # Each move closes one node, of those that carry least for their cost. There are none once no candidate is left.
    while moves := proposer.close_least_used(batch_size, spared_nodes=is_needed):
        for move in moves:
            search.apply(move)
        if _repairs_to_less_than(best.result.cost, search, proposer):
            search.close_unused()
            best = search.snapshot()
            batch_size = min(2 * batch_size, _largest_batch(search))
        else:
            search.restore(best)
            if batch_size == 1:
                is_needed[moves[0].node] = True
            batch_size = max(1, batch_size // 2)
        progress.end_iteration()  # shares the best routes with the other threads, and raises when the search must end


def _repairs_to_less_than(cost: float, search: LocalSearch, proposer: MoveProposer) -> bool:
    """Reroute the demands that have lost a node, and return whether the routes are then valid and below this cost."""
    if proposer.capacity_check.shortfall(search.open_sites):  # the open nodes are too few for any routing
        return False
    result = search.repair_with_hard_limits()  # a few rounds of rerouting, at a very high price on overloads
    return result.overload == 0 and result.cost < cost


def _largest_batch(search: LocalSearch) -> int:
    num_open_nodes = int(search.open_sites.any(axis=1).sum())
    return max(1, num_open_nodes // _BATCH_DIVISOR)
