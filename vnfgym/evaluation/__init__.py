"""From the rows of `vnfgym.evaluate` to a paper's tables and plots. Importing this loads pandas."""

from vnfgym.evaluation.page import report
from vnfgym.evaluation.results import load_results
from vnfgym.evaluation.statistics import intervals, paired, profile
from vnfgym.evaluation.tables import format_table

__all__ = ["format_table", "intervals", "load_results", "paired", "profile", "report"]
