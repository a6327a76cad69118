"""Lower bounds by branch and price on the *route LP*, a linear program with a variable for each possible route.

The route LP joins the integer variables of `lp/placement_model.py`, relaxed, to each demand's shares of its routes.

    branching.py     branch and price, the entry point
    generation.py    column generation at one branch, and the Lagrangian bound that each round proves
    master.py        the restricted master: the routes and cuts found so far
    multipliers.py   the first-order method that solves the master, and `penalties.py`, its tuning
    cuts.py          valid inequalities that tie routes to the integer variables
    named_prices.py  the dual prices, for users
"""
