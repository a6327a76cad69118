"""Running methods over instances, and summing up the results. Reach it through `vnfgym.evaluate`."""
