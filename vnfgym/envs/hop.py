"""`vnfgym/Hop-v0`, the environment in which the agent builds every route hop by hop.

The step itself is compiled, in `kernels/hop.py`. `base.py` has what this shares with Place-v0 and Route-v0.

Each episode plays one instance of the problem. A *sampler* generates instances, and a *suite* is a named set of them.
An *online* instance has demands that arrive over time. A *pool* is one function on one node.
The *engine* is the compiled code that tracks loads and finds routes.
"""

from vnfgym.envs.base import ServiceChainEnv, pad_meanings
from vnfgym.envs.kernels import hop
from vnfgym.envs.sizes import Sizes


class HopEnv(ServiceChainEnv):
    """The agent moves each demand through the network one arc at a time, and chooses where each function runs.

    A demand is traffic from a source to a target that must pass a chain of network functions. Demands are served one
    after another, and each takes capacity from those that follow. The agent has full control: every valid solution
    without needless loops can be built by some sequence of actions.

    ## Actions

    `Discrete(N + L + 2)`, with every instance padded to N nodes and chains of L positions. A *position* is a
    place in the chain.

    | Action    | What it does                              |
    |-----------|-------------------------------------------|
    | n < N     | crosses the arc to node n                 |
    | N + i     | runs position i of the chain on this node |
    | N + L     | finishes the route, at the target         |
    | N + L + 1 | rejects the demand                        |

    The nodes that the route has visited are masked. Where routes may repeat nodes, only those that it has visited since
    its last function are.

    `action_masks()` says which actions are allowed, and `action_meanings()` what each would do. Rejecting is allowed
    where the instance gives it a price, or where nothing else is allowed. A demand that must be served and is not is
    *dropped*: its partial route is undone, a penalty is paid, and the episode goes on. A masked action drops it too.

    ## Observations

    A `Dict` of arrays, padded with zeros to N nodes, A arcs, F functions and a chain of L positions.
    The built-in features lie in [0, 1]: `columns` names them, and `built_in_features.py` describes them.

    | Key                           | Shape                 | Holds                                       |
    |-------------------------------|-----------------------|---------------------------------------------|
    | `nodes`, `arcs`, `functions`  | (N, A or F, features) | each node, arc and function                 |
    | `pools`                       | (N, F, features)      | each function on each node                  |
    | `demand`                      | (features,)           | the current demand, and the episode so far  |
    | `chain`                       | (L, features)         | each position of the current demand's chain |
    | `chain_functions`             | (L,)                  | the function at each position               |
    | `current_node`                | (1,)                  | the node that the route has reached         |
    | `edge_index`                  | (2, A)                | each arc's tail and head                    |
    | `node_mask`, `arc_mask`       | (N,), (A,)            | 1 for what is not padding                   |
    | `function_mask`, `chain_mask` | (F,), (L,)            | 1 for what is not padding                   |
    | `action_mask`                 | (actions,)            | 1 for each allowed action                   |

    ## Rewards

    By default, minus the change in the objective over `info["scale"]`, less any penalty. The scale is a rough estimate
    of the objective. An episode that drops nothing returns exactly minus its objective over the scale.

    ## Episode end

    An episode terminates when every demand is decided. Its last `info` has `complete`, which says that no demand was
    dropped, and the `solution`. On an endless `Stream` of requests it is truncated after `horizon` of them, and has
    totals in place of a solution. The `info` of every step says whether it was `masked`, and whether it `dropped`.

    ## Options

    - `instances`: a sampler, or suites, names, files, `Instance`s and `Stream`s. A reset draws one of them, unless it
      is given `options={"instance": ...}`.
    - `lookahead`: also mask steps after which no route could be finished. Some dead ends remain.
    - `thorough`: use the general router even on instances simple enough for a quicker heuristic. It is much slower.
    - `reward`: "dense" as above; "sparse" for the same return at the last step; "amortised" for the same return, with
      spare capacity credited until it is used; "acceptance" for 1 per demand served; or a function of a `Change`.
    - `features`: for any group, a list of feature names, "*" for all of them, and functions of a `StateView`.
    - `order`: of the demands: "largest" or "smallest" rate first, "listed" or "random". Online, always by arrival.
    - `penalty`: for each drop, over the scale. By default it is more than any complete episode can cost.
    - `masked`: "drop", or "reject" to treat a masked action as a rejection where that has a price.
    - `horizon`: the requests of a stream after which its episode is truncated, or `None` for never.
    - `reuse`: a sampler draws for one episode in this many, and the others replay one of its recent draws.
    - `info`: "full", or "numeric" for an `info` that has only numbers, always under the same keys.
    - `render_mode`: `None` or "rgb_array".
    """

    _kernel = hop.step

    def _action_count(self, sizes: Sizes) -> int:
        return sizes.nodes + sizes.chain + 2

    def _meanings(self) -> list[str]:
        chain = () if self.demand is None else self.demand.chain
        runs = [f"run {function} (position {position})" for position, function in enumerate(chain)]
        return [*self._node_meanings("move to"), *pad_meanings(runs, self._sizes.chain), "finish"]
