"""The name and the meaning of every built-in feature in the observations of Site-v0.

Features come in groups. In an observation each group is a table, with a row for each item and a column for each
feature, in the order below. `observations.py` computes them, and the docs list them. Every feature lies in [0, 1].

- "x over y" is x / y. *Squashed* is x / (1 + x). *Traffic* is a sum of the demands' rates.
- The *scale* is a rough estimate of the objective. A cost *in tenths* is divided by a tenth of the scale.
- A *site* is a function on a node. The *current* functions are those whose sites the agent is choosing now.
- A demand *reaches* the nodes on which a route of it could run a function. It is *uncovered* while a current function
  of its chain has no open site that it reaches.
- A demand's *detour* through a node is the hops that passing the node adds to its shortest path.
- *Signed* maps any number to [0, 1], and 0 to a half. *Spare slots* are the open nodes' slots less the instances
  needed.
- The `relaxed_` features are the advice of the facility-location relaxation (`engine/node_advice.py`). They are 0
  unless sites cost something and every demand must be served.
- The `split_` features come from routing the traffic over the sites so far as if it could be split
  (`engine/split_routing.py`). Its prices are in hops, and the *spill* is the traffic that it sends to closed sites.
  They are 0 unless routes cost something or share a capacity, and on very large instances.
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
        "best_need": "that sum over the largest of any node that may be opened",
        "covers_again": "the demands that reach it and just one open node over 4, squashed",
        "install_cost": "the cost of the current functions' instances here over that on a mean node, squashed",
        "install_saving": "what the demands that reach it would save on instances, in tenths, squashed",
        "payback": "that saving over the activation cost still to pay, squashed",
        "detour_saving": "the hops of detour that it would save an average unit of traffic, squashed",
        "distance_to_open": "hops to the nearest open node over 2, squashed; 1 if there is none",
        "spare_slots": "the spare slots with it open over a mean node's slots, signed",
        "slot_demand": "its fullness if each demand spread its instances over the open slots that it reaches, squashed",
        "relief": "the instances of demands that reach it and only overfull open nodes over its slots, squashed",
        "relaxed_open": "how often the relaxation activates it",
        "relaxed_profit": "twice what activating it earns there over a mean node's cost, signed",
        "relaxed_regret": "4 times by how much the best closed node earns more over a mean node's cost, squashed",
        "relaxed_slot_price": "4 times the worth of one more slot over the mean install cost, squashed",
        "split_saving": "what opening it would save an average unit of traffic over the surcharge on closed sites",
        "split_small_saving": "10 times that saving, squashed",
        "split_best_saving": "that saving over the largest of any node that may be opened, to the power 4",
        "split_load": "5 times its share of the current functions' load, squashed",
        "split_free_load": "5 times its share of all functions' load if every site were open, squashed",
        "split_fullness": "the fullness of its cpu over 1.25",
        "split_price": "the price of running a current function here, squashed",
        "earlier_sites": "share of the earlier turns' functions that are open here",
    },
    # A row for each function on each node.
    "pools": {
        "allowed": "1 if the function can be opened on the node",
        "open": "1 if the site is open",
        "install_cost": "the function's install cost on the node over its mean install cost, squashed",
        "room": "share of the function's needed instances that the site could run",
        "below_open": "by how much it is cheaper than the function's cheapest open site, over its mean install cost",
        "relaxed_instances": "4 times the share of the function's instances that the relaxation runs here, squashed",
        "split_load": "5 times its share of the function's load, squashed",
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
        "split_fullness": "its fullness over 1.1, to the power 3",
        "split_price": "its price over 2, squashed",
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
        "spare_slots": "the spare slots over a mean node's slots, signed",
        "peak_slot_demand": "the highest `slot_demand` of an open node",
        "demands_per_instance": "the demands that share an average instance over 5, squashed",
        "relaxed_nodes_left": "half of the nodes that the relaxation activates less those that are open, signed",
        "relaxed_slots_left": "the slots that it activates less those that are open over a mean node's, signed",
        "relaxed_best_left": "the highest `relaxed_open` of a node that may be opened",
        "split_spill": "share of the current functions' load that is spill",
        "split_small_spill": "30 times that share, squashed",
        "split_peak": "15 times by how much the fullest arc is overfull, signed",
        "split_hops": "5 times the share by which routes are longer than with every site open, signed",
        "split_extra_price": "twice the arc prices that this extra length costs an average unit of traffic, signed",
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
