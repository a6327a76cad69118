"""Published integer programs for placing network functions and routing service chains, as their papers define them.

`split-path` and `placement-routing` (Addis, Carello and Gao) solve the consolidation problem: open the fewest function
instances within the links' capacities. `path` and `precedence-flow` (after Mouaci, Gourdin, Ljubić and Perrot) solve
the cost problem: pay the least for instances and active nodes within each demand's latency limit.
"""
