"""vnfgym/Search-v0."""
