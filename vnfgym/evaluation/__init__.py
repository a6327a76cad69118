"""Statistics, tables and reports for the results that `vnfgym.evaluate` returns.

`docs/how-to/compare.md` has examples. Importing this package loads pandas.
"""

from vnfgym.evaluation.html_report import report
from vnfgym.evaluation.results import load_results
from vnfgym.evaluation.statistics import intervals, paired, profile
from vnfgym.evaluation.table_formats import format_table

__all__ = ["format_table", "intervals", "load_results", "paired", "profile", "report"]
