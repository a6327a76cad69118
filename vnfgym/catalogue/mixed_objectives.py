"""Instances of the `cost` family with other terms in the objective, and other rules, drawn at random.

Most families each minimise one kind of cost. A method that is tuned on them alone can fail where kinds compete, as
when few function instances mean long routes. The suites and the sampler `cost-mixed` are for such instances. Each
weight is drawn so that its term comes to about 0.1 to 3 times the cost of the sites, by a rough estimate of both.
"""

from dataclasses import replace
from math import ceil, fsum, log2

from vnfgym.catalogue.cost_family import cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import Network
from vnfgym.problem import Instance, Objective, Rules

_TERM_SIZES = (0.1, 3.0)  # the range of a term's size, divided by the cost of the sites
_MEAN_INSTALL_COST = 500  # about that of the family
_MEAN_ACTIVATION_COST = 4000
_LEAST_ACTIVE_NODES = 3  # in the estimate


def mixed_recipe(network: Network, draws: Draws) -> Instance:
    """Return an instance on a network that has traffic.

    Routes are walks in half of the draws, and links have a capacity in half. In a third, one instance of a function
    serves any load and nodes have few slots, which makes it a problem of facility location. Rejection has a price in
    40 %; that is near the cost of serving, or in a quarter of those far above it.
    """
    instance = cost(network, conflicts=0)
    rules = Rules(paths="walk" if draws.chance(0.5) else "simple")
    instance = replace(instance, rules=rules)
    if draws.chance(1 / 3):
        instance = _with_few_large_instances(instance, draws)
    rates = [demand.rate for demand in instance.demands]
    hops = log2(len(instance.nodes))  # about those of one route
    if draws.chance(0.5):
        mean_load = fsum(rates) * hops / len(instance.arcs)
        capacity = ceil(max(2 * max(rates), mean_load * draws.uniform(3, 6)))
        instance = replace(instance, links=[replace(link, capacity=capacity) for link in instance.links])
    notes = [*instance.meta["notes"], "The objective, the kind of route and some limits are drawn."]
    return replace(instance, objective=_draw_objective(instance, hops, draws), meta={**instance.meta, "notes": notes})


def _with_few_large_instances(instance: Instance, draws: Draws) -> Instance:
    """Return the instance with no limit on a function's capacity, few slots, and walks, for which those are enough."""
    most_slots = draws.integer(2, 4)
    return replace(
        instance,
        nodes=[replace(node, slots=draws.integer(1, most_slots)) for node in instance.nodes],
        functions=[replace(function, capacity=None) for function in instance.functions],
        rules=Rules(paths="walk"),
    )


def _draw_objective(instance: Instance, hops: float, draws: Draws) -> Objective:
    activation = 1 if draws.chance(0.6) else 0
    total_rate = fsum(demand.rate for demand in instance.demands)
    # A function is in about five of six chains.
    instances = fsum(ceil(5 / 6 * total_rate / (function.capacity or total_rate)) for function in instance.functions)
    site_cost = _MEAN_INSTALL_COST * instances + activation * _MEAN_ACTIVATION_COST * _LEAST_ACTIVE_NODES

    mean_latency = fsum(link.latency for link in instance.links) / len(instance.links)
    sizes = {"bandwidth": total_rate * hops, "latency": len(instance.demands) * hops * mean_latency}
    if capacity := instance.links[0].capacity:
        sizes["utilisation"] = total_rate * hops / capacity
    terms = [term for term in sizes if draws.chance(0.4)] or ["bandwidth"]
    costs = {term: site_cost * draws.log_uniform(*_TERM_SIZES) for term in terms}
    weights = {term: _rounded(costs[term] / sizes[term]) for term in terms}

    rejection = None
    if draws.chance(0.4):
        cost_of_serving = (site_cost + fsum(costs.values())) / total_rate
        rejection = _rounded(cost_of_serving * (1000 if draws.chance(0.25) else draws.uniform(0.7, 2)))
    return Objective(install=1, activation=activation, rejection=rejection, **weights)


def _rounded(weight: float) -> float:
    """Keep three digits, so that an instance does not depend on how a platform rounds a logarithm."""
    return float(f"{weight:.3g}")
