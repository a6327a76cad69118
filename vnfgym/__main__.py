"""`python -m vnfgym`."""

from vnfgym.cli import main

main()
