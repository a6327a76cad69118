"""Methods for instances whose demands arrive and depart over time. Such a demand is also called a *request*.

| Method | Decides | Modules |
|---|---|---|
| `path-tour` | one request or one batch at a time, by an integer program | `augmented`, `batches` |
| `per-request`, `congestion` | one request at a time, by its cheapest route | `vnfgym.engine.greedy` |
| `hindsight` | all requests together, knowing the future | `timeline`, `hindsight_bound`, `negotiation` |

`per-request` prices a route by its own cost, and `congestion` adds prices that rise with the load. `hindsight` is the
reference for the other three: it gives a solution and a lower bound. `methods.py` has the entry points of all four.
"""
