"""Column generation on a time-indexed master, which gives bounds and prices. It holds no Pyomo."""
