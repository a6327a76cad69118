"""The method `search`: an anytime local search for instances whose demands are all known in advance.

It works on two levels. The upper level, which is this package, chooses the open *sites*: a site is a network function
on a node, and routes may use only open ones. The lower level (`vnfgym.engine.local_search`) *repairs* the routes for
those sites by negotiated congestion: it reroutes the demands again and again, while overloaded capacities grow dearer.
A repair may leave some overload. Each change of the sites is judged by the cost and the overload after its repair.

Each thread goes through these phases (`phases.py`):

1. Make the first routes. Where routes or rejections cost something, they are those of the best one-pass heuristic
   (`constructions.py`). Where nodes do, they use the nodes that a relaxation favours (`first_sites.py`). Otherwise
   every site is open.
2. If something stays overloaded, move sites until nothing is (`feasibility.py`).
3. Improve until the budget ends, in one of two ways:
   - Where only the open sites cost anything, close one, remove the overload, and repeat (`site_elimination.py`). A
     large instance first closes its least used nodes quickly (`greedy_drop.py`).
   - Otherwise, in turn choose the sites and pack their loads into whole function instances (`cycles.py`).

| Module | Job |
|---|---|
| `method` | the entry point and its options |
| `threads` | running the phases on several threads; the default method, `auto`, uses this too |
| `incumbent` | the best solution and the best bound, which the threads share |
| `groundwork` | what the threads work out once: the constructions and the relaxation |
| `progress` | one thread's count of iterations, and when it stops |
| `site_trials` | choosing sites by moves that reroute only the demands that they touch |
| `site_annealing`, `elite_archive` | choosing sites by moves that reroute every demand, and keeping the best sets |
| `packing` | fitting the loads into whole function instances, and those into the nodes |
| `proposals`, `chain_moves` | drawing random moves of sites |
| `coverage` | which demands could use which nodes |
"""
