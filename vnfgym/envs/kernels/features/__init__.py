"""The compiled code that writes the observations of Hop-v0, Place-v0 and Route-v0.

An observation is a set of tables, with a row for each node, arc, function and so on, and a column for each feature.
`vnfgym.envs.built_in_features` names and defines every feature. The *current* demand is the one being routed. The
tables are kept from step to step, and a feature is written again only when something that it depends on has changed.

| Module | Writes |
|---|---|
| `network` | the nodes, the arcs and the pools (a function's instances on a node), when an episode or a demand begins |
| `partial_route` | the rows of those tables that a step of the current route changes |
| `demand` | the current demand, its chain and the functions |
| `candidates` | the candidate routes of Route-v0 |

`scaling` has the functions that bring each feature into [0, 1].
"""
