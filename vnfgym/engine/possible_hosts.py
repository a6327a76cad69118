"""Where each demand could run functions, judged from the network's shape and its latency limit, with no routing."""

from collections.abc import Callable

import numpy as np

from vnfgym.engine.arrays import NONE, BoolArray
from vnfgym.engine.routing.network_map import NetworkMap, empty_network_map, mark_passable, new_network_map
from vnfgym.engine.single_demand import SingleDemandRouter

_CELLS_PER_CALL = 500_000  # demands times nodes, between two questions whether to stop


def possible_hosts(
    router: SingleDemandRouter, network: NetworkMap | None = None, stop: Callable[[], bool] = lambda: False
) -> BoolArray:
    """Return a (demands, nodes) mask that has every node on which some valid route of a demand runs a function.

    It may have other nodes too. Once `stop` returns true, the remaining demands get every node. A caller that has the
    network's map may pass it.
    """
    problem = router.encoded
    num_demands = len(problem.demands)
    if network is None:
        network = new_network_map(problem)
    hosts = np.zeros((num_demands, len(problem.nodes)), bool)
    chunk = max(1, _CELLS_PER_CALL // len(problem.nodes))
    for first in range(0, num_demands, chunk):
        if stop():
            hosts[first:] = True
            break
        mark_passable(router.engine.problem, network, (first, min(first + chunk, num_demands)), hosts)
    if not problem.header["host_at_source"]:
        with_source = np.flatnonzero(problem.demands["source"] != NONE)
        hosts[with_source, problem.demands["source"][with_source]] = False
    return hosts


def prepare_possible_hosts(router: SingleDemandRouter) -> None:
    """Compile or load the kernel, so that a thread which calls it need not."""
    mark_passable(router.engine.problem, empty_network_map(), (0, 0), np.zeros((0, 0), bool))
