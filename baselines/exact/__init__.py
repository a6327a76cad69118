"""Models that OR-Tools solves to proven optimality, given time."""
