"""Matheuristics that minimise the number of function instances by solving a sequence of restricted integer programs.

They are those of section 4 of Addis, Carello and Gao, "ILP based heuristics for a Virtual Network Function placement
and routing problem".
"""
