"""The name and the meaning of every built-in feature in the observations of Hop-v0, Place-v0 and Route-v0.

Features come in groups. In an observation each group is a table, with a row for each node, arc or other item, and a
column for each feature, in the order below. The kernels write the features by these names, and the docs list them.

Every feature lies in [0, 1], so that a policy can move between networks. The descriptions use these terms:

- "x over y" is x / y. *Squashed* is x / (1 + x). *Compressed* is log(1 + x) / log(1001), at most 1.
- The *scale* is a rough estimate of the objective. Costs are weighted as in the objective. A cost *in tenths* is
  divided by a tenth of the scale, and a cost *in units* by the scale per demand.
- The *current* demand is the one being served, and *later* demands come after it. Online nothing is known of later
  demands, and their features are 0.
- A *position* is a place in the demand's chain of functions. A node's *slots* limit the function instances on it.
- *Traffic* is a sum of the demands' rates. A demand is *hosted* on the nodes that run its functions. A node is *active*
  once it has run a function, and pays its *activation cost* then.
- `max_per_node` limits a function's instances on one node, and `max_sites` the nodes that run it.
- A *candidate* is one of the whole routes among which the agent of Route-v0 chooses. Its *sites* are its hosts. Its
  *regret* is its excess over the best candidate. Its *toll* is a charge for slots on nodes that are filling too fast.
- A length "over two mean arcs" is divided by twice the mean latency of an arc.
- On an instance of version 2, a demand's *size* stands in for its rate in the features of the demand and of later
  traffic. It is the rate that would fill a typical arc as much as the demand fills its tightest kind of resource.
"""

import numpy as np

