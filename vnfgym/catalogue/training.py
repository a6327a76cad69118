"""Instances to train and tune on. None is on an SNDlib network or on a Topology Zoo twin of one."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, count
from math import ceil, dist

import networkx as nx
import numpy as np

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import SERVICES, TooManyConflicts, cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import Network, measured, named_network, network_names, with_drawn_traffic
from vnfgym.catalogue.online_family import online
from vnfgym.catalogue.router_queries import can_be_completed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Instance

FEWEST_NODES, MOST_NODES, MOST_LINKS = 8, 40, 80
# Operators whose networks SNDlib has in some form, or that cover the same ground.
TWINS = ("Abilene", "Dfn", "Ernet", "Geant", "Nsfnet", "Pionier", "Renater", "TataNld", "Uninett")
VALIDATION_OPERATORS = ("Agis", "Bics", "Goodnet", "Highwinds", "Ibm", "Internetmci", "Quest", "Rediris")

Recipe = Callable[[Network, Draws], Instance]  # it may take the count of the network's demands, and draw its own


def cost_recipe(network: Network, draws: Draws) -> Instance:
    """Most draws tighten the latency limits until the gaming limit is near the longest shortest path."""
    binding = network.span * MS_PER_KM * draws.uniform(0.8, 2.0) / SERVICES["gaming"].max_latency
    scale = round(binding, 6) if draws.chance(0.7) else 1.0
    try:
        return cost(network, conflicts=draws.integer(0, 5), latency_scale=scale)
    except TooManyConflicts:
        return cost(network, latency_scale=scale)


def consolidation_recipe(network: Network, draws: Draws) -> Instance:
    return consolidation(network, draws.choice(("hl", "ml", "ll", "mh", "lh")))


def bandwidth_recipe(network: Network, draws: Draws) -> Instance:
    """A third have licence limits, and half have population traffic."""
    nodes = len(network.positions)
    count, by_licence = draws.integer(ceil(nodes / 4), ceil(nodes * 2 / 3)), draws.chance(1 / 3)
    return bandwidth(
        network,
        hosts=None if by_licence else count,
        sites=count if by_licence else None,
        heterogeneity=round(draws.uniform(0, 1.5), 2) if draws.chance(0.5) else None,
        demands=len(network.traffic),
    )


def online_recipe(network: Network, draws: Draws) -> Instance:
    """Calibrating would take longer than an episode, so the load is drawn around one that blocks about 15 %."""
    load = round(2.2 * len(network.positions) ** 0.85 * draws.log_uniform(0.65, 1.4), 1)
    return online(network, load=load, requests=round(6 * load) + len(network.traffic))


@dataclass(frozen=True)
class TrainingDraw:
    """Draws instances until the engine's construction can complete one."""

    family: str
    recipe: Recipe

    def __call__(self, rng: np.random.Generator) -> Instance:
        draws = (self._instance("train", int(rng.integers(2**48)), None) for _ in count())
        return next(instance for instance in draws if can_be_completed(instance))

    def validation(self, number: int) -> Instance:
        """Every third one is on a Zoo operator that training never draws; the rest have their own random networks."""
        operator = None if number % 3 else VALIDATION_OPERATORS[number // 3 % len(VALIDATION_OPERATORS)]
        return self._instance("validation", number, operator)

    def _instance(self, purpose: str, number: int, operator: str | None) -> Instance:
        draws = Draws(self.family, purpose, number)
        if purpose == "train" and draws.chance(0.3):
            operator = draws.choice([name for name in zoo_operators() if name not in VALIDATION_OPERATORS])
        if operator is None:
            network = random_network(f"random-{purpose}-{number}", draws)
        else:
            network = named_network(f"topozoo/{draws.choice(zoo_operators()[operator])}")
        origin = network.name
        # An episode has a step for each demand, so training draws small instances more often to even out their steps.
        demands = (
            1 / draws.uniform(1 / 500, 1 / 20)
            if purpose == "train" and draws.chance(0.7)
            else draws.log_uniform(20, 500)
        )
        network = with_drawn_traffic(network, round(demands), draws.uniform(0.1, 2.0), draws)
        instance = self.recipe(replace(network, name=f"{purpose}-{number}"), draws)
        return replace(instance, name=f"{self.family}/{purpose}-{number}", meta={**instance.meta, "network": origin})


@functools.cache
def zoo_operators() -> dict[str, list[str]]:
    """The Zoo's networks of a trainable size that have a cycle, by operator, so that one with many maps counts once."""
    operators: dict[str, list[str]] = {}
    for name in network_names("topozoo"):
        if not name.startswith(TWINS):
            network = named_network(f"topozoo/{name}")
            nodes, links = len(network.positions), len(network.lengths)
            if FEWEST_NODES <= nodes <= MOST_NODES and nodes <= links <= MOST_LINKS and network.span > 0:
                operators.setdefault(re.sub(r"\d+$", "", name), []).append(name)
    return operators


def training_networks() -> list[str]:
    """Those of the Zoo that the samplers draw."""
    return [
        name for operator, names in zoo_operators().items() if operator not in VALIDATION_OPERATORS for name in names
    ]


def random_network(name: str, draws: Draws, size: int | None = None) -> Network:
    """Points in a rectangle, their shortest spanning tree, and more links that tend to be short."""
    width = draws.uniform(1, 2)
    size = size or round(draws.log_uniform(FEWEST_NODES, MOST_NODES))
    points = {f"n{index}": (round(draws.uniform(0, width), 4), round(draws.uniform(), 4)) for index in range(size)}
    pairs = sorted(combinations(points, 2), key=lambda pair: dist(points[pair[0]], points[pair[1]]))
    parts = nx.utils.UnionFind(points)
    links = []
    for pair in pairs:
        if parts[pair[0]] != parts[pair[1]]:
            parts.union(*pair)
            links.append(pair)

    tree = set(links)
    spare = [pair for pair in pairs if pair not in tree]
    spare.sort(key=lambda pair: dist(points[pair[0]], points[pair[1]]) * draws.log_normal(0.5))
    if draws.chance(0.8):  # most backbones leave no node on a single link
        for node in points:
            if sum(node in link for link in links) == 1:
                links.append(next(pair for pair in spare if node in pair))
                spare.remove(links[-1])
    degree = draws.uniform(4, 9) if draws.chance(0.25) else draws.uniform(2.4, 4)
    links += spare[: max(0, min(max(MOST_LINKS, 2 * size), round(degree * size / 2)) - len(links))]
    return measured(Network(name, points, {}), links, geographic=False)
