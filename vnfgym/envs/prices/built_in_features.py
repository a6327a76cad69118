"""The name and the meaning of every built-in feature in the observations of Price-v0.

Features come in groups. In an observation each group is a table, with a row for each item and a column for each
feature. Every feature lies in [0, 1]. There are three kinds, which come in this order:

- `FIXED` ones describe the network, and never change.
- `STATE` ones describe the loads and the *current* demand, the next to be served. `state_features.py` computes them.
- `LOOKAHEAD` ones describe the *later* demands, those not yet decided, and where the *lookahead* has sent a sample of
  them at the latest prices. `features.py` computes them. Online nothing is known of later demands, and these are 0.

"x over y" is x / y, and *squashed* is x / (1 + x). *Signed* maps 0 to 0.5. The *scale* is a rough estimate of the
objective, and *traffic* is a sum of rates. *Fullness* is load over limit. A resource's *known* load is that of the
requests now being served, each of which came with its duration. The load that the lookahead added is *coming*. A node
is *wanted* if it has run a function or the lookahead used it, and a demand *reaches* the nodes that could run its
functions. A *level* is log(price / base price), mapped from [-6, 6] to [0, 1].
"""

FIXED = {
    "nodes": {
        "degree": "outgoing arcs over 3, squashed",
        "functions": "share of the functions that it may run",
        "demanded": "its part of the functions, if each were split evenly among its hosts, over the mean, squashed",
        "activation_cost": "20 times its activation cost over the scale, squashed",
    },
    "resources": {"capacity": "its limit over the mean limit of its kind, squashed; 1 with no limit"},
    "pools": {
        "allowed": "1 if the function may run on the node",
        "install_cost": "the function's install cost on the node over its mean install cost, squashed",
    },
    "functions": {"licences": "`max_sites` over the nodes, at most 1"},
    "arcs": {
        "latency": "latency over the mean arc's, squashed",
        "capacity": "capacity over the mean arc's, squashed; 1 with no limit",
    },
    "demand": {"nodes": "number of nodes, up to 40, over 20, squashed"},
}

_RESOURCE_STATE = {
    "used": "its fullness now",
    "demand_share": "what the current demand needs of it (of a node resource, for its whole chain) over its limit",
    "early_stay": "its known fullness, as a mean over the first quarter of the current request's stay",
    "whole_stay": "its known fullness, as a mean over the whole of that stay",
    "mean": "online, its mean fullness over the last 200 requests or so",
    "tight": "online, 5 times the share of that time for which it was over 80 % full, squashed",
}
STATE = {
    "nodes": {
        "is_source": "1 on the current demand's source",
        "is_target": "1 on the current demand's target",
        "hosts_chain": "share of the current chain that it may run",
        "active": "1 if it has ever run a function",
        "slots_used": "share of its slots in use",
        "awake": "share of the current demand's stay for which it runs anyway; 0 where nothing has a running cost",
        "popularity": "online, the value of the last 200 requests or so that started here over a mean node's, squashed",
        "lost": "online, 4 times the same for just the requests that were not served, squashed",
        "waking_cost": "the running cost that the current demand would add to it, over the demand's value, squashed",
    },
    "resources": _RESOURCE_STATE,
    "pools": {"running": "1 if the function has an instance on the node", "spare": "unused share of an instance"},
    "functions": {
        "needed": "share of the current chain that is this function",
        "licences_used": "the nodes that run it over `max_sites`",
    },
    "arcs": _RESOURCE_STATE,
    "demand": {
        "online": "1 if the instance is online",
        "rate": "the current demand's rate (in version 2, its size) over the mean so far, squashed",
        "duration": "its duration over the mean duration so far, squashed; 1 if it never leaves",
        "value": "its value over the mean value so far, squashed",
        "latency_limit": "its latency limit over ten mean arcs' latency, squashed; 1 with no limit",
        "chain_length": "the length of its chain over 5, squashed",
        "node_fullness": "the mean fullness of all node resources",
        "arc_fullness": "the mean fullness of all arcs",
        "unserved": "8 times the share of the decided demands' value that was lost, squashed",
        "history": "the demands decided so far over 50, squashed",
    },
}

