"""Instances for the tests: a few to work by hand, and seeded tiny ones that mix all the rules."""

import os
import random
from dataclasses import replace
from itertools import combinations, pairwise
from pathlib import Path

from vnfgym import Demand, Function, Instance, Link, Node, Objective, Route, Rules, Solution

ROOT = Path(__file__).parents[2]
THOROUGH = bool(os.environ.get("VNFGYM_THOROUGH"))


def sample(cases, every):
    """Of slow cases that are all of one kind."""
    return list(cases)[:: 1 if THOROUGH else every]


EXAMPLES = sorted(path for path in (ROOT / "tests" / "examples").glob("*.json") if ".solution" not in path.name)


def line(nodes="ABC", demands=None, functions=None, link=None, **fields):
    """Nodes in a line; by default with one function F and one demand from end to end."""
    ids = [node.id if isinstance(node, Node) else node for node in nodes]
    return Instance(
        nodes=list(nodes),
        links=[Link(*ends, **(link or {})) for ends in pairwise(ids)],
        functions=[Function("F")] if functions is None else functions,
        demands=[Demand("d", ids[0], ids[-1], 1, ["F"])] if demands is None else demands,
        **fields,
    )


def routes(**paths):
    """routes(d=("ABC", [1])) is a solution on nodes with one-letter ids."""
    return Solution(routes={name: given and Route(list(given[0]), given[1]) for name, given in paths.items()})


def tiny(seed, demands=None):
    """Small enough for exhaustive search. Every field of the format is drawn, at values that often bind."""
    rng = random.Random(seed)

    def sometimes(chance, *values, otherwise=None):
        return rng.choice(values) if rng.random() < chance else otherwise

    walk = rng.random() < 0.4
    ids = list("ABCDE")[: rng.randint(3, 4 if walk else 5)]
    unit = rng.choice([1, 1, 0.1, 1 / 3, 1.5e9])
    pairs = {(rng.choice(ids[:index]), ids[index]) for index in range(1, len(ids))}
    pairs |= {pair for pair in combinations(ids, 2) if rng.random() < (0.25 if walk else 0.45)}
    links = []
    for pair in sorted(pairs):
        directed = rng.random() < 0.15
        for ends in [pair, pair[::-1]][: rng.randint(1, 2)] if directed else [pair]:
            capacity = sometimes(0.4, 0, 2 * unit, 3 * unit, 3 * unit, 4 * unit, 6 * unit)
            links.append(Link(*ends, directed=directed, capacity=capacity, latency=rng.choice([0, 1, 2, 0.7])))

    def by_node(*values):
        return {node: rng.choice(values) for node in ids} if rng.random() < 0.6 else rng.choice(values)

    names = list("FGH")[: rng.randint(1, 3)]
    functions = [
        Function(
            name,
            capacity=sometimes(0.6, unit, 2 * unit, 3 * unit, 5 * unit),
            install_cost=by_node(0, 1, 2, 5, 9, 2.5),
            delay=by_node(0, 0, 1),
            cpu_per_rate=rng.choice([0, 1, 0.5]),
            hosts=sometimes(0.3, rng.sample(ids, rng.randint(1, 3))),
            max_per_node=sometimes(0.25, 1, 2, 3),
            max_sites=sometimes(0.3, 1, 1, 2),
        )
        for name in names
    ]
    online = rng.random() < 0.35

    def demand(index):
        chain = rng.choices(names, k=rng.choice([0, 1, 1, 2, 2] if walk else [0, 1, 2, 2, 3, 3]))
        shuffled = rng.sample(range(len(chain)), len(chain))
        return Demand(
            f"d{index}",
            *(rng.sample(ids, 2) if rng.random() < 0.9 else [rng.choice(ids)] * 2),
            rate=rng.randint(1, 3) * unit,
            chain=chain,
            order=rng.choice(["total", "total", "none", [p for p in combinations(shuffled, 2) if rng.random() < 0.5]]),
            max_latency=sometimes(0.3, 2, 3.4, 5, 7),
            conflicts=[rng.choices(names, k=2)] if rng.random() < 0.3 else [],
            transit_cpu=sometimes(0.3, unit, unit / 2, otherwise=0),
            arrival=rng.randint(0, 3) if online else 0,
            duration=sometimes(0.7 if online else 0.1, 1, 2),
        )

    weights = {
        "install": rng.choice([0, 1, 1, 2]),
        "activation": rng.choice([0, 1, 1]),
        "bandwidth": rng.choice([0, 0, 1 / unit]),
        "latency": rng.choice([0, 0, 0.5]),
        "utilisation": rng.choice([0, 0, 3]),
    }
    return Instance(
        name=f"tiny-{seed}",
        nodes=[
            Node(
                node,
                slots=sometimes(0.4, 0, 1, 2, 3, 4),
                cpu=sometimes(0.3, 0, 2 * unit, 4 * unit, 6 * unit),
                activation_cost=rng.choice([0, 3, 10]),
                delay=rng.choice([0, 0, 1]),
            )
            for node in ids
        ],
        links=links,
        functions=functions,
        demands=[demand(index) for index in range(demands or rng.randint(2, 3))],
        rules=Rules(paths="walk" if walk else "simple", host_at_source=rng.random() < 0.7),
        objective=Objective(**weights, rejection=sometimes(0.4, 0, 4 / unit, 20 / unit, 20 / unit)),
    )


