"""Lets `python -m vnfgym` run the `vnfgym` command."""

from vnfgym.cli import main

main()
