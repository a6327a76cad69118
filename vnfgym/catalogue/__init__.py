"""The problem families, their fixed instances and suites, their training samplers and the best-known records."""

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
