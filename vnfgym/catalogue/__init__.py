"""The problem families, their fixed instances and suites, and their training samplers."""

from vnfgym.catalogue.consolidation_family import consolidation
from vnfgym.catalogue.cost_family import cost

__all__ = ["consolidation", "cost"]
