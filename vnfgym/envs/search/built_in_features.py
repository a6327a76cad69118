"""The name and the meaning of every built-in feature in the observations of Search-v0.

Features come in groups. In an observation each group is a table, with a row for each node, arc or other item, and a
column for each feature, in the order below. `observations.py` computes the features, and the docs list them.

Every feature lies in [0, 1], so that a policy can move between networks. The descriptions use these terms:

- "x over y" is x / y. *Squashed* is x / (1 + x). *Compressed* is log(1 + x) / log(1001), at most 1.
- The agent steers a local search over whole solutions. After each move a *repair* reroutes the demands. The *current*
  solution may be overloaded. The *best* is the cheapest valid one so far. *Traffic* is a sum of the demands' rates.
- The *scale* is a rough estimate of the objective. A cost *in tenths* is divided by a tenth of the scale.
- A *site* is a function on a node, and routes may use only *open* sites. A *lifted* site has been picked to be moved.
- A node's *slots* limit the function instances on it. `max_per_node` limits those of one function on one node.
- A function with `max_sites` may have only that many open sites, and each takes one of its *licences*.
- The repair puts a price on every limit, and raises it while the limit is exceeded. A *relative* price is divided by
  what an overload costs before any such rise.
- A site is *paid by opening* if the repair ignores its cost, so that the agent alone decides whether it is worthwhile.
- An overload *in typical demands* is divided by the amount that a typical demand takes of the same resource.
"""

SEARCH_FEATURES = {
    "nodes": {
        "open": "share of the functions that it could run which are open",
        "active": "1 if it runs a function",
        "in_best": "1 if it runs a function in the best solution",
        "lifted": "1 if a site on it is lifted",
        "activation_cost": "activation cost, in tenths, squashed",
        "hosted": "its mean share of each function's load",
        "slots": "its slots over the instances that all demands need, squashed; 1 with no limit",
        "slots_used": "instances over slots, squashed, so above 0.5 when overloaded",
        "slot_price": "the relative price of a slot, compressed",
        "cpu_used": "cpu in use over its cpu, squashed",
        "cpu_price": "the relative price of cpu, compressed",
        "source": "share of all traffic that starts here",
        "target": "share of all traffic that ends here",
        "passing": "traffic on its incoming arcs over all traffic, at most 1",
        "reach": "share of all traffic that could be hosted here on some route",
        "degree": "outgoing arcs over 3, squashed",
    },
    # A row for each function on each node.
    "pools": {
        "allowed": "1 if the function can be opened on the node",
        "open": "1 if the site is open",
        "in_best": "1 if the best solution uses the site",
        "lifted": "1 if the site is lifted",
        "paid_by_opening": "1 if the repair takes it as free once open: it uses a licence, or has one instance at most",
        "install_cost": "the function's install cost on the node over its mean install cost, squashed",
        "hosted": "its share of the function's load",
        "spare": "unused share of an instance",
        "load": "its load over the most that `max_per_node` allows, squashed",
        "price": "the relative price of the `max_per_node` limit, compressed",
        "sites_used": "the function's open sites over `max_sites`, at most 1",
    },
    "arcs": {
        "load": "load over capacity, squashed",
        "traffic": "load over all traffic, at most 1",
        "price": "its relative price, compressed",
        "latency": "latency over the mean arc's, squashed",
    },
    # One row, about the search as a whole.
    "search": {
        "progress": "share of the episode's steps that are taken",
        "idle": "steps since the best solution improved, over the episode's length",
        "valid": "1 if the current solution is valid",
        "overload": "the current overload, in typical demands, compressed",
        "unrouted": "share of demands that have no route over the open sites",
        "cost": "the current objective, as if the solution were valid, over the scale, squashed",
        "has_best": "1 once a solution has been valid",
        "best": "the best objective over the scale, squashed; 1 if there is none",
        "above_best": "by how many percent the current objective is above the best, over 10, squashed",
        "cost_rose": "by how many percent the last move raised the objective, squashed; 0 if it cannot be undone",
        "cost_fell": "by how many percent the last move lowered the objective, squashed; 0 if it cannot be undone",
        "overload_rose": "by how much the last move raised the overload, compressed",
        "overload_fell": "by how much the last move lowered the overload, compressed",
        "lifted": "1 if a site is lifted",
        "open_nodes": "nodes with an open site over 5, squashed",
    },
}

RAW_SEARCH_FEATURES = {
    "nodes": [
        *("open", "active", "in_best", "lifted", "activation_cost", "hosted", "slots", "slots_used", "cpu_used"),
        *("source", "target"),
    ],
    "pools": ["allowed", "open", "in_best", "lifted", "install_cost", "hosted", "spare", "load", "sites_used"],
    "arcs": ["load", "traffic", "latency"],
    "search": list(SEARCH_FEATURES["search"]),
}
"""The columns of `features="raw"`. They leave out the repair's prices, and what a graph network could work out."""
