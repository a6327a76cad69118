"""The parts of linear programs and Lagrangian relaxations that several baselines share."""