_RESOURCE_LOOKAHEAD = {
    "final": "the square of its fullness with the coming load, squashed",
    "overrun": "near 1 if the coming load would not fit, and near 0 if it easily would",
    "toll": "its base price for a unit of rate, squashed",
    "surcharge": "by how much the lookahead raised that price, signed",
    "toll_level": "the level of its toll",
    "crowding_level": "the level of its crowding price",
}
LOOKAHEAD = {
    "nodes": {
        "slots_for_later": "4 times its free slots over the instances that later demands need, squashed",
        "slots_coming": "the coming instances over its free slots, squashed",
        "slots_reserved": "the slots that later demands with up to 4 possible hosts may need over those free, squashed",
        "slots_toll": "3 times the price of a slot over the mean install cost, squashed",
        "slots_surcharge": "by how much the lookahead raised that price, signed",
        "source": "the later traffic that starts here over that of a mean node, squashed",
        "target": "the later traffic that ends here over that of a mean node, squashed",
        "passing": "5 times the share of later traffic that the lookahead sent into it, squashed",
        "reach": "share of later traffic that reaches it",
        "need": "over later demands that reach it, the sum of 4 / (nodes reached)², squashed",
        "cover": "how far it is open in a cheap fractional set cover of all the demands",
        "uncovered": "the later demands that reach it and no wanted node over 2, squashed",
        "covered_once": "those that reach it and one wanted node over 2, squashed",
        "covered_twice": "those that reach it and two wanted nodes over 4, squashed",
        "hosted": "8 times its share of the coming load on functions, squashed",
        "visits": "the demands that the lookahead hosted here over 4, squashed",
        "opening": "the price of opening it: 1 at its whole cost, and 0 at exp(-8) of that",
        "gain": "20 times what the lookahead's demands would have saved here over the scale, squashed",
        "loss": "what its coming instances would cost more elsewhere, over that plus its activation cost",
        "dispensable": "above 0.5 if the other wanted nodes have slots for all later demands",
        "instances": "its present and coming instances over 10, squashed",
        "payback": "its gain over the sum of that gain and its activation cost",
        "rank": "share of the nodes whose gain exceeds their activation cost by more",
        "use_for_cost": "the cost of its coming instances over 5 times its activation cost, squashed",
        "opening_level": "the level of the price of opening it",
        "slot_level": "the level of the price of a slot",
    },
    "resources": _RESOURCE_LOOKAHEAD,
    "pools": {
        "rank": "1 on the node where the function is cheapest, and less the more nodes are cheaper",
        "below_active": "above 0.5 if it is cheaper here than on any node that has run a function",
        "below_elsewhere": "above 0.5 if it is cheaper here than on any other wanted node",
        "below_paid": "above 0.5 if it is cheaper here than the mean that the lookahead paid",
        "coming": "its coming instances over 2, squashed",
        "hosted": "its share of the function's coming load",
        "gain": "50 times what the lookahead's demands would have saved here over the scale, squashed",
        "doubt_level": "the level of the price of a new instance's spare capacity",
    },
    "functions": {
        "later_instances": "the instances that later demands need over 10, squashed",
        "later_cost": "5 times their mean install cost over the scale, squashed",
        "use": "a later demand's mean rate over an instance's capacity, squashed",
        "spare": "its instances' unused capacity over what later demands need, squashed",
    },
    "arcs": {"traffic": "10 times the share of later traffic that is coming, squashed", **_RESOURCE_LOOKAHEAD},
    "demand": {
        "steps": "share of the episode's steps that are taken",
        "progress": "share of all traffic that is decided",
        "later_count": "number of later demands over 60, squashed",
        "later_cost": "their install cost over 5 mean activation costs, squashed",
        "active_nodes": "nodes that have run a function over 5, squashed",
        "wanted_nodes": "wanted nodes over 5, squashed",
        "shortage": "share of the later instances that need a node which has run no function yet",
        "reach": "the share of the nodes that an average unit of later traffic reaches",
        "grain": "20 times a later demand's mean rate over a typical capacity, squashed",
        "steepness_level": "the level of the crowding prices' steepness",
        "following_level": "the level of how fast tolls follow the lookahead",
    },
}

PRICE_FEATURES = {group: FIXED[group] | STATE[group] | LOOKAHEAD[group] for group in FIXED}

_RAW_RESOURCE = ["capacity", "used", "demand_share", "early_stay", "whole_stay"]
_RAW_NODE_STATE = [name for name in STATE["nodes"] if name not in ("popularity", "lost")]
RAW_PRICE_FEATURES = {
    "nodes": ["activation_cost", *_RAW_NODE_STATE, "slots_for_later", "source", "target"],
    "resources": _RAW_RESOURCE,
    "pools": [*FIXED["pools"], *STATE["pools"]],
    "functions": [*FIXED["functions"], *STATE["functions"], "later_instances"],
    "arcs": ["latency", *_RAW_RESOURCE],
    "demand": ["online", "rate", "duration", "value", "latency_limit", "chain_length", "progress", "later_count"],
}
"""The columns of `features="raw"`. They leave out the lookahead, the base prices and the running means."""
