"""The engine: loads, marginal costs and routing, as Numba kernels over arrays.

The environments and the heuristics share it. A good order in which to read it:

- `model` and `state` define the arrays of an instance and of the decisions so far, and `batch` holds them.
- `resources` numbers every capacity, and lists what a route takes from each.
- `rules` says whether one more step of a route is allowed, and what it costs.
- `routing` finds one demand's cheapest route, and `greedy` builds a solution with that.
- `local_search` improves a whole solution, and `duals` prices routes for column generation.

Nothing here is public: environments and methods are the way in.
"""
