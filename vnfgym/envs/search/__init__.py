"""`vnfgym/Search-v0`, in which an agent steers a local search over whole solutions. Start with `env.py`."""
