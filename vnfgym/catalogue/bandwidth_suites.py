"""The named suites of the `bandwidth` family, whose instances minimise rate times hops.

In an instance's name, `-n4` means that functions may run on 4 given nodes, the hosts. `-r4` means that each function
may run on at most 4 nodes of the solver's choice, its sites. Results are published on these instances, so none may
change.

A suite maps each instance's name to a function that builds it, and `renamed` makes each instance carry that name.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.builders import Suite, renamed, validation_suite
from vnfgym.catalogue.random_graphs import random_graph
from vnfgym.catalogue.training import TrainingDistribution, bandwidth_recipe
from vnfgym.problem import Instance

# Draws random training instances: it picks a network and its traffic, and `bandwidth_recipe` makes an instance of
# them. The validation suite is made of fixed draws of the same kind.
BANDWIDTH_TRAINING = TrainingDistribution("bandwidth", bandwidth_recipe)

# The SNDlib networks of the test suite, with their numbers of nodes, so that listing the suite loads no network.
_TEST_NETWORKS = {
    "abilene": 12,
    "polska": 12,
    "nobel-us": 14,
    "atlanta": 15,
    "nobel-germany": 17,
    "geant": 22,
    "france": 25,
    "janos-us": 26,
    "nobel-eu": 28,
}
_SMALL_DEMANDS = 10  # in each instance of `bandwidth-small`
_MAX_NODES_WITH_TWO_SITES = 19  # Networks up to this size have a second small instance, with two sites per function.
_TREE_SIZES = (10, 20)  # numbers of nodes
_EXTRA_LINK_PROBABILITY = 0.1  # for each pair of nodes of a random tree
# Each number seeds one validation instance. These are the first 24 that were solved by routing the demands greedily,
# one by one. They are listed, so that an improvement to that heuristic does not change the suite.
_VALIDATION_NUMBERS = tuple(number for number in range(27) if number not in (5, 7, 18))


def bandwidth_suites() -> dict[str, Suite]:
    """Return the family's suites by name."""
    test: Suite = {}
    for network, num_nodes in _TEST_NETWORKS.items():
        test |= _network_suite(network, hosts=(ceil(num_nodes / 3), ceil(num_nodes / 2)), sites=(num_nodes // 2,))
    # A larger SNDlib network. With 24 to 26 hosts, both the cpu and the link limits raise its optimum.
    germany50 = _network_suite("germany50", hosts=(24, 25, 26), sites=(11, 20))
    return {
        "bandwidth-all": test | germany50 | _tree_suite(),
        "bandwidth-test": test,
        "bandwidth-small": _small_suite(),
        "bandwidth-validation": validation_suite(BANDWIDTH_TRAINING, _VALIDATION_NUMBERS),
    }


def _network_suite(network: str, hosts: Sequence[int], sites: Sequence[int]) -> Suite:
    """Return an instance on this network for each number of hosts, and one for each number of sites.

    `bandwidth` gives them just these names, so they need not be renamed.
    """
    suite: Suite = {}
    for count in hosts:
        suite[f"bandwidth/{network}-n{count}"] = partial(bandwidth, network, hosts=count)
    for count in sites:
        suite[f"bandwidth/{network}-r{count}"] = partial(bandwidth, network, sites=count)
    return suite


def _small_suite() -> Suite:
    suite: Suite = {}
    for network, num_nodes in _TEST_NETWORKS.items():
        build = partial(bandwidth, network, demands=_SMALL_DEMANDS)
        suite[f"bandwidth/{network}-small"] = partial(build, hosts=ceil(num_nodes / 3))
        if num_nodes <= _MAX_NODES_WITH_TWO_SITES:
            suite[f"bandwidth/{network}-r2-small"] = partial(build, sites=2)
    return renamed(suite)


def _tree_suite() -> Suite:
    """Return instances on random trees with extra links, under uniform traffic and under population traffic.

    `heterogeneity=None` gives uniform traffic. With `heterogeneity=1`, the nodes are ranked at random, a node's
    population is `1 / rank`, and a pair's traffic follows the product of its populations divided by its hops.
    """
    suite: Suite = {}
    for num_nodes in _TREE_SIZES:
        sites = num_nodes // 2
        name = f"bandwidth/tree{num_nodes}-r{sites}"
        suite[name] = partial(_tree_instance, num_nodes, sites, heterogeneity=None)
        suite[f"{name}-population"] = partial(_tree_instance, num_nodes, sites, heterogeneity=1)
    return renamed(suite)


def _tree_instance(num_nodes: int, sites: int, heterogeneity: float | None) -> Instance:
    graph = random_graph(num_nodes, _EXTRA_LINK_PROBABILITY, tree=True)
    return bandwidth(graph, sites=sites, heterogeneity=heterogeneity)
