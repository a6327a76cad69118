"""`vnfgym/Hop-v0`, the environment in which the agent builds every route hop by hop.

The step itself is compiled, in `kernels/hop.py`. `base.py` has what this shares with Place-v0 and Route-v0.

Each episode plays one instance of the problem. A *sampler* generates instances, and a *suite* is a named set of them.
An *online* instance has demands, or *requests*, that arrive over time. A *pool* is one function on one node.
The *engine* is the compiled code that tracks loads and finds routes.
"""

from vnfgym.engine.arrays import NONE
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

    A move to a node that the route has visited is masked. If the instance lets routes repeat nodes, only the nodes
    visited since the route last ran a function are masked. If the demand has no source, its first action n < N starts
    the route on node n, and runs the first function there. With no target, it finishes where the last function runs.

    `action_masks()` says which actions are allowed, and `action_meanings()` what each would do. Rejecting is allowed
    where the instance gives it a price, or where nothing else is allowed. A demand that must be served and is not is
    *dropped*: its partial route is undone, a penalty is paid, and the episode goes on. A masked action drops it too.

    ## Observations

    A `Dict` of arrays, padded with zeros to N nodes, A arcs, F functions and a chain of L positions.
    A key whose last axis is "features" is a *group*, and each group has its own features. The built-in ones lie in
    [0, 1]: the attribute `columns` names them, and `built_in_features.py` describes them.

    | Key                           | Shape            | Holds                                       |
    |-------------------------------|------------------|---------------------------------------------|
    | `nodes`                       | (N, features)    | each node                                   |
    | `arcs`                        | (A, features)    | each arc                                    |
    | `functions`                   | (F, features)    | each function                               |
    | `pools`                       | (N, F, features) | each function on each node                  |
    | `demand`                      | (features,)      | the current demand, and the episode so far  |
    | `chain`                       | (L, features)    | each position of the current demand's chain |
    | `chain_functions`             | (L,)             | the function at each position               |
    | `current_node`                | (1,)             | the node that the route has reached         |
    | `edge_index`                  | (2, A)           | each arc's tail and head                    |
    | `node_mask`, `arc_mask`       | (N,), (A,)       | 1 for what is not padding                   |
    | `function_mask`, `chain_mask` | (F,), (L,)       | 1 for what is not padding                   |
    | `action_mask`                 | (actions,)       | 1 for each allowed action                   |

    ## Rewards

    The objective is the instance's weighted sum of costs, such as those of installing functions and of bandwidth.
    By default a step's reward is `-(change in the objective) / scale - penalty`, with a penalty only for a drop. The
    scale, `info["scale"]`, is a rough estimate of the objective. With no drops, the return is `-objective / scale`.

    ## Episode end

    An episode terminates when every demand is decided. Its last `info` has `complete`, which says that no demand was
    dropped, and the `solution`. On an endless `Stream` of requests it is truncated after `horizon` of them, and has
    totals, such as the share of requests `blocked`, in place of a solution. Every step's `info` has `masked`, which
    says that the action was not allowed, and `dropped`, which says that the step dropped a demand.

    ## Options

    - `instances`: what the episodes play. A sampler, by default "cost-train", or one or a list of: names of suites
      ("cost-test") or instances ("cost/polska-small"), files, `Instance`s and `Stream`s. A reset draws one at random,
      unless it is given `options={"instance": ...}`.
    - `lookahead`: if true, the default, the mask also hides actions after which the route surely cannot be finished.
      Some dead ends remain. If false, it hides only the actions that break a rule.
    - `thorough`: by default false, so the lookahead uses a quick heuristic in place of the engine's general router
      where it can. It can if paths are simple and cost nothing, any node can run any function without delay, and there
      are no limits on cpu or on the number of nodes that run a function. True always uses the general router, which is
      more exact and much slower.
    - `reward`: one of these.
        - "dense", the default, is described above. "sparse" pays the same return, all at the last step.
        - "amortised" has the same return too, by potential-based shaping. The potential is the install cost of the
          functions' spare capacity, offline only up to the load that later demands will bring. So a step that installs
          a function at cost 10 and fills 30% of it pays 3, and the steps that fill the rest pay the other 7.
        - "acceptance" is 1 for each demand served, with no penalty.
        - A function gets a `Change` (`rewards.py`), a record of what the step did to each term of the objective, and
          returns the reward. An example is `lambda change: -change.bandwidth / change.scale - change.penalty`.
          `change.state` is the `StateView` after the step, which has the loads.
    - `features`: a dict from a group to its columns, such as `{"arcs": ["latency"], "nodes": ["*", my_feature]}`. A
      column is a built-in feature's name, or a function that gets the state's arrays as a `StateView` (`view.py`) and
      returns a value for each row. "*" is all the built-in features, which a group has by default. "raw", in a list
      or in place of the dict, is only the capacities, loads, costs and request, with no estimate of ours.
    - `mask`: a rule of your own. It gets the `StateView`, and returns (batch, actions) booleans that are false for the
      actions to mask as well. It may leave out the last action. If it leaves no action, rejecting is allowed.
    - `order`: in which the demands are served: "largest" rate first, which is the default, "smallest" rate first,
      "listed" or "random". An online instance is always served in order of arrival.
    - `penalty`: what each drop subtracts from the reward. It is in units of reward, so it is not divided by the scale.
      By default it is more than any complete episode can cost.
    - `masked`: what a masked action does to its demand: "drop", the default, or "reject" where rejecting has a price.
    - `horizon`: the number of requests after which a stream's episode is truncated: by default 1000, `None` for never.
    - `reuse`: a sampler draws a new instance once in this many episodes, by default 1. The others replay a recent draw,
      which is quicker.
    - `info`: "full", the default, or "numeric" for an `info` that has only numbers, always under the same keys.
    - `render_mode`: `None`, the default, or "rgb_array".
    """

    _kernel = hop.step

    def _action_count(self, sizes: Sizes) -> int:
        return sizes.nodes + sizes.chain + 2

    def _meanings(self) -> list[str]:
        chain = () if self.demand is None else self.demand.chain
        runs = [f"run {function} (position {position})" for position, function in enumerate(chain)]
        has_started = self.demand is None or self._episodes.engine.state.header["node"][0] != NONE
        verb = "move to" if has_started else f"start and run {chain[0]} on"
        return [*self._node_meanings(verb), *pad_meanings(runs, self._sizes.chain), "finish"]
