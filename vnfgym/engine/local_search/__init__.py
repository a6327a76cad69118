"""Improving a whole solution: choose which sites are open, and repair the routes by negotiated congestion.

Read `solution`, `penalties`, `operators`, `repair` and `search` in that order. The rule that chooses the moves is not
here: the method `search` has one, and in Search-v0 an agent chooses them.

A *site* is a function on a node, and routes may use only the open ones. In *negotiated congestion* routes may overload
a capacity, whose price then rises until enough of them leave.
"""
