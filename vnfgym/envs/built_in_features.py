"""Every column of the observations, named once. The kernels write them by these names, and the docs list them.

All lie in [0, 1]. "Squashed" is x / (1 + x). "Compressed" is log(1 + x) / log(1001), at most 1. Costs are weighted as
in the objective; "in tenths" is over a tenth of the scale, and "in units" over the scale per demand.
"Later" demands are those after the current one; online, their columns are 0.
"""

import numpy as np

FEATURES = {
    "nodes": {
        "is_source": "1 on the current demand's source",
        "is_target": "1 on its target",
        "is_current": "1 where its route stands",
        "visited": "1 if its route has left the node",
        "reachable": "1 if a route of the demand could pass here on the empty network, within its latency limit",
        "distance_from": "latency from where it stands (hops, if all latencies are 0) over two mean arcs, squashed",
        "distance_to": "the same, to its target",
        "degree": "arcs out over 3, squashed",
        "active": "1 if the node has ever run a function",
        "activation_cost": "activation cost still to pay in tenths, squashed",
        "slots_used": "share of its slots in use",
        "slots_free": "free slots over the mean slots of a node, squashed; 1 with no limit",
        "slots_for_later": "free slots over the instances that later demands need, squashed",
        "slots_reserved": "slots that later demands with up to 4 possible hosts may need, over those free, squashed",
        "slots_overpace": "1 less its free share of slots over the share of traffic still to serve, at least 0",
        "cpu_used": "share of its cpu in use",
        "cpu_needed": "the cpu of the rest of the chain over the free cpu, squashed",
        "later_source": "share of later traffic that starts here",
        "later_target": "share of later traffic that ends here",
        "later_path": "share of later traffic that could be hosted here on its shortest path",
        "later_reach": "share of later traffic that could be hosted here on some route",
        "later_need": "over later demands that could be hosted here, the sum of 1 / (possible hosts)², squashed",
        "later_saving": "an estimate of what activating it would save later demands, in tenths, squashed",
    },
    "pools": {
        "allowed": "1 if the function may run on the node",
        "running": "1 if it has an instance there",
        "install_cost": "its install cost there over its mean, squashed",
        "marginal_cost": "install cost of one more use by the current demand in units, compressed",
        "spare": "unused share of an instance",
        "spare_for_demand": "unused capacity over the current demand's rate, squashed",
        "count_used": "instances over `max_per_node`",
        "delay": "its delay there over two mean arcs' latency, squashed",
    },
    "functions": {
        "sites_used": "the function's sites over `max_sites`",
        "needed": "share of the current chain that is this function and has not run",
        "is_next": "1 if a position with this function may run next",
        "later_cost": "what later demands need of it, at its mean install cost, over the scale, squashed",
    },
    "arcs": {
        "load": "share of its capacity in use",
        "demand_share": "the current demand's rate over its capacity, at most 1",
        "fits": "1 if the current demand fits once more",
        "latency": "latency over the mean arc's, squashed",
        "crossed": "1 if the current route has crossed it",
        "later_path": "share of later traffic that has it on its shortest path",
        "later_load": "that traffic over the free capacity, squashed",
    },
    "demand": {
        "rate": "rate over the mean rate (online, of the requests so far), squashed",
        "rate_of_rest": "rate over itself plus all later traffic",
        "later_demands": "share of all demands that are later",
        "later_traffic": "share of all traffic that is later",
        "later_count": "number of later demands, compressed",
        "later_cost": "an estimate of later demands' install cost on the active nodes, over the scale, at most 1",
        "later_shortage": "share of the instances that later demands need which the active nodes have no slots for",
        "later_gain": "the most by which a node's `later_saving` exceeds its activation cost, in tenths, squashed",
        "chain_length": "length of the chain over 5, squashed",
        "chain_done": "share of the chain that has run",
        "latency_used": "share of the latency limit that the route has taken",
        "latency_needed": "share of the limit that the shortest way to the target takes",
        "duration": "duration over the mean of those so far, squashed; 1 for ever",
        "rejection_cost": "price of rejecting it in units, compressed; 1 if there is none",
        "may_reject": "1 if rejection has a price",
        "walk": "1 if routes may repeat nodes",
        "online": "1 if the instance is online",
        "active_nodes": "nodes that have run a function over 5, squashed",
        "spare_value": "install cost of the unused capacity in tenths, squashed",
    },
    "chain": {
        "done": "1 if the position has run",
        "is_next": "1 if it may run next; in `Place-v0`, only the one being placed",
        "waits_for": "share of the chain that must run before it and has not",
        "conflicts": "1 if it must keep apart from another position",
        "conflicts_here": "1 if such a position runs where the route stands",
    },
    "candidates": {
        "cost": "its change in the objective in units, compressed",
        "cost_regret": "the same, less that of the cheapest candidate",
        "install": "its install cost in units, compressed",
        "activation": "its activation cost in tenths, squashed",
        "amortised": "its cost without activation, paying only for capacity used, in units, compressed",
        "amortised_regret": "the same, less the least among the candidates",
        "amortised_excess": "that difference as a share of its amortised cost",
        "regret_if_repeated": "that difference if all later traffic paid it too, in tenths, squashed",
        "shared_excess": "`amortised_excess` with the toll and `rate_of_rest` (online, 0.1) of the activation added",
        "later_saving": "that estimate of the nodes, summed over its new sites, in tenths, squashed",
        "payback": "that saving over itself plus its activation cost",
        "toll": "the mean install cost times `slots_overpace`, for each instance that it adds, in units, compressed",
        "hops": "hops over 5, squashed",
        "extra_hops": "hops beyond the shortest candidate's over 2, squashed",
        "latency": "share of the latency limit that it takes",
        "sites": "nodes on which it runs functions, squashed",
        "new_sites": "those that have never run one, squashed",
        "new_instances": "instances that it adds, squashed",
        "reserved_taken": "those that take such reserved slots, squashed",
        "arc_load": "share in use, with it, of the fullest arc that it crosses",
        "node_load": "share in use, with it, of the slots or cpu of the fullest node that it runs on",
    },
}


def row_type(group: str) -> np.dtype[np.void]:
    """A record with a float32 field for each column, so a row can be written by name and read as a vector."""
    return np.dtype([(name, np.float32) for name in FEATURES[group]])
