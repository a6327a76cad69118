"""Heuristics that choose on which nodes each function runs, when `max_sites` limits their number.

Each such node, or site, takes one of the function's licences. `locate_route.py` is a published heuristic, and
`site_search.py` is the local search that the method `auto` uses. Both route the demands by column generation.
"""
