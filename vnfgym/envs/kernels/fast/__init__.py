"""Quick routers, which replace the engine's general router where a demand has only common rules.

A *rule* is a constraint or a term of the objective. The general router, in `vnfgym.engine.routing`, knows them all.

- The *leg search* finds some path between two nodes within a latency limit (`legs`). Hop-v0 and Place-v0 work out
  their action masks with it (`hop_mask`, `place_mask`, `biconnected`).
- The *sweep* finds Route-v0's candidate routes, for eight sets of weights on a route's costs at once (`sweep`,
  `hosting_prices`, `layer_prices`).
- Those two are for simple paths. On walks, `walks` finds the masks of Place-v0, and `walk_candidates` the candidates of
  Route-v0.

`dispatch` lists the common rules, and says when each router is used. `capacity` marks the arcs and the nodes that have
room for a demand. The routers' working memory is in `vnfgym.envs.kernels.workspace`.
"""
