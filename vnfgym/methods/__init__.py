"""The common interface to every solver, heuristic and trained policy.

A *method* is a function that takes an `Instance` and returns a `Solution`. `solve` finds a method by its name or path,
and runs it within a budget. An independent *checker* then validates the routes and computes their objective, so that no
method is taken at its word. A path names a trained policy: its checkpoint, or the folder of its training run.

| Module | Job |
|---|---|
| `solving` | `solve`, and its two steps: `resolve` a method, then run it |
| `budget` | the time limit, seed and threads that a method is given |
| `registry` | finding a method by its name, or loading one from a path |
| `options` | reading and checking a method's own options |
| `verification` | checking the routes and the claims that a method returns |
| `playing` | turning an agent that plays an environment into a method |
"""

from vnfgym.methods.budget import Budget
from vnfgym.methods.options import parse_option
from vnfgym.methods.playing import as_method, play, random_choice
from vnfgym.methods.registry import Method, MethodLike, registered
from vnfgym.methods.solving import Resolved, resolve, solve
from vnfgym.methods.verification import InvalidSolution

__all__ = [
    "Budget",
    "InvalidSolution",
    "Method",
    "MethodLike",
    "Resolved",
    "as_method",
    "parse_option",
    "play",
    "random_choice",
    "registered",
    "resolve",
    "solve",
]
