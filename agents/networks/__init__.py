"""The graph networks. No weight depends on the number of nodes, arcs, functions or chain positions."""
