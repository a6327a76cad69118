"""How the greedy heuristics and the environments' candidate routes price a route, given the current loads.

A `Pricing` is a set of weights. The default charges exactly what a route adds to the objective. The other weights look
ahead: they spread an instance's cost over its users, or keep routes off resources that are filling up. The price of a
route is the sum of `crossing_price` over its arcs and `hosting_price` over the visits on which it runs functions.

A *position* is a place in the demand's chain, and a set of them is a bit mask. A *slot* is room for one function
instance on a node. The *scratch* is the router's working memory, in which a caller may set a toll on each node's slots,
and reserve some for later demands. `header.scale` is an estimate of the whole objective. A *node resource* is a
capacity such as cpu, which a demand takes to run functions on the node (*processing*) and to leave it (*transit*).
A resource's *fullness* is its load divided by its limit.
"""

from math import exp, inf
from typing import NamedTuple

from vnfgym.engine.arrays import NONE
from vnfgym.engine.jit import inlined
from vnfgym.engine.model import Problem
from vnfgym.engine.objective import ACTIVATION, BANDWIDTH, INSTALL, LATENCY, REJECTION, RUNNING, UTILISATION, fraction
from vnfgym.engine.resources import transit_need
from vnfgym.engine.routing.scratch import Scratch
from vnfgym.engine.rules import hosting_need, node_fullness
from vnfgym.engine.state import State, current_demand, duration_factor, mean_size_so_far, value_per_size


class Pricing(NamedTuple):
    """The weights of what a route is charged for.

    A price "in a demand's cost" is a multiple of `header.demand_cost`, an estimate of what one demand costs.
    """

    install: float = 1.0
    """Scales the install cost of the instances that the route adds. With `share`, it scales their running cost too."""
    share: float = 0.0
    """Scales the install cost of the capacity that it uses, as a share of an instance, whether or not it adds one."""
    activation: float = 1.0
    """Scales the activation cost of the nodes that it is the first to run a function on, and nodes' running costs."""
    linear: float = 1.0
    """Scales the objective's terms for bandwidth, latency and utilisation."""
    hop: float = 0.0
    """The price of each hop, in a demand's cost. More gives shorter routes."""
    congestion: float = 0.0
    """The price of each arc and host, in a demand's cost, times a factor from 0 when empty to 19 when full.

    The factor is `congestion_factor` of the share in use. An arc's share includes the demand, and a host's does not.
    """
    lateness: float = 0.0
    """The price of each hop for each position yet to run, in a demand's cost. More runs functions nearer the source."""
    toll: float = 0.0
    """Scales the price that the scratch gives for each slot that the route takes on a node."""
    delay: float = 0.0
    """The price of each millisecond of latency."""
    residual: float = 0.0
    """The price of taking all that is left of an arc, or of a node resource for processing. A part costs pro rata."""
    elsewhere: float = 0.0
    """The price of each visit that runs functions on another node than the favourite, in a demand's cost."""
    steepness: float = 0.0
    """How sharply the crowding price rises with the load. More makes a resource nearly free until it is almost full."""
    # The last three change from one demand to the next: see `for_demand`.
    crowding: float = 0.0
    """The price of a whole arc or node resource, times exp(steepness * (fullness - 1)). A part costs pro rata."""
    reserve: float = 0.0
    """The price of each slot that it takes from those that the scratch reserves, in units of `header.scale`."""
    favourite: int = NONE
    """A node whose activation is free, and whose instances cost a quarter. It draws the route there."""


MARGINAL = Pricing()  # what the route adds to the objective
AMORTISED = Pricing(install=0.05, share=0.95, activation=0.06)  # tuned by benchmarks/tune_amortised.py
# The next three count hops or congestion. Their tiny weights mainly break ties.
SHORTEST = Pricing(install=1e-4, activation=1e-4, linear=1e-2, hop=1.0)
LEAST_LOADED = Pricing(install=1e-3, activation=1e-3, linear=1e-3, hop=0.1, congestion=1.0)
FIRST_FIT = Pricing(install=0.0, activation=0.0, linear=0.0, hop=1.0, lateness=1e-5)
# CROWDED keeps routes off resources that are nearly full. For each demand, `crowding_price` turns its `crowding` and
# PATIENCE into the price to use. Both are tuned by benchmarks/tune_congestion.py.
CROWDED = Pricing(steepness=5.0, crowding=0.3)
PATIENCE = 0.75  # the exponent by which the crowding price grows with a demand's duration

_WORTH_WITHOUT_REJECTION = 4.0  # what serving a demand is worth where rejection has no price, in a demand's cost
_FAVOURITE_DISCOUNT = 4  # divides the install costs on the favourite node


class HostingCosts(NamedTuple):
    """The parts of one visit to a node that have a price."""

    before: int  # the positions that the route already runs on the node
    positions: int  # those that this visit adds
    instances: float  # the number of new instances
    install: float  # their install cost
    share: float  # the install cost of just the capacity that the visit uses
    activation: float  # the node's activation cost, unless it is paid already
    linear: float  # the objective's weighted terms for latency and utilisation
    delay: float  # of processing, in ms
    node_running: float  # the running cost that it adds to the node
    instance_running: float  # and to instances


@inlined
def for_demand(base: Pricing, crowding: float, reserve: float, favourite: int) -> Pricing:
    """Return a pricing with new values in the three fields that change from one demand to the next."""
    return Pricing(*base[:-3], crowding, reserve, favourite)


