"""Lower bounds on how many instances each function needs, and on how many nodes (its *sites*) they must run.

An *instance* is one running copy of a network function. A *use* of a function is one place, or *position*, in a
demand's chain that names it. A use runs whole on one node, where all instances of the function share their capacity.
Each of four arguments gives a bound, and the highest counts:

    counting                     the total rate of the uses, divided by the rate that one instance serves
    bin packing                  the uses are items, and each site is a bin
    articulation points          some uses are confined to a region of the network, such as the part on one side of an
                                 articulation point, and that region then needs its own instances
    link capacity at the sites   a site can serve only the traffic that its links can bring and take away

These names appear in a solution's `meta` and in messages. If demands may be rejected, nothing is needed.

The solution checker lets a load exceed its limit by `TOLERANCE_FACTOR`, just above 1, so limits are multiplied by it.
"""

from typing import NamedTuple

import numpy as np

from vnfgym.engine.arrays import BoolArray
from vnfgym.engine.magnitudes import chain_functions
from vnfgym.engine.model import Problem
from vnfgym.engine.single_demand import SingleDemandRouter
from vnfgym.engine.throughput import throughput

from ..exact.formulation import TOLERANCE_FACTOR
from ..exact.linear import Indices, Values

_MOST_REGIONS = 200  # that are counted for one function; it limits the time
_ROUNDING_FACTOR = 1 - 1e-12  # amounts are multiplied by it, so that a rounding error cannot raise a bound


class Need(NamedTuple):
    """What one function needs in any solution."""

    instances: float  # at least this many
    sites: float  # on at least this many nodes
    most_instances: Values  # (nodes,) that could be of use on each node
    argument: str  # the name of the first argument that proves `instances`


def needs(router: SingleDemandRouter, uses_reach: bool = True) -> list[Need]:
    """Return each function's need.

    The router holds the problem as arrays, `encoded`, and finds (or *prices*) each demand's cheapest route.

    With `uses_reach` this reads `router.table.reach`, which says where each demand could run each position of its
    chain. So every demand must have been priced first, as by `vnfgym.engine.duals.find_all_reach`. Without it, any use
    counts as able to run wherever its function may.
    """
    problem = router.encoded
    chains = chain_functions(problem)  # (demands, positions) the function at each place in each chain
    reachable_positions = router.table.reach["positions"]  # (demands, nodes) bit p: position p can run there
    must_serve = not problem.header["may_reject"]
    found = []
    for function in range(len(problem.functions)):
        demands, positions = np.nonzero((chains == function) & must_serve)  # the uses; none if rejection is allowed
        can_host = None
        if uses_reach:
            can_host = ((reachable_positions[demands] >> positions[:, None]) & 1).astype(bool)
        found.append(_need(problem, function, demands, can_host))
    return found


def _need(problem: Problem, function: int, demands: Indices, can_host: BoolArray | None) -> Need:
    """Return a function's need, given the demand of each of its uses, and `can_host` of shape (uses, nodes)."""
    limits = problem.functions[function]  # a record; its "capacity" is that of one instance, and may be `inf`
    rates = problem.demands["rate"][demands]
    # The rate that one instance serves. Capping it at the total rate keeps it finite.
    capacity = min(limits["capacity"], rates.sum() or 1) * TOLERANCE_FACTOR
    # (nodes,) Enough instances, even without the tolerance, for all uses that could run there. A node's "slots" limit
    # the instances of all functions on it, and "max_per_node" those of this one.
    most_load = rates.sum() * problem.pools["allowed"][:, function] if can_host is None else rates @ can_host
    most_useful = np.ceil(most_load / capacity * TOLERANCE_FACTOR)
    most_instances = np.minimum(np.minimum(most_useful, limits["max_per_node"]), problem.nodes["slots"])

    by_counting = _ceiling(rates.sum() / capacity)
    by_packing = bins_needed(rates, most_instances.max() * capacity)  # no site is a larger bin than this
    by_region = [] if can_host is None else _regional_needs(can_host, rates / capacity)
    # Each demand that uses the function must visit a site, so the sites together must let all their traffic through.
    users = np.unique(demands)
    most_traffic = np.minimum(throughput(problem, users), most_instances * capacity)
    by_links = fewest_covering(most_traffic, problem.demands["rate"][users].sum())

    # Packing and links count sites, as does the number of regions. Each site has an instance, so they bound those too.
    sites = max(fewest_covering(most_instances, by_counting), by_packing, len(by_region), by_links)
    instances = {
        "counting": by_counting,
        "bin packing": by_packing,
        "articulation points": max(sum(by_region), len(by_region)),
        "link capacity at the sites": by_links,
    }
    argument = max(instances, key=lambda name: instances[name])
    return Need(instances[argument], sites, most_instances, argument)


