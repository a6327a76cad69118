"""The cheapest placement of a chain along a given path, by dynamic programming. Route-v0's sweep uses it (`sweep.py`).

A *layer* is a set of a chain's positions that its order lets run before all the others, such as a prefix. Layer 0 is
empty, the last is the whole chain, and each is numbered after all that it contains. A *row* of `workspace.layer_prices`
holds, for each layer, the least price of running exactly those positions on the nodes of a path. One more node turns a
row into the next:

    new[layer] = min(old[layer], min over earlier layers of old[earlier] + hosting price(node, earlier, layer))

The hosting price is that of running, on the node, the positions that the layer has beyond the earlier one. It is `inf`
if they do not fit, or if the layer does not contain the earlier one. The two arrays are flat, and `transition_number`
numbers the pairs of layers:

    hosting_prices[node * pairs + transition_number(earlier, layer)]    where pairs = transition_number(0, layers)
    layer_prices[row * layers + layer]

Each price is a SIMD vector, with one *lane* for each of eight *pricings*, or sets of weights on the costs. The *sweep*
is a search that tries many paths for a demand. It keeps a row for each path that it tries, called a *trial*, among the
first `MOST_TRIALS` rows. `write_best_route` uses the rows after those. `handle` identifies one environment of a batch,
and `problem_in(handle)` and the like return its arrays (`vnfgym.envs.kernels.buffers`).
"""

from math import inf

from vnfgym.engine.arrays import NONE
from vnfgym.engine.intrinsics import LANES, broadcast, load_vector, minimum, store_vector
from vnfgym.engine.jit import inlined, routine, to_int64
from vnfgym.engine.state import current_demand
from vnfgym.envs.kernels.buffers import problem_in, scratch_in, state_in, workspace_in
from vnfgym.envs.kernels.fast.hosting_prices import transition_number
from vnfgym.envs.kernels.pointer_table import EnvHandle
from vnfgym.envs.kernels.workspace import MOST_TRIALS, Workspace

# The number of layers of a totally ordered chain of five functions. Callers test for this number and then pass the
# constant in place of the variable, so that the compiler unrolls the loops over layers in that copy of the inlined
# function.
USUAL_LAYERS = 6


@inlined
def start_row(workspace: Workspace, row: int, layers: int) -> None:
    """Write the row of an empty path, on which only layer 0 can be reached."""
    store_vector(workspace.layer_prices, row * layers, broadcast(0.0))
    for layer in range(1, layers):
        store_vector(workspace.layer_prices, row * layers + layer, broadcast(inf))


@inlined
def visit_node(workspace: Workspace, new_row: int, old_row: int, layers: int, node: int) -> None:
    """Write the row of a path with one more node. It may replace the old row, since later layers are done first."""
    prices = workspace.layer_prices
    first_hosting = node * transition_number(0, layers)
    for layer in range(layers - 1, -1, -1):
        price = load_vector(prices, old_row * layers + layer)
        for earlier in range(layer):
            hosting_price = load_vector(workspace.hosting_prices, first_hosting + transition_number(earlier, layer))
            price = minimum(price, load_vector(prices, old_row * layers + earlier) + hosting_price)
        store_vector(prices, new_row * layers + layer, price)


@routine
def write_best_route(handle: EnvHandle, lane: int, is_path_priced: bool) -> None:
    """Put in `scratch.route` the best path that the sweep found for a lane, with that lane's cheapest placement.

    Each step of the route runs a bit mask of `positions` on a node, and then leaves by an `arc`, or NONE at the end.
    `is_path_priced` says that the previous call was for the same path, whose rows hold all lanes and can be used again.
    """
    problem = problem_in(handle)
    workspace = workspace_in(handle)
    route = scratch_in(handle).route
    demand = current_demand(problem, state_in(handle))
    layers = demand.layers
    trial = workspace.best_trials[lane]  # the number of the lane's cheapest path
    path = workspace.paths[trial]
    length = workspace.trials[trial].length

    # Go forward. Row `MOST_TRIALS + index` holds the prices before the path's node with that index.
    if not is_path_priced:
        start_row(workspace, MOST_TRIALS, layers)
        for index in range(length):
            row = MOST_TRIALS + index
            node = to_int64(path[index].node)
            if layers == USUAL_LAYERS:
                visit_node(workspace, row + 1, row, USUAL_LAYERS, node)
            else:
                visit_node(workspace, row + 1, row, layers, node)

    # Go back from the last layer at the target. If a node left the layer's price as it was, it runs nothing. Otherwise
    # it runs the positions that the layer has beyond some earlier layer. That is the one whose sum from `visit_node`
    # equals the price, and repeating the sum gives exactly the same float32.
    prices = workspace.layer_prices[lane:]  # in these two views, the lane's part of vector i is at index LANES * i
    hosting_prices = workspace.hosting_prices[lane:]
    chain_layers = problem.layers[demand.first_layer :]  # each has its positions as the bit mask `done`
    layer = layers - 1
    for index in range(length - 1, -1, -1):
        route[index].positions = 0
        # A node of a path holds the arc that enters it, so the arc that leaves it is in the next one.
        route[index].arc = path[index + 1].arc if index + 1 < length else NONE
        before_node = (MOST_TRIALS + index) * layers
        after_node = before_node + layers
        price = prices[LANES * (after_node + layer)]
        if price == prices[LANES * (before_node + layer)]:
            continue
        first_hosting = to_int64(path[index].node) * transition_number(0, layers)
        for earlier in range(layer):
            hosting_price = hosting_prices[LANES * (first_hosting + transition_number(earlier, layer))]
            if prices[LANES * (before_node + earlier)] + hosting_price == price:
                route[index].positions = chain_layers[layer].done & ~chain_layers[earlier].done
                layer = earlier
                break
