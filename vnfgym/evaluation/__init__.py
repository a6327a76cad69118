"""From the rows of `vnfgym.evaluate` to a paper's tables and plots. Importing this loads pandas."""

from vnfgym.evaluation.html_report import report
from vnfgym.evaluation.report_tables import format_table
from vnfgym.evaluation.results import load_results
from vnfgym.evaluation.statistics import intervals, paired, profile

__all__ = ["format_table", "intervals", "load_results", "paired", "profile", "report"]
