"""The formulations of the papers on the `consolidation` and `cost` problems, each as its paper defines it."""
