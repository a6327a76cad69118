"""The constructive heuristics `first-fit`, `greedy` and `amortised`.

Each takes the demands one at a time, gives each its cheapest route on what is left of the network, and never revises a
decision. A route is a path together with the nodes that run the demand's chain of functions. The three differ only in
how they price a route (`vnfgym.engine.routing.pricing`); the loop is that of `vnfgym.engine.greedy`.

The option `order` sets the order of the demands: "largest" rate first, which is the default, "smallest" rate first, as
"listed" in the instance, or "random". Demands that arrive over time are always taken in order of arrival.

A `Pricing` is the set of weights by which a route is priced, and FIRST_FIT, MARGINAL and AMORTISED are those of the
three methods. A `Strategy` adds a threshold, by default 1. Where rejection is allowed, a demand is rejected if its
route's price is above the threshold times the cost of rejecting it.
"""

from dataclasses import replace
from math import inf

from vnfgym.engine.batch import DemandOrder
from vnfgym.engine.greedy import GreedyConstruction, Strategy
from vnfgym.engine.routing.pricing import AMORTISED, FIRST_FIT, MARGINAL, Pricing
from vnfgym.methods import Budget
from vnfgym.problem import Instance, Solution
from vnfgym.problem.fields import Amount, Share, checked

from .one_pass import solution_of_pass


def first_fit(instance: Instance, budget: Budget, *, order: DemandOrder = "largest") -> Solution:
    """The route of fewest hops on which the chain fits, each function on the first node with room."""
    # Its prices count hops, and cannot be compared with the cost of a rejection. So it serves every demand that fits.
    return _construct(instance, budget, Strategy(FIRST_FIT, threshold=inf), order)


def greedy(instance: Instance, budget: Budget, *, order: DemandOrder = "largest") -> Solution:
    """The whole route that adds least to the objective."""
    return _construct(instance, budget, Strategy(MARGINAL), order)


def amortised(
    instance: Instance,
    budget: Budget,
    *,
    share: float = AMORTISED.share,
    activation: float = AMORTISED.activation,
    order: DemandOrder = "largest",
) -> Solution:
    """Like greedy, but paying for the share of an instance that is used, and a part of a site's activation.

    There are two fixed costs: the *install cost* of each function instance, a running copy of a function, and the
    *activation cost* of each node (or site) that runs any function. Greedy charges all of such a cost to the first
    demand that incurs it, and so makes long detours to avoid it.

    Here a demand that uses a tenth of a copy's capacity is charged a tenth of `share` times its install cost. A demand
    that adds a copy is also charged `1 - share` times that cost. The first demand to run a function on a node is
    charged `activation` times the node's activation cost. By default `share` is 0.95 and `activation` 0.06. These
    charges only guide the choice of routes, and the objective still counts the full costs.
    """
    share = checked(Share, share, "share")  # from 0 to 1
    activation = checked(Amount, activation, "activation")  # at least 0
    # `install` weighs the charge for adding a copy, and `share` the charge for using a part of a copy's capacity.
    pricing = Pricing(install=1 - share, share=share, activation=activation)
    return _construct(instance, budget, Strategy(pricing), order)


def _construct(instance: Instance, budget: Budget, strategy: Strategy, order: DemandOrder) -> Solution:
    order = checked(DemandOrder, order, "order")
    construction = GreedyConstruction(instance)  # the loop over the demands; its `engine` holds the decisions
    construction.run(strategy, stop=lambda: budget.spent, order=order, seed=budget.seed)  # the seed of a random order
    solution = solution_of_pass(construction.engine, budget)  # the routes, or else the reason why there are none
    if instance.online:  # demands arrive over time; tell the evaluation that none was looked at before it arrived
        return replace(solution, meta={**solution.meta, "saw_future": False})
    return solution
