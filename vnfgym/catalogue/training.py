"""Random instances to train on, and fixed draws of the same kind to validate on.

An instance is made in three steps: choose a network, draw its traffic, and apply a recipe, which calls one of the
catalogue's four generators with random options. Networks are random or come from the Internet Topology Zoo. The test
suites use SNDlib's networks, so those and their counterparts in the Zoo are never drawn.

The generators are `cost`, `consolidation`, `bandwidth` and `online`, and each makes one family of instances.
`Draws(...)` is a random number generator that is seeded with all its arguments. In a `Network`, `positions` has an
entry for each node, `lengths` one for each link, and `traffic` one for each demand. Lengths and `diameter` are in km.
"""

import functools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from math import ceil, dist
from typing import NamedTuple

import networkx as nx
import numpy as np

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import SERVICES, TooManyConflicts, cost
from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import Network, named_network, network_names, with_drawn_traffic, with_links
from vnfgym.catalogue.online_family import online
from vnfgym.catalogue.router_queries import can_be_completed
from vnfgym.formats.foreign.links import MS_PER_KM
from vnfgym.problem import Instance

# The size of a drawn instance.
MIN_NODES = 8
MAX_NODES = 40
MAX_LINKS = 80
_MIN_DEMANDS = 20
_MAX_DEMANDS = 500


class SizeRanges(NamedTuple):
    """Other sizes, for instances on random networks. Each number is drawn log-uniformly from its range."""

    nodes: tuple[int, int]
    demands: tuple[int, int]


LARGE = SizeRanges(nodes=(64, 240), demands=(200, 1500))

# An operator is an organisation with one or more networks in the Zoo. These ones are never drawn, since SNDlib has
# some form of their network, or a network of the same region.
_OPERATORS_IN_SNDLIB = ("Abilene", "Dfn", "Ernet", "Geant", "Nsfnet", "Pionier", "Renater", "TataNld", "Uninett")
# The Zoo's operators that only validation draws.
VALIDATION_OPERATORS = ("Agis", "Bics", "Goodnet", "Highwinds", "Ibm", "Internetmci", "Quest", "Rediris")

_ZOO_SHARE = 0.3  # of training networks; the rest are random
_RATE_SIGMAS = (0.1, 2.0)  # the range of the spread of log-normal rates: from nearly equal to heavy-tailed
# An episode has a step for each demand, so large instances would supply most steps. To even that out, this share of the
# training instances draws `1 / num_demands` uniformly, which favours small ones: the median is 38 demands. The rest
# draw `log(num_demands)` uniformly, with a median of 100.
_SMALL_BIASED_SHARE = 0.7

# A recipe makes an instance of a network that has traffic. Those of `bandwidth` and `online` take only the number of
# demands from that traffic, and draw demands of their own.
Recipe = Callable[[Network, Draws], Instance]


def cost_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `cost` instance with up to 5 conflicts: demands that must run two functions on different nodes.

    The usual latency limits seldom bind. So in 70 % of the draws all are scaled by one factor. It makes the tightest
    limit, that of gaming traffic, 0.8 to 2 times the latency of the network's longest shortest path.
    """
    gaming_limit = network.diameter * MS_PER_KM * draws.uniform(0.8, 2.0)
    latency_scale = 1.0
    if draws.chance(0.7):
        latency_scale = round(gaming_limit / SERVICES["gaming"].max_latency, 6)
    try:
        return cost(network, conflicts=draws.integer(0, 5), latency_scale=latency_scale)
    except TooManyConflicts:  # Too few demands would still have a route, so none gets a conflict.
        return cost(network, latency_scale=latency_scale)


def large_cost_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `cost` instance with no conflicts. In half of the draws its latency limits are up to twice as tight."""
    return cost(network, latency_scale=round(draws.uniform(0.5, 1.0), 2) if draws.chance(0.5) else 1.0)


