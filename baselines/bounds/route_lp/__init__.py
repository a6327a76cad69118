"""Lower bounds by branch and price on the *route LP*, a linear program with a variable for each possible route.

The route LP splits each demand over its routes. Its other variables, from `lp/placement_model.py`, say how many copies
of each function run on each node, and which nodes are active. They are integers, relaxed here and then branched on.

    branching.py     branch and price, the entry point
    generation.py    column generation at one branch, and the Lagrangian bound that each round proves
    master.py        the restricted master: the routes and cuts found so far
    multipliers.py   the first-order method that solves the master, and `penalties.py`, its tuning
    cuts.py          valid inequalities that tie routes to the integer variables
    named_prices.py  the dual prices, for users
"""
