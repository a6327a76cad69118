"""The two quick routers, which stand in for the general router where a demand has only common rules."""
