"""The problem families, their fixed instances and suites, their training samplers and the best-known records."""

from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import cost
from vnfgym.catalogue.records import record

__all__ = ["consolidation", "cost", "record"]
