"""Heuristics that give each demand in turn its cheapest route, each by its own idea of cheap."""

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
    return _constructed(instance, budget, Strategy(FIRST_FIT, threshold=inf), order)


def greedy(instance: Instance, budget: Budget, *, order: DemandOrder = "largest") -> Solution:
    """The whole route that adds least to the objective."""
    return _constructed(instance, budget, Strategy(MARGINAL), order)


def amortised(
    instance: Instance,
    budget: Budget,
    *,
    share: float = AMORTISED.share,
    activation: float = AMORTISED.activation,
    order: DemandOrder = "largest",
) -> Solution:
    """Like greedy, but paying for the share of an instance that is used, and a part of a site's activation.

    `share` is how much of an install cost is charged by use; the rest is charged when an instance is added.
    """
    share = checked(Share, share, "share")
    pricing = Pricing(install=1 - share, share=share, activation=checked(Amount, activation, "activation"))
    return _constructed(instance, budget, Strategy(pricing), order)


def _constructed(instance: Instance, budget: Budget, strategy: Strategy, order: DemandOrder) -> Solution:
    order = checked(DemandOrder, order, "order")
    construction = GreedyConstruction(instance)
    construction.run(strategy, lambda: budget.spent, order, budget.seed)
    found = solution_of_pass(construction.engine, budget)
    return replace(found, meta={**found.meta, "saw_future": False}) if instance.online else found
