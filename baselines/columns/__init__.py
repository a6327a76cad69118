"""The method `column-generation`, which solves a model with a variable for each route.

methods.py, params.py      the entry point and its settings
algorithm.py               the steps of the method, in order
solver.py                  the best solution and bound so far, which the package `licences` also works on
generation.py              the loop of column generation
simplex_master.py          its restricted master, with the model's equations
pricer.py, ilp_pricer.py   its pricing problem
diving.py                  heuristics that round the linear program's solution
route_choice.py            the integer program on the routes found
reduced_cost_fixing.py     a smaller exact model, which closes the last gap
"""
