"""Models with a variable for each route: column generation, and the choice among a pool of routes."""
