"""Shortest tours in the layered graph: the quick way to route walks, where a route costs the sum of its steps."""