@inlined
def crowding_price(problem: Problem, state: State, weight: float, patience: float) -> float:
    """Return `Pricing.crowding` for the current demand: `weight` times the worth of the traffic that fills a resource.

    That traffic is `typical_limit`, the mean capacity, and a unit of it is worth what rejecting it would cost. The
    result is multiplied by (the demand's duration / the mean duration so far) ** patience, so long stays pay more.
    """
    header = problem.header
    if header.may_reject:
        worth_of_rate = header.weights[REJECTION] * value_per_size(problem, state)
    else:
        worth_of_rate = _WORTH_WITHOUT_REJECTION * header.demand_cost / mean_size_so_far(problem, state)
    return float(weight * worth_of_rate * header.typical_limit * duration_factor(problem, state) ** patience)


@inlined
def crossing_price(
    problem: Problem, state: State, pricing: Pricing, index: int, rate: float, tie_break: float
) -> float:
    """Return the price of crossing the arc `index` at this rate. `tie_break` is added to `pricing.hop`."""
    demand = current_demand(problem, state)
    weights = problem.header.weights
    arc = problem.arcs[index]
    load = state.arcs[index].load
    share = fraction(rate, arc.capacity)
    linear = weights[BANDWIDTH] * rate * arc.cost + weights[LATENCY] * arc.latency + weights[UTILISATION] * share
    congestion = 0.0
    if pricing.congestion:
        congestion = pricing.congestion * congestion_factor(fraction(load + rate, arc.capacity))
    price: float = pricing.linear * linear + problem.header.demand_cost * (tie_break + pricing.hop + congestion)
    price += pricing.delay * arc.latency
    if pricing.residual or pricing.crowding:
        price += _load_price(pricing, pricing.residual, share, fraction(load, arc.capacity))
        for kind in range(problem.header.num_node_resources):
            limit = problem.node_limits[arc.tail, kind]
            transit_share = fraction(transit_need(problem, demand, kind), limit)  # of what leaving the tail takes
            # Transit pays the crowding price, but no residual price.
            price += _load_price(pricing, 0.0, transit_share, fraction(state.node_loads[arc.tail, kind].load, limit))
    return float(price)


@inlined
def hosting_price(
    problem: Problem, state: State, scratch: Scratch, pricing: Pricing, node: int, costs: HostingCosts
) -> float:
    """Return the current demand's price for one visit that runs functions on a node."""
    header = problem.header
    price: float = header.weights[INSTALL] * (pricing.install * costs.install + pricing.share * costs.share)
    if node == pricing.favourite:
        price /= _FAVOURITE_DISCOUNT
    else:
        price += header.weights[ACTIVATION] * pricing.activation * costs.activation
        price += header.demand_cost * pricing.elsewhere
    if header.has_running_costs:
        running = (pricing.install + pricing.share) * costs.instance_running
        running += 0.0 if node == pricing.favourite else pricing.activation * costs.node_running
        price += header.weights[RUNNING] * running
    if pricing.residual or pricing.crowding:
        price += _node_load_price(problem, state, pricing, node, costs.before, costs.positions)
    if pricing.congestion > 0:
        slots_used = fraction(state.nodes[node].instances, problem.nodes[node].slots)
        fullness = max(slots_used, node_fullness(problem, state, node, 0))  # 0: with no positions added
        price += header.demand_cost * pricing.congestion * congestion_factor(fullness)
    price += pricing.toll * costs.instances * scratch.nodes[node].toll
    if pricing.reserve > 0:
        price += header.scale * pricing.reserve * reserved_slots_taken(problem, state, scratch, node, costs.instances)
    return float(price + pricing.linear * costs.linear + pricing.delay * costs.delay)


@inlined
def reserved_slots_taken(problem: Problem, state: State, scratch: Scratch, node: int, instances: float) -> float:
    """Return how many of these new instances on a node go into the slots that the scratch reserves there."""
    unreserved = problem.nodes[node].slots - state.nodes[node].instances - scratch.nodes[node].reserved
    return float(min(instances, max(0.0, instances - unreserved)))


@inlined
def _node_load_price(problem: Problem, state: State, pricing: Pricing, node: int, before: int, positions: int) -> float:
    """Return the residual and crowding prices of the node resources that more positions take on a node."""
    price = 0.0
    for kind in range(problem.header.num_node_resources):
        limit = problem.node_limits[node, kind]
        if limit < inf:
            share = fraction(hosting_need(problem, state, node, before | positions, kind), limit)
            share -= fraction(hosting_need(problem, state, node, before, kind), limit)
            price += _load_price(pricing, pricing.residual, share, fraction(state.node_loads[node, kind].load, limit))
    return price


@inlined
def _load_price(pricing: Pricing, residual: float, share: float, fullness: float) -> float:
    """Return the price of taking a share of a resource that is already this full.

    Both are fractions of the resource's limit. The residual price is for the fraction of the free room that the share
    takes, at most all of it. The crowding price is that of the fullness halfway through taking the share.
    """
    price = 0.0
    if residual and share:
        price = residual * share / max(1 - fullness, share)
    if pricing.crowding and share:
        price += pricing.crowding * share * exp(pricing.steepness * (fullness + share / 2 - 1))
    return price


@inlined
def congestion_factor(fullness: float) -> float:
    """Return a factor shaped like a queue's delay: 0 for an empty resource, and about 19 for a full one."""
    return 1 / (1.05 - min(fullness, 1.0)) - 1 / 1.05
