"""The matheuristics of Addis, Carello and Gao for the `consolidation` problem: section 4 of their paper on them."""
