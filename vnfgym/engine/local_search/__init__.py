"""Improving a whole solution: choose which sites are open, and repair the routes by negotiated congestion.

| Module | Job |
|---|---|
| `solution` | the arrays of the working solution |
| `penalties` | its energy: the objective, plus a penalty on each capacity |
| `idle_time` | the running costs that it charges and that are not owed |
| `quotes`, `rerouting`, `windows` | giving one demand a cheaper route; on a large network, a part of one |
| `operators` | moves of several demands at once |
| `repair` | rounds of rerouting, between which the prices change |
| `search` | `LocalSearch`, with the moves of sites and the kinds of repair |
| `trials`, `trial_moves` | judging a move of sites by rerouting only the demands that it touches |
| `route_exchange`, `exchange_kernel` | removing the last small overload by choosing among stored routes |
| `capacity_check` | ruling out a set of sites without routing anything |
| `completion` | a valid solution from a given set of sites, with more sites if those do not suffice |

Read them in that order. The rule that chooses the moves is not here: the method `search` has one, and in Search-v0 an
agent chooses them.

A *site* is a function on a node, and routes may use only the open ones. In *negotiated congestion* routes may overload
a capacity, whose price then rises until enough of them leave.
"""
