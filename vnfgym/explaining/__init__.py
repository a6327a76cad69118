"""Why a demand was not served, and why an instance has no solution, in the checker's names of the rules.

| Module | Job |
|---|---|
| `table` | `explain`, which has a row for each unserved demand |
| `causes` | finding the rule that blocks one demand, by lifting rules until it has a route |
| `route_search` | deciding whether one demand has a route that keeps some of the rules |
| `room` | what the other routes leave of each limit while one demand stays |
| `infeasibility` | naming the rule behind a proof that an instance has no solution |

This is plain Python and NumPy. The engine's routers may miss a route, so they could not prove that there is none.
"""