def tiny_of_kind(kind, seed):
    """A tiny instance with only the rules of the `consolidation` papers, or of the `cost` paper; or see below."""
    if kind in ("routes", "tours"):
        return _tiny_flows(kind, seed)
    full, is_cost = tiny(seed, demands=3), kind == "cost"
    if full.rules.paths == "walk":
        return tiny_of_kind(kind, seed + 1000)
    demands = [replace(demand, arrival=0) for demand in full.demands]
    if not is_cost:
        demands = [
            replace(d, chain=d.chain[:2], order=["total", "none"][(seed + i) % 2], max_latency=None, conflicts=[])
            for i, d in enumerate(demands)
        ]
    return replace(
        full,
        nodes=[replace(node, cpu=None, slots=node.slots if is_cost else None) for node in full.nodes],
        links=[replace(link, capacity=None if is_cost else link.capacity) for link in full.links],
        functions=[
            replace(function, delay=0, max_sites=None, max_per_node=function.max_per_node if is_cost else 1)
            for function in full.functions
        ],
        demands=[d for d in demands if not (is_cost and d.chain and d.source == d.target)],
        rules=Rules(host_at_source=full.rules.host_at_source and not is_cost),
        objective=Objective(install=1, activation=is_cost * 1),
    )


def _tiny_flows(kind, seed):
    """With no cost or limit on instances: `routes` is offline, and in `tours` arcs and cpu are the only limits."""
    full, is_tours = tiny(seed, demands=3), kind == "tours"
    if is_tours and full.rules.paths == "simple":
        return _tiny_flows(kind, seed + 1000)
    changes = {"order": "total", "max_latency": None, "conflicts": []} if is_tours else {"arrival": 0}
    return replace(
        full,
        nodes=[replace(node, slots=None) for node in full.nodes],
        functions=[replace(f, max_per_node=None, max_sites=None if is_tours else f.max_sites) for f in full.functions],
        demands=[replace(demand, **changes) for demand in full.demands],
        objective=replace(full.objective, install=0, activation=0, bandwidth=1 / full.demands[0].rate * (seed % 4 > 0)),
    )


def one_cheap_site(rng, most=6):
    size = rng.integers(3, most + 1)
    cheap = rng.integers(size)
    return line(
        [Node(f"n{i}", activation_cost=1 if i == cheap else 20) for i in range(size)], objective=Objective(activation=1)
    )
