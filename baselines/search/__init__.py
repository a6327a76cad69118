"""The method `search`: an anytime local search for instances whose demands are all known in advance.

It works on two levels. The upper level, which is this package, chooses the open *sites*: a site is a network function
on a node, and routes may use only open ones. The lower level (`vnfgym.engine.local_search`) *repairs* the routes for
those sites by negotiated congestion: it reroutes the demands again and again, while overloaded capacities grow dearer.
A repair may leave some overload. Each change of the sites is judged by the cost and the overload after its repair.

Each thread goes through these phases (`phases.py`):

1. Route every demand with all sites open, and repair.
2. If something stays overloaded, move sites until nothing is (`feasibility.py`).
3. On a large instance with little time, quickly close all sites of the least used nodes (`greedy_drop.py`).
4. Improve until the budget ends, in one of two ways:
   - Where only the open sites cost anything, close one, remove the overload, and repeat (`site_elimination.py`).
   - Otherwise, run simulated annealing over sets of sites (`site_annealing.py`), keep the best sets
     (`elite_archive.py`), and reroute so that their loads fit into few function instances (running copies).

| Module | Job |
|---|---|
| `method` | the entry point and its options |
| `threads` | running the phases on several threads; the default method, `auto`, uses this too |
| `incumbent` | the best solution and the best bound, which the threads share |
| `progress` | one thread's count of iterations, and when it stops |
| `proposals` | drawing random moves of sites |
| `capacity_check` | ruling out a set of sites without routing anything |
| `set_partitioning` | an integer program that removes the last small overload |
"""
