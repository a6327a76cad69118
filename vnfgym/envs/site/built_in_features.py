"""The name and the meaning of every built-in feature in the observations of Site-v0.

Features come in groups. In an observation each group is a table, with a row for each item and a column for each
feature, in the order below. `observations.py` computes them, and the docs list them. Every feature lies in [0, 1].

- "x over y" is x / y. *Squashed* is x / (1 + x). *Traffic* is a sum of the demands' rates.
- The *scale* is a rough estimate of the objective. A cost *in tenths* is divided by a tenth of the scale.
- A *site* is a function on a node. The *current* functions are those whose sites the agent is choosing now.
- A demand *reaches* the nodes on which a route of it could run a function. It is *uncovered* while a current function
  of its chain has no open site that it reaches.
- A demand's *detour* through a node is the hops that passing the node adds to its shortest path.
"""

SITE_FEATURES = {
    "nodes": {
        "allowed": "share of the current functions that it could run",
        "open": "1 if it has an open site of a current function",
        "active": "1 if it has an open site of any function",
        "activation_cost": "activation cost still to pay, in tenths, squashed",
        "slots": "4 times its slots over the instances that all demands need, squashed; 1 with no limit",
        "cpu": "4 times its cpu over the cpu that all demands need, squashed; 1 with no limit",
        "source": "the traffic that starts here over that of a mean node, squashed",
        "target": "the traffic that ends here over that of a mean node, squashed",
        "degree": "outgoing arcs over 3, squashed",
        "throughput": "share of all traffic that its links could bring to it and take away",
        "reach": "share of all traffic that reaches it",
        "on_path": "share of all traffic that reaches it with no detour",
        "covers": "share of the uncovered demands that reach it",
        "need": "over the uncovered demands that reach it, the sum of 1 / (nodes reached)², squashed",
        "install_cost": "the cost of the current functions' instances here over that on a mean node, squashed",
        "install_saving": "what the demands that reach it would save on instances, in tenths, squashed",
        "detour_saving": "the hops of detour that it would save an average unit of traffic, squashed",
        "distance_to_open": "hops to the nearest open node over 2, squashed; 1 if there is none",
    },
    # A row for each function on each node.
    "pools": {
        "allowed": "1 if the function can be opened on the node",
        "open": "1 if the site is open",
        "install_cost": "the function's install cost on the node over its mean install cost, squashed",
        "room": "share of the function's needed instances that the site could run",
        "below_open": "by how much it is cheaper than the function's cheapest open site, over its mean install cost",
    },
    "functions": {
        "is_current": "1 if the agent is choosing its sites now",
        "traffic": "share of all traffic that needs it",
        "instances": "the fewest instances that its load needs over 10, squashed",
        "cost": "the mean install cost of those instances, in tenths, squashed",
        "licences": "`max_sites` over the nodes, at most 1",
        "licences_used": "its open sites over `max_sites`",
        "shortage": "share of its needed instances that its open sites have no room for",
    },
    "arcs": {
        "latency": "latency over the mean arc's, squashed",
        "capacity": "10 times its capacity over all traffic, squashed; 1 with no limit",
        "path_load": "the traffic that has it on its shortest path over its capacity, squashed",
    },
    # One row, about all the demands and the episode so far.
    "demand": {
        "count": "number of demands over 100, squashed",
        "nodes": "number of nodes over 20, squashed",
        "open_nodes": "nodes with an open site over 5, squashed",
        "spent": "the activation cost of those nodes over the scale, squashed",
        "slots": "their slots over the instances that all demands need, squashed; 1 with no limit",
        "may_reject": "1 if rejection has a price",
        "uncovered": "share of all traffic that is uncovered",
        "detour": "the mean least detour through an open node, squashed; a demand with none counts as a long one",
        "may_suffice": "1 unless it is sure that the open sites cannot serve every demand",
    },
}

RAW_SITE_FEATURES = {
    "nodes": ["allowed", "open", "active", "activation_cost", "slots", "cpu", "source", "target"],
    "pools": ["allowed", "open", "install_cost", "room"],
    "functions": ["is_current", "traffic", "instances", "licences", "licences_used"],
    "arcs": ["latency", "capacity"],
    "demand": ["count", "nodes", "open_nodes", "spent", "slots", "may_reject"],
}
"""The columns of `features="raw"`. They leave out whatever takes a path, a cover or an estimate to work out."""
