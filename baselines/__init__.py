"""Heuristics and exact models. Reach them by name, through `vnfgym.solve`."""
