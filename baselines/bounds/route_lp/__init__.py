"""Lower bounds by branch and price on the route LP, the linear program with a variable for each route."""