def consolidation_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `consolidation` instance at any capacity level but "hh", at which no capacity binds.

    A level's letters are the function's capacity (high, medium or low), then the links' capacity (high or low).
    """
    return consolidation(network, draws.choice(("hl", "ml", "ll", "mh", "lh")))


def bandwidth_recipe(network: Network, draws: Draws) -> Instance:
    """Return a `bandwidth` instance whose functions may run on a quarter to two thirds of the nodes.

    In a third of the draws the solver chooses those nodes for each function (`sites`), and otherwise they are given
    (`hosts`). In half of the draws traffic follows the nodes' populations, which `heterogeneity` makes more unequal.
    """
    num_nodes = len(network.positions)
    limit = draws.integer(ceil(num_nodes / 4), ceil(num_nodes * 2 / 3))
    solver_chooses_sites = draws.chance(1 / 3)
    heterogeneity = None
    if draws.chance(0.5):
        heterogeneity = round(draws.uniform(0, 1.5), 2)
    if solver_chooses_sites:
        return bandwidth(network, sites=limit, heterogeneity=heterogeneity, demands=len(network.traffic))
    return bandwidth(network, hosts=limit, heterogeneity=heterogeneity, demands=len(network.traffic))


def online_recipe(network: Network, draws: Draws, loads: tuple[float, float] = (0.65, 1.4)) -> Instance:
    """Return an `online` instance at a random load, near the one at which about 15 % of the traffic is rejected.

    The load is in Erlangs. One request arrives per unit of time, so the load is also a request's mean duration.
    `loads` is its range, in multiples of that typical load.
    """
    # A rough formula for that load, since finding it by simulation would take longer than an episode.
    typical_load = 2.2 * len(network.positions) ** 0.85
    load = round(typical_load * draws.log_uniform(*loads), 1)
    # The network starts empty. These requests arrive over six mean durations, by when it has reached a steady load.
    extra_requests = round(6 * load)
    return online(network, load=load, requests=extra_requests + len(network.traffic))


@dataclass(frozen=True)
class TrainingDistribution:
    """The distribution of one family's training instances. An environment calls it to draw each episode's instance."""

    family: str
    recipe: Recipe
    variant: str = ""  # sets a further distribution of the family apart, in its names and its draws
    sizes: SizeRanges | None = None  # if given, it draws only random networks, of these sizes
    make_network: Callable[[str, Draws], Network] | None = None  # in place of `random_network`, at the usual sizes

    @property
    def most_nodes(self) -> int:
        return self.sizes.nodes[1] if self.sizes else MAX_NODES

    def __call__(self, rng: np.random.Generator) -> Instance:
        """Return a random instance that can be solved by routing its demands greedily, one by one."""
        while True:
            instance = self._training_instance(int(rng.integers(2**48)))  # The number seeds all its draws.
            if can_be_completed(instance):
                return instance

    def name_of(self, kind: str, number: int) -> str:
        """Return the name, within its family, of a "train" or a "validation" instance."""
        return f"{self.variant}-{kind}-{number}" if self.variant else f"{kind}-{number}"

    def validation_instance(self, number: int) -> Instance:
        """Return a fixed instance on a network that training never draws. Of the usual sizes, a third are the Zoo's."""
        name = self.name_of("validation", number)
        draws = Draws(self.family + self.variant, "validation", number)
        if self.sizes:
            return self._sized_instance(self.sizes, name, draws)
        if number % 3 == 0:
            operator = VALIDATION_OPERATORS[number // 3 % len(VALIDATION_OPERATORS)]
            network = _zoo_network(operator, draws)
        else:
            network = (self.make_network or random_network)(f"random-{name}", draws)
        num_demands = draws.log_uniform(_MIN_DEMANDS, _MAX_DEMANDS)
        return self._instance_on(network, name, round(num_demands), draws)

    def _training_instance(self, number: int) -> Instance:
        name = self.name_of("train", number)
        draws = Draws(self.family + self.variant, "train", number)
        if self.sizes:
            return self._sized_instance(self.sizes, name, draws)
        if draws.chance(_ZOO_SHARE):
            network = _zoo_network(draws.choice(_training_operators()), draws)
        else:
            network = (self.make_network or random_network)(f"random-{name}", draws)
        if draws.chance(_SMALL_BIASED_SHARE):
            num_demands = 1 / draws.uniform(1 / _MAX_DEMANDS, 1 / _MIN_DEMANDS)
        else:
            num_demands = draws.log_uniform(_MIN_DEMANDS, _MAX_DEMANDS)
        return self._instance_on(network, name, round(num_demands), draws)

    def _sized_instance(self, sizes: SizeRanges, name: str, draws: Draws) -> Instance:
        network = random_network(f"random-{name}", draws, round(draws.log_uniform(*sizes.nodes)))
        return self._instance_on(network, name, round(draws.log_uniform(*sizes.demands)), draws)

    def _instance_on(self, network: Network, name: str, num_demands: int, draws: Draws) -> Instance:
        """Draw traffic for the network, and apply the recipe."""
        network = with_drawn_traffic(network, num_demands, draws.uniform(*_RATE_SIGMAS), draws)
        # A generator seeds its draws with the network's name, so each instance needs a name of its own.
        instance = self.recipe(replace(network, name=name), draws)
        return replace(instance, name=f"{self.family}/{name}", meta={**instance.meta, "network": network.name})


@functools.cache
def zoo_operators() -> dict[str, list[str]]:
    """Return the names of the Zoo's networks that have a suitable size and a cycle, by operator.

    Some operators have maps of many dates. Drawing the operator first keeps them from dominating.
    """
    operators: dict[str, list[str]] = {}
    for name in network_names("topozoo"):
        if name.startswith(_OPERATORS_IN_SNDLIB):
            continue
        network = named_network(f"topozoo/{name}")
        num_nodes = len(network.positions)
        num_links = len(network.lengths)
        # A tree has fewer links than nodes, and no choice of path. A diameter of 0 means that all nodes coincide.
        if MIN_NODES <= num_nodes <= MAX_NODES and num_nodes <= num_links <= MAX_LINKS and network.diameter > 0:
            operator = re.sub(r"\d+$", "", name)  # Without its date, "Garr201201" is "Garr".
            operators.setdefault(operator, []).append(name)
    return operators


def training_networks() -> list[str]:
    """Return the names of the Zoo's networks that training may draw."""
    return [name for operator in _training_operators() for name in zoo_operators()[operator]]


def _training_operators() -> list[str]:
    return [operator for operator in zoo_operators() if operator not in VALIDATION_OPERATORS]


def _zoo_network(operator: str, draws: Draws) -> Network:
    """Return a random one of this operator's networks."""
    return named_network(f"topozoo/{draws.choice(zoo_operators()[operator])}")


def random_network(name: str, draws: Draws, size: int | None = None) -> Network:
    """Return a network of `size` nodes, by default a random number, that resembles a backbone.

    Its nodes are random points in a rectangle. Its links are their minimum spanning tree, and further links that tend
    to be short.
    """
    width = draws.uniform(1, 2)
    size = size or round(draws.log_uniform(MIN_NODES, MAX_NODES))
    points = {f"n{index}": (round(draws.uniform(0, width), 4), round(draws.uniform(), 4)) for index in range(size)}
    distances = {(u, v): dist(points[u], points[v]) for u, v in combinations(points, 2)}
    pairs = sorted(distances, key=lambda pair: distances[pair])
    links = _minimum_spanning_tree(points, pairs)

    tree = set(links)
    candidates = [pair for pair in pairs if pair not in tree]
    candidates.sort(key=lambda pair: distances[pair] * draws.log_normal(0.5))  # shortest first, with noise of sigma 0.5
    if draws.chance(0.8):  # Most backbones leave no node on a single link.
        for node in points:
            degree = sum(node in link for link in links)
            if degree == 1:
                second_link = next(pair for pair in candidates if node in pair)
                links.append(second_link)
                candidates.remove(second_link)

    is_dense = draws.chance(0.25)
    mean_degree = draws.uniform(4, 9) if is_dense else draws.uniform(2.4, 4)
    max_links = max(MAX_LINKS, 2 * size)  # This exceeds `MAX_LINKS` only if `size` exceeds `MAX_NODES`.
    num_links = min(max_links, round(mean_degree * size / 2))
    links += candidates[: max(0, num_links - len(links))]
    # The network starts without links. `with_links` adds them, with lengths in proportion to their plane distances.
    return with_links(Network(name, points, {}), links, geographic=False)


def _minimum_spanning_tree(nodes: Iterable[str], pairs_by_length: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return the tree's links, by Kruskal's algorithm."""
    components = nx.utils.UnionFind(nodes)
    links = []
    for u, v in pairs_by_length:
        if components[u] != components[v]:
            components.union(u, v)
            links.append((u, v))
    return links
