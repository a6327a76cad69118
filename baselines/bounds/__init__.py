"""Lower bounds and proofs of infeasibility. Each holds for the whole of an offline problem."""
