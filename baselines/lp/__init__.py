"""The parts of linear programs and Lagrangian relaxations that several baselines share.

`bounds`, `columns`, `licences`, `search` and `online` import from here. This package imports from none of them.
"""
