"""The catalogue of benchmark instances.

A family is a generator that makes an instance on any network. `cost`, `consolidation`, `bandwidth`, `online` and
`chains` each follow a published recipe, and `edge` is ours. A fixed instance has a name, such as `cost/abilene-0`, and
never changes. A suite is a named list of fixed instances, a sampler draws endless instances for training, and a record
is the best known solution of an instance. `docs/reference/catalogue.md` lists them.
"""

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.chains_family import chains, chains_stream
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import cost
from vnfgym.catalogue.edge_family import edge, edge_stream
from vnfgym.catalogue.online_family import online, online_stream
from vnfgym.catalogue.random_graphs import random_graph
from vnfgym.catalogue.records import record
from vnfgym.catalogue.topologies import fat_tree_graph, tiered_graph, waxman_graph
from vnfgym.catalogue.transforms import fail_links, resize_chains, scale_latency_limits, scale_rates

__all__ = [
    "bandwidth",
    "chains",
    "chains_stream",
    "consolidation",
    "cost",
    "edge",
    "edge_stream",
    "fail_links",
    "fat_tree_graph",
    "online",
    "online_stream",
    "random_graph",
    "record",
    "resize_chains",
    "scale_latency_limits",
    "scale_rates",
    "tiered_graph",
    "waxman_graph",
]
