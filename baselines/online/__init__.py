"""Methods for instances whose demands arrive and depart over time. Such a demand is also called a *request*.

| Method | Decides | Modules |
|---|---|---|
| `path-tour` | one request or one batch at a time, by an integer program | `augmented`, `batches` |
| `per-request`, `congestion` | one request at a time, by its cheapest route | the engine's greedy loop |
| `hindsight` | all requests together, knowing the future | `timeline`, `hindsight_bound`, `negotiation` |

`methods` has the entry points of all four.
"""
