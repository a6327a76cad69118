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
EXAMPLES_V2 = sorted(path for path in (ROOT / "tests" / "examples-v2").glob("*.json") if ".solution" not in path.name)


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
    """Small enough for exhaustive search. Every field of version 1 is drawn, at values that often bind."""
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


def tiny_v2(seed, demands=None):
    """`tiny(seed)` with the fields of version 2 mixed in, at values that often bind."""
    base, rng = tiny(seed, demands), random.Random(f"version 2 of {seed}")
    unit = min(demand.rate for demand in base.demands)
    names = rng.choice([["memory"], ["memory"], ["gpu", "memory"]])

    def sometimes(chance, *values, otherwise=None):
        return rng.choice(values) if rng.random() < chance else otherwise

    def amounts(chance, *values, cpu):
        """Each resource has this chance of a need. `cpu` is the unit of a need of cpu, or 0 for no such need."""
        units = dict.fromkeys(names, 1) | ({"cpu": cpu} if cpu else {})
        return {name: rng.choice(values) * units[name] for name in units if rng.random() < chance}

    def node(given):
        is_first = given is base.nodes[0]  # which lists every resource, since some node must
        limits = {name: rng.choice([0, 2, 3, 4, 6, 9]) for name in names if is_first or rng.random() < 0.7}
        return replace(given, resources=limits, running_cost=rng.choice([0, 0, 1, 4]))

    def link(given):
        if not given.directed and rng.random() < 0.4:
            given = replace(given, shared=True, capacity=sometimes(0.5, 3 * unit, 5 * unit, otherwise=given.capacity))
        return replace(given, cost=rng.choice([1, 1, 0, 2, 3.5]))

    def function(given):
        per_rate = amounts(0.25, 0.5 / unit, 1 / unit, cpu=0)
        if given.cpu_per_rate and rng.random() < 0.3:
            per_rate["cpu"] = given.cpu_per_rate
        return replace(
            given,
            cpu_per_rate=0 if "cpu" in per_rate else given.cpu_per_rate,
            per_rate=per_rate,
            per_use=amounts(0.3, 1, 2, cpu=unit / 2),
            per_instance=amounts(0.3, 1, 2, cpu=unit / 2),
            rate_factor=sometimes(0.35, 0.5, 0.5, 2, 1 / 3, 1.5, otherwise=1),
            running_cost=rng.choice([0, 0, 1, 2.5]),
        )

    functions = [function(given) for given in base.functions]
    has_durations = not base.online and rng.random() < 0.4

    def demand(given):
        source = None if given.chain and rng.random() < 0.25 else given.source
        target = None if given.chain and rng.random() < 0.25 else given.target
        rates = sometimes(0.3, [rng.choice([0, 1, 1, 2, 3]) * unit for _ in range(len(given.chain) + 1)])
        changes_rate = any(each.rate_factor != 1 for each in functions if each.id in given.chain)
        return replace(
            given,
            source=source,
            target=target,
            order="total" if None in (source, target) or rates or changes_rate else given.order,
            rates=rates,
            needs=sometimes(0.3, [amounts(0.5, 0, 1, 2, cpu=unit / 2) for _ in given.chain]),
            value=sometimes(0.4, 0, unit / 2, 2 * unit, 5 * unit),
            duration=sometimes(0.75, 0.5, 2, 3) if has_durations else given.duration,
        )

    rejection = base.objective.rejection
    return replace(
        base,
        name=f"tiny-v2-{seed}",
        nodes=[node(given) for given in base.nodes],
        links=[link(given) for given in base.links],
        functions=functions,
        demands=[demand(given) for given in base.demands],
        objective=replace(
            base.objective,
            bandwidth=base.objective.bandwidth or sometimes(0.3, 1 / unit, otherwise=0),
            rejection=sometimes(0.2, 30 / unit) if rejection is None else rejection,
            running=rng.choice([0, 1, 1, 0.5]),
        ),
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
