"""The eight large networks of the suites `cost-backbones` and `consolidation-backbones`, with drawn traffic.

They are of three kinds: an operator's published map, the router-level graphs of autonomous systems (AS) that CAIDA
measures, which have hubs and many leaves, and TopoHub's synthetic continental backbones, which are nearly planar and
have long chains of nodes. No sampler draws any of them.
"""

from dataclasses import replace

from vnfgym.catalogue.draws import Draws
from vnfgym.catalogue.networks import DEFAULT_RATE_SIGMA, Network, named_network, with_drawn_traffic

# For each: its name in TopoHub, and its number of demands. The comment has its number of nodes.
BACKBONES = {
    "as4134": ("caida/2024-08/4134", 500),  # 125
    "tata": ("topozoo/TataNld", 700),  # 143
    "as701": ("caida/2024-08/701", 1000),  # 211
    "north-america": ("backbone/north_america", 1400),  # 250
    "south-america": ("backbone/south_america", 2000),  # 401
    "as20115": ("caida/2024-08/20115", 2500),  # 290
    "europe": ("backbone/europe_nosc", 3500),  # 554
    "as7018": ("caida/2024-08/7018", 5000),  # 594
}

_SAMPLED_NODES = 200  # on a network of over 300 nodes, the demands come from this many sources


def backbone(name: str) -> Network:
    """Return one of `BACKBONES` with its demands, which join random pairs of nodes."""
    key, num_demands = BACKBONES[name]
    network = replace(named_network(key), name=name)
    return with_drawn_traffic(network, num_demands, DEFAULT_RATE_SIGMA, Draws("backbone", name), _SAMPLED_NODES)
