"""The simplest baselines: greedy constructions and random play. They are quick, and prove no lower bound."""
