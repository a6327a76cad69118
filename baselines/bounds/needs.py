"""How many instances and sites each function needs when every demand must be served."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vnfgym.engine.arrays import NONE
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.single_demand import SingleDemandRouter

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Values

_MOST_REGIONS = 200


class Need(NamedTuple):
    """Of one function."""

    instances: float
    sites: float
    room: Values  # (nodes,) the most instances that could be of use there
    argument: str  # the first that gives this many instances


def needs(router: SingleDemandRouter) -> list[Need]:
    """For each function. The router must have surveyed every demand."""
    problem = router.encoded
    chains, reach = chain_functions(problem), router.table.reach["positions"]
    found = []
    for function, limits in enumerate(problem.functions):
        demands, positions = np.nonzero(chains == function if not problem.header["may_reject"] else chains < NONE)
        rates, hosts = problem.demands["rate"][demands], (reach[demands] >> positions[:, None] & 1).astype(bool)
        capacity = min(limits["capacity"], rates.sum() or 1) * TOLERANCE_FACTOR
        room = np.minimum(
            np.minimum(np.ceil(rates @ hosts / capacity * TOLERANCE_FACTOR), limits["max_per_node"]),
            problem.nodes["slots"],
        )
        confined = confined_needs(hosts, rates / capacity)
        sites = {
            "counting": fewest_covering(room, _rounded(rates.sum() / capacity)),
            "bin packing": bins_needed(rates, room.max() * capacity),
            "articulation points": len(confined),
            "link capacity at the sites": fewest_covering(
                np.minimum(throughput(problem, np.unique(demands)), room * capacity),
                problem.demands["rate"][np.unique(demands)].sum(),
            ),
        }
        instances = {
            **sites,
            "counting": _rounded(rates.sum() / capacity),
            "articulation points": max(sum(confined), len(confined)),
        }
        argument = max(instances, key=instances.__getitem__)
        found.append(Need(instances[argument], max(sites.values()), room, argument))
    return found


def _rounded(amount: float) -> float:
    return float(np.ceil(amount * (1 - 1e-12)))


def fewest_covering(sizes: Values, amount: float) -> int:
    """How many of these add up to the amount; one more than there are if all of them do not."""
    return int(np.searchsorted(np.cumsum([0, *np.sort(sizes)[::-1]]), amount * (1 - 1e-12)))


def bins_needed(items: Values, size: float) -> float:
    """Martello and Toth's bound L2, or the count of items of which only k fit in a bin, over k."""
    if not len(items) or size <= 0:
        return 0.0
    shares = np.sort(items) / size * (1 - 1e-12)
    total = np.concatenate([[0], np.cumsum(shares)])
    least = np.concatenate([[0], shares[shares <= 0.5]])
    first, alone = np.searchsorted(shares, least), np.searchsorted(shares, 1 - least, "right")
    l2 = len(shares) - alone + np.maximum(total[alone] - total[first], alone - np.searchsorted(shares, 0.5, "right"))
    by_count = np.arange(len(shares), 0, -1) / np.maximum(1, np.floor(1 / shares))
    return _rounded(max(l2.max(), by_count.max()))


def confined_needs(hosts: NDArray[np.bool_], sizes: Values) -> list[float]:
    """The instances that each of some disjoint regions needs for the uses that have no host outside it.

    A simple path stays in the blocks between its ends, so articulation points make such regions. So do latency limits.
    """
    distinct = np.unique(np.packbits(hosts, axis=1), axis=0)
    regions = np.unpackbits(distinct, axis=1, count=hosts.shape[1]).astype(bool)
    taken, found = np.zeros(hosts.shape[1], bool), list[float]()
    # Among regions of one size, those that overlap the fewest others go first.
    for index in np.lexsort((regions @ regions.sum(axis=0), regions.sum(axis=1))):
        if len(found) < _MOST_REGIONS and regions[index].any() and not (regions[index] & taken).any():
            taken |= regions[index]
            found.append(_rounded(sizes[~hosts[:, ~regions[index]].any(axis=1)].sum()))
    return found


def throughput(problem: Problem, users: NDArray[np.int64]) -> Values:
    """The most of these demands' traffic that can visit each node: what starts there and what its links bring."""
    demands, arcs, nodes = problem.demands[users], problem.arcs, len(problem.nodes)
    arriving = np.bincount(demands["source"], demands["rate"], nodes) + np.bincount(
        arcs["head"], arcs["capacity"], nodes
    )
    leaving = np.bincount(demands["target"], demands["rate"], nodes) + np.bincount(
        arcs["tail"], arcs["capacity"], nodes
    )
    return np.asarray(np.minimum(arriving, leaving) * TOLERANCE_FACTOR)
