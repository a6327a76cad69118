"""Find the nodes that a simple path from a start to a target can pass, on a network whose arcs all have a reverse.

Imagine one more link from the start to the target. A node lies on a simple path between the two exactly if it is in the
biconnected component of that link. The component is found by the depth-first search of Hopcroft and Tarjan (1973). It
numbers the nodes in the *order* in which it finds them, and gives each a *low point*: the least order that an arc from
the node's subtree leads to.

`vnfgym.engine.routing.biconnected` does the same for any network. This version is for Place-v0's action mask, which
needs it at nearly every step. It follows only outgoing arcs, and keeps off the nodes that the route has used already:
those that are not OPEN in `workspace.entry_limits`. The start and the target themselves may be blocked there.
`adjacency` is the network, and `workspace` is preallocated working memory.
"""

from vnfgym.engine.arrays import NONE
from vnfgym.engine.jit import inlined, to_int64
from vnfgym.envs.kernels.buffers import Adjacency
from vnfgym.envs.kernels.fast.legs import OPEN
from vnfgym.envs.kernels.workspace import Workspace

_UNSEEN = -1  # the order of a node that the search has not found yet
_BLOCKED_ORDER = 1 << 30  # makes a blocked node seem found already, and is too large to lower a low point


@inlined
def mark_nodes_on_paths(adjacency: Adjacency, workspace: Workspace, start: int, target: int, num_nodes: int) -> None:
    """Set `is_on_path` in `workspace.search_nodes` to whether a simple path through open nodes can pass each node.

    `start` and `target` must differ. The caller deals separately with a route that is already at its target.
    """
    nodes = workspace.search_nodes
    arcs = adjacency.arcs
    for node in range(num_nodes):
        nodes[node].order = _UNSEEN if workspace.entry_limits[node] == OPEN else _BLOCKED_ORDER
        nodes[node].is_on_path = False

    # Search from the target, as the only child of the start by the imagined link. The arcs that leave a node are
    # `arcs[first:last]`, and its *cursor* is the index of the next one to follow. The variables `low` and `cursor`
    # belong to the current node, and are stored in its record whenever the search leaves it.
    nodes[start].order = 0
    nodes[target].order = 1
    nodes[target].parent = start
    num_found = 2
    node = target
    low = 1
    cursor = to_int64(adjacency.nodes[target].first)
    while node != start:
        last_arc = to_int64(adjacency.nodes[node].last)
        child = NONE
        while cursor < last_arc:
            head = to_int64(arcs[cursor].head)
            cursor += 1
            if nodes[head].order == _UNSEEN:
                child = head
                break
            low = min(low, nodes[head].order)
        nodes[node].low = low
        nodes[node].cursor = cursor

        if child == NONE:  # go back to the parent
            node = to_int64(nodes[node].parent)
            low = min(low, nodes[node].low)
            cursor = to_int64(nodes[node].cursor)
        else:
            nodes[child].order = num_found
            nodes[child].parent = node
            nodes[num_found].by_order = child  # this column lists the nodes in the order found
            node = child
            low = num_found
            cursor = to_int64(adjacency.nodes[child].first)
            num_found += 1

    # The imagined link is not among the arcs, so only a real path leads back to the start, whose order is 0.
    has_path = nodes[target].low == 0
    nodes[start].is_on_path = has_path
    nodes[target].is_on_path = has_path
    # A node is in the component if its parent is, and its subtree has an arc to a node found before that parent.
    for order in range(2, num_found):
        found = nodes[nodes[order].by_order]
        parent = nodes[found.parent]
        found.is_on_path = parent.is_on_path & (found.low < parent.order)