FEATURES = {
    "nodes": {
        "is_source": "1 on the current demand's source",
        "is_target": "1 on the current demand's target",
        "is_current": "1 on the node that the current route has reached",
        "visited": "1 if the current route has left the node",
        "reachable": "1 if a route of the demand could pass here on the empty network, within its latency limit",
        "distance_from": "latency from the current node (hops, if all latencies are 0) over two mean arcs, squashed",
        "distance_to": "latency to the target (hops, if all latencies are 0) over two mean arcs, squashed",
        "degree": "outgoing arcs over 3, squashed",
        "active": "1 if the node has ever run a function",
        "activation_cost": "activation cost still to pay, in tenths, squashed",
        "slots_used": "share of its slots in use",
        "slots_free": "free slots over the mean slots of a node, squashed; 1 with no limit",
        "slots_for_later": "free slots over the instances that later demands need, squashed",
        "slots_reserved": "slots that later demands with up to 4 possible hosts may need, over those free, squashed",
        "slots_overpace": "1 minus its free share of slots over the share of traffic still to serve, at least 0",
        "cpu_used": "share in use of its cpu or, with several resources, of the fullest",
        "cpu_needed": "what the rest of the chain needs over what is free, of cpu or the tightest resource, squashed",
        "later_source": "share of later traffic that starts here",
        "later_target": "share of later traffic that ends here",
        "later_path": "share of later traffic that could be hosted here on its shortest path",
        "later_reach": "share of later traffic that could be hosted here on some route",
        "later_need": "over later demands that could be hosted here, the sum of 1 / (possible hosts)², squashed",
        "later_saving": "an estimate of what activating the node would save later demands, in tenths, squashed",
    },
    # A pool is all the instances of one function on one node.
    "pools": {
        "allowed": "1 if the function may run on the node",
        "running": "1 if the function has an instance on the node",
        "install_cost": "the function's install cost on the node over its mean install cost, squashed",
        "marginal_cost": "install cost of one more use by the current demand, in units, compressed",
        "spare": "unused share of an instance",
        "spare_for_demand": "unused capacity over the current demand's rate, squashed",
        "count_used": "instances over `max_per_node`",
        "delay": "the function's delay on the node over two mean arcs' latency, squashed",
    },
    "functions": {
        "sites_used": "the nodes that run the function over `max_sites`",
        "needed": "share of the current chain that is this function and has not run",
        "is_next": "1 if a position with this function may run next",
        "later_cost": "mean install cost of the instances that later demands need, over the scale, squashed",
    },
    "arcs": {
        "load": "share of its capacity in use",
        "demand_share": "the current demand's rate over its capacity, at most 1",
        "fits": "1 if the current demand fits once more",
        "latency": "latency over the mean arc's, squashed",
        "crossed": "1 if the current route has crossed it",
        "later_path": "share of later traffic that has it on its shortest path",
        "later_load": "the later traffic that has it on its shortest path over its free capacity, squashed",
    },
    # One row, about the current demand and the episode as a whole.
    "demand": {
        "rate": "rate over the mean rate (online, of the requests so far), squashed",
        "rate_of_rest": "rate over the sum of that rate and all later traffic",
        "later_demands": "share of all demands that are later",
        "later_traffic": "share of all traffic that is later",
        "later_count": "number of later demands, compressed",
        "later_cost": "an estimate of later demands' install cost on the active nodes, over the scale, at most 1",
        "later_shortage": "share of the instances that later demands need which the active nodes have no slots for",
        "later_gain": "the most by which a node's `later_saving` exceeds its activation cost, in tenths, squashed",
        "chain_length": "length of the chain over 5, squashed",
        "chain_done": "share of the chain that has run",
        "latency_used": "share of the latency limit that the route has taken",
        "latency_needed": "share of the latency limit that the shortest way to the target takes",
        "duration": "duration over the mean duration so far, squashed; 1 if the demand never leaves",
        "rejection_cost": "price of rejecting it, in units, compressed; 1 if it may not be rejected",
        "may_reject": "1 if rejection has a price",
        "walk": "1 if routes may repeat nodes",
        "online": "1 if the instance is online",
        "active_nodes": "nodes that have run a function over 5, squashed",
        "spare_value": "install cost of the instances' unused capacity, in tenths, squashed",
    },
    # A row for each position of the current demand's chain.
    "chain": {
        "done": "1 if the position has run",
        "is_next": "1 if it may run next; in `Place-v0`, only the one being placed",
        "waits_for": "share of the chain that must run before it and has not",
        "conflicts": "1 if it must not share a node with some other position",
        "conflicts_here": "1 if a position that it conflicts with runs on the current node",
    },
    # A row for each whole route that Route-v0 offers.
    "candidates": {
        "cost": "its change in the objective, in units, compressed",
        "cost_regret": "its cost minus that of the cheapest candidate, in units, compressed",
        "install": "its install cost, in units, compressed",
        "activation": "its activation cost, in tenths, squashed",
        "amortised": "its cost without activation, paying only for capacity used, in units, compressed",
        "amortised_regret": "its amortised cost minus the least among the candidates, in units, compressed",
        "amortised_excess": "its amortised regret as a share of its amortised cost",
        "regret_if_repeated": "its amortised regret if all later traffic paid it too, in tenths, squashed",
        "shared_excess": "`amortised_excess` with the toll and `rate_of_rest` (online, 0.1) of the activation added",
        "later_saving": "the sum of the nodes' `later_saving` estimates over its new sites, in tenths, squashed",
        "payback": "its later saving over the sum of that saving and its activation cost",
        "toll": "the mean install cost times `slots_overpace`, for each instance that it adds, in units, compressed",
        "hops": "hops over 5, squashed",
        "extra_hops": "hops beyond the shortest candidate's over 2, squashed",
        "latency": "share of the latency limit that it takes",
        "sites": "nodes on which it runs functions, squashed",
        "new_sites": "nodes on which it runs functions and that have never run one, squashed",
        "new_instances": "instances that it adds, squashed",
        "reserved_taken": "instances that it adds in slots which `slots_reserved` counts, squashed",
        "arc_load": "share in use of the fullest arc that it crosses, its own load included",
        "node_load": "share in use of the slots or resources of its fullest host, its own load included",
    },
}


def row_type(group: str) -> np.dtype[np.void]:
    """Return a record type with a float32 for each feature, so that a row is written by name and read as a vector."""
    return np.dtype([(name, np.float32) for name in FEATURES[group]])
