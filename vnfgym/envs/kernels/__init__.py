"""The compiled side of Hop-v0, Place-v0 and Route-v0: what each allows, what an action does, and what is observed.

In all three, an agent serves an instance's demands one at a time. In Hop-v0 it builds each route arc by arc, in
Place-v0 it picks a node for each function, and in Route-v0 it picks one of several whole routes.

Each of the three environments has one Numba function, `step`, which steps a whole batch without returning to Python.

| Module | Holds |
|---|---|
| `hop`, `place`, `route` | each environment's `step`, its actions and its action mask; start reading here |
| `step` | the parts of a step that the three share |
| `jobs` | how threads divide the steps of a batch |
| `buffers`, `workspace`, `pointer_table` | a batch's arrays, a thread's arrays, and how compiled code finds them |
| `features/`, `rewards` | the observation and the built-in rewards |
| `candidates`, `pricings` | the routes that Route-v0 offers, and the prices at which it looks for them |
| `adjacency`, `distances` | the network in a compact form, and shortest distances on it |
| `remaining` | statistics of the demands that are still to come |
| `fast/` | two quick routers, which replace the engine's general router where a demand has only common constraints |

The *engine*, `vnfgym.engine`, keeps the loads and has a general router, which knows every constraint.
`vnfgym.engine.model` and `vnfgym.engine.state` define the terms that these modules use, and `vnfgym.engine.jit` the
decorators.
"""
