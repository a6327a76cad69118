"""The catalogue of benchmark instances.

A family is a generator that follows one paper's recipe to make an instance on any network. There are four: `cost`,
`consolidation`, `bandwidth` and `online`. A fixed instance has a name, such as `cost/abilene-0`, and never changes. A
suite is a named list of fixed instances, a sampler draws endless instances for training, and a record is the best known
solution of an instance. `docs/catalogue.md` lists them.
"""

from vnfgym.catalogue.bandwidth_family import bandwidth
from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import cost
from vnfgym.catalogue.online_family import online, online_stream
from vnfgym.catalogue.random_graphs import random_graph
from vnfgym.catalogue.records import record
from vnfgym.catalogue.transforms import fail_links, resize_chains, scale_latency_limits, scale_rates

__all__ = [
    "bandwidth",
    "consolidation",
    "cost",
    "fail_links",
    "online",
    "online_stream",
    "random_graph",
    "record",
    "resize_chains",
    "scale_latency_limits",
    "scale_rates",
]
