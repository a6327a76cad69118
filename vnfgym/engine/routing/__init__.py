"""Finding one demand's cheapest route. `dispatch` says which router takes a demand, and is the place to start."""