def fewest_covering(sizes: Values, amount: float) -> int:
    """Return the least number of these sizes that add up to the amount, or `len(sizes) + 1` if all are too few."""
    largest_first = np.sort(sizes)[::-1]
    return int(np.searchsorted(np.cumsum([0, *largest_first]), amount * _ROUNDING_FACTOR))


def bins_needed(items: Values, bin_size: float) -> float:
    """Return a lower bound on the number of bins that hold these items. It is the higher of two bounds.

    One is L2 of Martello and Toth (1990). For a threshold t of at most half a bin, each item above 1 - t needs a bin
    that no item of at least t can share. The items from t to 1 - t need bins for their total size, and a bin for each
    of them that is above a half.

    The other takes each item in turn. If only k items of its size fit in a bin, then the n items that are at least as
    large need n / k bins.
    """
    if not len(items) or bin_size <= 0:
        return 0.0
    sizes = np.sort(items) / bin_size * _ROUNDING_FACTOR  # in bins
    size_before = np.concatenate([[0], np.cumsum(sizes)])
    # Each array from here to `l2` has an element for each threshold t. Medium items are from t to 1 - t, and large ones
    # are above.
    thresholds = np.concatenate([[0], sizes[sizes <= 0.5]])
    first_medium = np.searchsorted(sizes, thresholds)
    first_large = np.searchsorted(sizes, 1 - thresholds, "right")
    medium_size = size_before[first_large] - size_before[first_medium]
    medium_above_half = first_large - np.searchsorted(sizes, 0.5, "right")
    l2 = len(sizes) - first_large + np.maximum(medium_size, medium_above_half)

    at_least_as_large = np.arange(len(sizes), 0, -1)
    by_count = at_least_as_large / np.maximum(1, np.floor(1 / sizes))
    return _ceiling(max(l2.max(), by_count.max()))


def _regional_needs(can_host: BoolArray, sizes: Values) -> list[float]:
    """Choose disjoint regions, and return the instances that each needs for the uses that have no host outside it.

    A region is the set of possible hosts of some use, and `sizes` has each use's load, in instances. Regions are small
    where a simple path cannot pass an articulation point and come back, and where a latency limit is tight.
    """
    num_nodes = can_host.shape[1]
    packed_regions = np.unique(np.packbits(can_host, axis=1), axis=0)  # the distinct rows; packed, they sort faster
    regions = np.unpackbits(packed_regions, axis=1, count=num_nodes).astype(bool)
    overlaps = regions @ regions.sum(axis=0)  # for each region, the number of regions at each of its nodes, summed
    is_taken = np.zeros(num_nodes, bool)
    instances: list[float] = []
    # Small regions go first, and among those of one size, the ones that overlap the others least.
    for region in regions[np.lexsort((overlaps, regions.sum(axis=1)))]:
        if len(instances) == _MOST_REGIONS:
            break
        if region.any() and not (region & is_taken).any():
            is_taken |= region
            is_confined = ~can_host[:, ~region].any(axis=1)
            instances.append(_ceiling(sizes[is_confined].sum()))
    return instances


def _ceiling(amount: float) -> float:
    return float(np.ceil(amount * _ROUNDING_FACTOR))
