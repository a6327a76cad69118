"""Optima by trying everything. It knows no rule itself: it lists routes, and the checker judges them."""

import functools
from dataclasses import replace
from itertools import islice, permutations, product
from math import inf

import networkx as nx

from instances import tiny, tiny_of_kind, tiny_v2
from vnfgym import Demand, Route, Solution, check


def all_routes(instance, demand):
    """Every valid route of a demand alone, with its objective, but for walks that circle between two functions."""
    graph = nx.DiGraph((arc.source, arc.target) for arc in instance.arcs)
    graph.add_nodes_from(node.id for node in instance.nodes)
    length, found = len(demand.chain), set()
    if instance.rules.paths == "simple":
        for source, target in product(*(graph if end is None else [end] for end in (demand.source, demand.target))):
            for path in nx.all_simple_paths(graph, source, target):
                found |= {Route(tuple(path), stages) for stages in product(range(len(path)), repeat=length)}
    else:
        for order, hosts in product(permutations(range(length)), product(graph, repeat=length)):
            stops = [demand.source or hosts[0], *hosts, demand.target or hosts[-1]]
            for legs in product(*(nx.all_simple_paths(graph, stops[i], stops[i + 1]) for i in range(length + 1))):
                path, stages = [stops[0]], [0] * length
                for position, leg in zip([*order, None], legs, strict=True):
                    path += leg[1:]
                    if position is not None:
                        stages[position] = len(path) - 1
                found.add(Route(tuple(path), tuple(stages)))
    alone = replace(instance, demands=[demand])
    costs = {route: check(alone, Solution(routes={demand.id: route})).objective for route in sorted(found, key=repr)}
    return {route: cost for route, cost in costs.items() if cost is not None}


def optima(instance):
    """The least objective, `None` if there is no solution, and every solution that has it."""
    choices = [list(all_routes(instance, demand)) for demand in instance.demands]
    if instance.objective.rejection is not None:
        choices = [[*routes, None] for routes in choices]
    prefixes = [replace(instance, demands=instance.demands[:count]) for count in range(len(choices) + 1)]
    least, best = inf, []

    def extend(routes):
        # More demands never mend a violation or lower the objective, so a bad prefix ends its branch. That holds for
        # running costs too: a prefix's horizon is no later than the instance's, so none of its demands runs for longer.
        nonlocal least, best
        solution = Solution(routes=routes)
        objective = check(prefixes[len(routes)], solution).objective
        if objective is None or objective > least * (1 + 1e-12):
            return
        if len(routes) < len(choices):
            for route in choices[len(routes)]:
                extend({**routes, instance.demands[len(routes)].id: route})
        elif objective < least * (1 - 1e-12):
            least, best = objective, [solution]
        else:
            best.append(solution)

    if all(choices):
        extend({})
    return (least if best else None), best


@functools.cache
def solved_tiny(seed):
    instance = tiny(seed)
    return instance, *optima(instance)


@functools.cache
def solved_tiny_v2(seed):
    instance = tiny_v2(seed)
    return instance, *optima(instance)


def offline_seeds(count):
    """The first seeds of tiny instances that have no arrivals."""
    return list(islice((seed for seed in range(10 * count) if not tiny(seed).online), count))


@functools.cache
def solved_of_kind(kind, seed):
    instance = tiny_of_kind(kind, seed)
    return instance, *optima(instance)


def chosen_and_least_costs(instance, routes):
    """For each demand by arrival, after the routes before it: the objective with its route, and with the best one."""
    ordered, earlier = sorted(instance.demands, key=lambda demand: demand.arrival), {}
    # A demand that goes nowhere and costs nothing gives each prefix the horizon of the whole instance.
    node = instance.nodes[0].id
    idle = Demand("idle", node, node, 1, [], duration=instance.horizon or None)
    earlier[idle.id] = Route((node,), ())
    for count, demand in enumerate(ordered, 1):
        prefix = replace(instance, demands=[idle, *ordered[:count]])
        costs = {
            route: check(prefix, Solution(routes={**earlier, demand.id: route})).objective
            for route in [*all_routes(instance, demand), None]
        }
        earlier[demand.id] = routes[demand.id]
        yield costs[routes[demand.id]], min(cost for cost in costs.values() if cost is not None)
